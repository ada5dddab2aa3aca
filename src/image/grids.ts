// Finds the samples of a picture, and looks at them in other ways without moving any.
import { assertDefined } from '../base/errors.js';
import type { Colorimetry } from '../media/colorimetry.js';
import type { PixelFormat } from '../media/formats.js';
import type { Grid } from '../native/image.js';
import type { Rectangle } from '../native/v4l2.js';
import type { Size } from './geometry.js';
import type { TransformOptions } from './options.js';

/** A picture in a plan's memory. */
export interface Canvas extends Size {
  readonly format: PixelFormat;
  readonly colorimetry: Colorimetry;
  readonly planes: readonly { slot: number; stride: number }[];
}

/** The samples of one component within an area, including subsampled samples that lie only partly inside. */
export interface Component {
  readonly letter: string;
  readonly plane: number;
  readonly grid: Grid;
  /** Pixels for each sample. */
  readonly across: number;
  readonly down: number;
}

export function part(grid: Grid, { x, y, width, height }: Rectangle): Grid {
  return { ...grid, offset: grid.offset + x * grid.step + y * grid.stride, width, height };
}

function covering({ x, y, width, height }: Rectangle, across: number, down: number): Rectangle {
  const left = Math.floor(x / across);
  const top = Math.floor(y / down);
  return {
    x: left,
    y: top,
    width: Math.ceil((x + width) / across) - left,
    height: Math.ceil((y + height) / down) - top,
  };
}

/** The bytes of a plane that hold an area. */
export function bytesOf({ format, planes }: Canvas, plane: number, area: Rectangle): Grid {
  const { bytes, across, down } = assertDefined(format.planes[plane]);
  const { slot, stride } = assertDefined(planes[plane]);
  const { x, y, width, height } = covering(area, across, down);
  return { slot, offset: y * stride + x * bytes, step: 1, stride, width: width * bytes, height, size: 1 };
}

/**
 * Lists the components in the order of memory. A format that packs a whole pixel into a word has the single component
 * W.
 */
export function componentsOf({ format, planes }: Canvas, area: Rectangle): Component[] {
  return format.planes.flatMap((shape, plane) => {
    const letters = shape.order ?? shape.samples ?? 'W';
    const size = shape.bytes / letters.length;
    return Array.from(new Set(letters), (letter) => {
      const count = letters.split(letter).length - 1;
      const across = shape.across / count;
      const down = shape.down;
      const first = {
        ...assertDefined(planes[plane]),
        offset: letters.indexOf(letter) * size,
        step: shape.bytes / count,
      };
      const grid = part({ ...first, width: 0, height: 0, size }, covering(area, across, down));
      return { letter, plane, grid, across, down };
    });
  });
}

export function isDense(grid: Grid): boolean {
  return grid.step === grid.size;
}

/** Every other sample of every other row, from the given one. It may be empty. */
export function alternate(grid: Grid, x: number, y: number): Grid {
  const size = { width: (grid.width - x + 1) >> 1, height: (grid.height - y + 1) >> 1 };
  return { ...part(grid, { x, y, ...size }), step: 2 * grid.step, stride: 2 * grid.stride };
}

export function mirrored(grid: Grid): Grid {
  return { ...grid, offset: grid.offset + (grid.width - 1) * grid.step, step: -grid.step };
}

export function upsideDown(grid: Grid): Grid {
  return { ...grid, offset: grid.offset + (grid.height - 1) * grid.stride, stride: -grid.stride };
}

/** Flipped, then rotated. */
export function turned(given: Grid, { flip, rotate }: TransformOptions): Grid {
  let grid = flip === 'horizontal' || flip === 'both' ? mirrored(given) : given;
  if (flip === 'vertical' || flip === 'both') grid = upsideDown(grid);
  if (!rotate) return grid;
  if (rotate === 180) return mirrored(upsideDown(grid));
  const transposed = { ...grid, step: grid.stride, stride: grid.step, width: grid.height, height: grid.width };
  return rotate === 90 ? mirrored(transposed) : upsideDown(transposed);
}

/**
 * What a flip and a rotation amount to: where the result's next pixel across (`step`) and down (`stride`) is read. 1 is
 * the input's next column and 2 its next row, and a negative number is the one before.
 */
export function directionsOf(turn: TransformOptions): Pick<Grid, 'step' | 'stride'> {
  return turned({ slot: 0, offset: 0, step: 1, stride: 2, width: 2, height: 2, size: 1 }, turn);
}
