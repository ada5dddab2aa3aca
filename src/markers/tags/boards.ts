// Boards of tags: Kalibr's AprilGrid, and OpenCV's ChArUco. Lengths are in metres.
import { z } from 'zod';
import { asError, invalid } from '../../base/errors.js';
import { checkFields, fieldOf } from '../documents.js';
import { mapQuad, type Quad, UNIT_SQUARE } from '../geometry/homography.js';
import { type Point, range } from '../geometry/vectors.js';
import { Family } from './families.js';

const count = z.int().min(1).max(100);
const length = z.number().min(1e-4).max(10, 'Too long. It is in metres, and at most 10');

const APRILGRID = z.strictObject({
  target_type: z.literal('aprilgrid').optional(),
  tagCols: count,
  tagRows: count,
  tagSize: length,
  /** The gap, as a share of a tag's size. */
  tagSpacing: z.number().min(0.1).max(2),
  /** The first tag's id. */
  codeOffset: z.int().min(0).default(0),
  family: z.string().default('tag36h11'),
  /** Kalibr's tags have a rim of two cells, and count from the bottom left. Locus's have one, and count from the top. */
  style: z.enum(['kalibr', 'locus']).default('kalibr'),
});

const CHARUCO = z.strictObject({
  target_type: z.literal('charuco'),
  columns: count.min(2),
  rows: count.min(2),
  squareSize: length,
  markerSize: length,
  family: z.string(),
  /** `legacy` is OpenCV's before 4.6, where a board with even rows starts with a marker. Locus's always does. */
  style: z.enum(['opencv', 'legacy', 'locus']).default('opencv'),
});

/** A board of tags, as its file has it. */
export type TagBoardSpec = z.input<typeof APRILGRID> | z.input<typeof CHARUCO>;

export interface TagBoard {
  family: Family;
  /** The corners of each tag, by id. */
  tags: Map<number, Quad>;
  /** The black squares. On an AprilGrid they touch the tags' corners. */
  squares: Quad[];
  /** A ChArUco board's inner corners, in the order of their ids, each with the tags beside it. */
  saddles: { at: Point; tags: number[] }[] | undefined;
  /** Whether y goes up the printed page. */
  upward: boolean;
}

function familyOf(name: string, border: number, needed: number): Family {
  let family: Family;
  try {
    family = new Family(name, border);
  } catch (error) {
    throw invalid(`family: ${asError(error).message}`);
  }
  if (family.reversed) throw invalid(`family: A board cannot be made of ${family.name}. Choose another.`);
  if (needed <= family.count) return family;
  throw invalid(`family: The board needs ${needed} ids, and ${family.name} has ${family.count}. Choose a larger one.`);
}

const grid = (columns: number, rows: number): Point[] =>
  range(columns * rows).map((at) => [at % columns, Math.floor(at / columns)]);

function aprilGrid({
  tagCols,
  tagRows,
  tagSize,
  tagSpacing,
  codeOffset,
  family,
  style,
}: z.output<typeof APRILGRID>): TagBoard {
  const upward = style === 'kalibr';
  const gap = tagSize * tagSpacing;
  const square = ([column, row]: Point, shift: number, size: number): Quad =>
    mapQuad(UNIT_SQUARE, ([x, y]) => [
      column * (tagSize + gap) + shift + x * size,
      row * (tagSize + gap) + shift + (upward ? 1 - y : y) * size,
    ]);
  return {
    family: familyOf(family, upward ? 2 : 1, codeOffset + tagCols * tagRows),
    tags: new Map(grid(tagCols, tagRows).map((cell, at) => [codeOffset + at, square(cell, 0, tagSize)])),
    squares: grid(tagCols + 1, tagRows + 1).map((cell) => square(cell, -gap, gap)),
    saddles: undefined,
    upward,
  };
}

function charuco({ columns, rows, squareSize, markerSize, family, style }: z.output<typeof CHARUCO>): TagBoard {
  if (markerSize > 0.9 * squareSize) throw invalid('markerSize: It may be at most 0.9 of squareSize.');
  const markerFirst = style === 'locus' || (style === 'legacy' && rows % 2 === 0);
  const [left, top] = style === 'locus' ? [columns / 2, rows / 2] : [0, 0];
  const place = (x: number, y: number): Point => [(x - left) * squareSize, (y - top) * squareSize];
  const square = ([column, row]: Point, share: number): Quad =>
    mapQuad(UNIT_SQUARE, ([x, y]) => place(column + 0.5 + (x - 0.5) * share, row + 0.5 + (y - 0.5) * share));
  const isWhite = ([column, row]: Point): boolean => (column + row) % 2 === (markerFirst ? 0 : 1);
  const white = grid(columns, rows).filter(isWhite);
  const tagFamily = familyOf(family, 1, white.length);
  const touching = ([x, y]: Point): number[] =>
    white.flatMap(([column, row], id) => (column >= x && column <= x + 1 && row >= y && row <= y + 1 ? [id] : []));
  return {
    family: tagFamily,
    tags: new Map(white.map((cell, id) => [id, square(cell, markerSize / squareSize)])),
    squares: grid(columns, rows).flatMap((cell) => (isWhite(cell) ? [] : [square(cell, 1)])),
    saddles: grid(columns - 1, rows - 1).map((cell) => ({ at: place(cell[0] + 1, cell[1] + 1), tags: touching(cell) })),
    upward: false,
  };
}

export function tagBoardOf(spec: unknown): TagBoard {
  const type = fieldOf(spec, 'target_type');
  if (type === 'charuco') return charuco(checkFields(CHARUCO, spec));
  if (type === 'aprilgrid' || (type === undefined && fieldOf(spec, 'tagCols') !== undefined))
    return aprilGrid(checkFields(APRILGRID, spec));
  throw invalid(
    'target_type: A board of tags says "aprilgrid" or "charuco" here. docs/markers.md has an example of each.',
  );
}
