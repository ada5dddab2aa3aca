// A board of ring markers, as ringgrid's files of versions 3 to 6 describe it. Lengths are in millimetres.
import { z } from 'zod';
import { invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { checkFields, fieldOf } from '../documents.js';
import { type Point, range } from '../geometry/vectors.js';
import { CODEBOOK_SIZES } from './codebook.js';

const length = z.number().positive().max(10_000);
const count = z.int().min(1).max(CODEBOOK_SIZES.extended);
const ids = z
  .array(
    z
      .int()
      .min(0)
      .max(CODEBOOK_SIZES.extended - 1),
  )
  .max(CODEBOOK_SIZES.extended)
  .nullish();
const head = { schema: z.string(), name: z.string().min(1).max(256) };

const V3 = z.strictObject({
  ...head,
  pitch_mm: length,
  rows: count,
  long_row_cols: count,
  marker_outer_radius_mm: length,
  marker_inner_radius_mm: length,
});
const V4 = V3.extend({ marker_ring_width_mm: length, id_assignment: ids });
const V6 = z.strictObject({
  ...head,
  lattice: z.discriminatedUnion('kind', [
    z.strictObject({ kind: z.literal('hex'), rows: count, long_row_cols: count, pitch_mm: length }),
    z.strictObject({ kind: z.literal('rect'), rows: count, cols: count, pitch_mm: length }),
  ]),
  marker: z.strictObject({ outer_radius_mm: length, inner_radius_mm: length }),
  coding: z.strictObject({ kind: z.literal('coded16'), ring_width_mm: length, id_assignment: ids }),
});

/** A board as its file has it. */
export type RingBoardSpec = z.input<typeof V3> | z.input<typeof V4> | z.input<typeof V6>;

export const DEFAULT_BOARD = {
  schema: 'ringgrid.target.v4',
  name: 'ringgrid_200mm_hex',
  pitch_mm: 8,
  rows: 15,
  long_row_cols: 14,
  marker_outer_radius_mm: 4.8,
  marker_inner_radius_mm: 3.2,
  marker_ring_width_mm: 1.152,
};

export interface Cell {
  id: number;
  grid: Point;
  at: Point;
}

export interface RingBoard {
  /** In version 6. */
  spec: z.output<typeof V6>;
  cells: Cell[];
  /** Between neighbours' centres. */
  spacing: number;
  /** The radii of a marker's outermost and innermost edges, and of the band that holds its code. */
  outer: number;
  inner: number;
  band: readonly [from: number, to: number];
}

function upgraded(given: unknown): z.output<typeof V6> {
  const schema = fieldOf(given, 'schema');
  const version = typeof schema === 'string' ? /^ringgrid\.target\.v([3-6])$/.exec(schema)?.[1] : undefined;
  if (!version) throw invalid(`schema: Expected ringgrid.target.v3 to ringgrid.target.v6, not ${quote(schema)}.`);
  if (fieldOf(fieldOf(given, 'coding'), 'kind') === 'plain' || fieldOf(given, 'fiducials'))
    throw invalid('coding: Boards of plain rings, and their fiducials, are not supported. Print one with coded16.');
  if (version > '4') return { ...checkFields(V6, given), schema: 'ringgrid.target.v6' };
  const old: z.output<typeof V3> & Partial<z.output<typeof V4>> = checkFields(version === '3' ? V3 : V4, given);
  const { name, rows, long_row_cols, pitch_mm, id_assignment, marker_outer_radius_mm: outer } = old;
  return {
    schema: 'ringgrid.target.v6',
    name,
    lattice: { kind: 'hex', rows, long_row_cols, pitch_mm },
    marker: { outer_radius_mm: outer, inner_radius_mm: old.marker_inner_radius_mm },
    coding: {
      kind: 'coded16',
      ring_width_mm: old.marker_ring_width_mm ?? 0.24 * outer,
      ...(id_assignment && { id_assignment }),
    },
  };
}

function layOut(lattice: RingBoard['spec']['lattice']): Omit<Cell, 'id'>[] {
  const { rows, pitch_mm: pitch } = lattice;
  const columns = lattice.kind === 'hex' ? lattice.long_row_cols : lattice.cols;
  if (rows * (columns - 1) > CODEBOOK_SIZES.extended)
    throw invalid(
      `rows: ${rows} rows of ${columns} are more markers than the ${CODEBOOK_SIZES.extended} that there are codes for.`,
    );
  return range(rows).flatMap((row) => {
    if (lattice.kind === 'rect') {
      const u = (columns - 1) >> 1;
      const v = (rows - 1) >> 1;
      return range(columns).map((column) => ({ grid: [column - u, row - v], at: [column * pitch, row * pitch] }));
    }
    const v = row - (rows >> 1);
    const cells = (v + columns) & 1 || rows === 1 ? columns : columns - 1;
    if (cells === 0) throw invalid('long_row_cols: A board of several rows needs at least 2.');
    return range(cells).map((index): Omit<Cell, 'id'> => {
      const u = index - Math.trunc((v + cells - 1) / 2);
      return { grid: [u, v], at: [Math.sqrt(3) * pitch * (u + v / 2), 1.5 * pitch * v] };
    });
  });
}

export function ringBoardOf(given: unknown): RingBoard {
  const spec = upgraded(given);
  const { lattice, marker, coding } = spec;
  const half = coding.ring_width_mm / 2;
  const pitch = lattice.pitch_mm;
  const outer = marker.outer_radius_mm + half;
  const inner = marker.inner_radius_mm - half;
  const spacing = lattice.kind === 'hex' ? Math.sqrt(3) * pitch : pitch;
  const band: RingBoard['band'] =
    fieldOf(given, 'schema') === 'ringgrid.target.v3'
      ? [0.42 * pitch, 0.58 * pitch]
      : [inner + 2 * half, outer - 2 * half];
  if (marker.inner_radius_mm >= marker.outer_radius_mm)
    throw invalid('inner_radius_mm: It must be below outer_radius_mm.');
  if (inner <= 0 || band[0] >= band[1] || band[0] <= inner || band[1] >= outer)
    throw invalid('ring_width_mm: The rings leave no band for the code, or no white centre. Make them thinner.');
  if (2 * outer >= spacing) throw invalid('pitch_mm: The markers touch. Raise it, or make them smaller.');

  const places = layOut(lattice);
  const assigned = coding.id_assignment ?? range(places.length);
  if (places.length > CODEBOOK_SIZES.extended)
    throw invalid(`rows: The board has ${places.length} markers, and there are ${CODEBOOK_SIZES.extended} codes.`);
  if (assigned.length !== places.length || new Set(assigned).size !== places.length)
    throw invalid(
      `id_assignment: It needs ${places.length} ids that all differ, and has ${new Set(assigned).size} in ${assigned.length}.`,
    );
  const [left = 0, top = 0] = places[0]?.at ?? [];
  const cells = places.map(({ grid, at }, index): Cell => ({
    id: assigned[index] ?? 0,
    grid,
    at: [at[0] - left, at[1] - top],
  }));
  return { spec, cells, spacing, outer, inner, band };
}
