// A list of steps, made once for a pair of formats and run for every frame, with the memory between them.
import { alignUp, arrange, MAX_PLANES, type StreamDescription } from '../media/description.js';
import { type Call, compileSteps, type Grid, type Step } from '../native/image.js';
import { inBands } from './bands.js';
import type { Colours } from './colour.js';
import type { Size } from './geometry.js';
import { type Canvas, isDense } from './grids.js';
import type { TransformOptions } from './options.js';
import type { LibraryStep, PlannedStep } from './planned-step.js';

/** Work that a library does faster than the addon's own loops. Each method may decline. */
export interface Accelerator {
  replace(step: Step): Call | undefined;
  /** Converts dense planes of Y, U and V into the bytes of a packed format. Chroma may be subsampled. */
  toRgb(from: Colours, to: Colours): ((planes: readonly [Grid, Grid, Grid], bytes: Grid) => LibraryStep) | undefined;
  /** Converts or mirrors the bytes of packed RGB in one pass, with no scaling. */
  fromRgb(
    from: Colours,
    to: Colours,
    turn: Pick<TransformOptions, 'flip' | 'rotate'>,
  ): ((source: Grid, target: Grid) => LibraryStep) | undefined;
  /** Converts the bytes of packed RGB into dense planes of Y, U and V, whose chroma is halved both ways. */
  toYuv420(from: Colours, to: Colours): ((bytes: Grid, planes: readonly [Grid, Grid, Grid]) => LibraryStep) | undefined;
}

type Run = (input: readonly Uint8Array[], output: readonly Uint8Array[]) => Promise<void>;

export type Layout = Colours &
  Size &
  Pick<StreamDescription, 'calibration'> & { readonly planes: readonly { stride: number }[] };

function canvasAt(first: number, { format, colorimetry, width, height, planes }: Layout): Canvas {
  return { format, colorimetry, width, height, planes: planes.map(({ stride }, i) => ({ slot: first + i, stride })) };
}

export class TransformPlan {
  readonly input: Canvas;
  readonly output: Canvas;
  readonly #steps: PlannedStep[] = [];
  /** The planes of the input and the output, and then memory of the plan's own. */
  readonly #slots = Array.from<Uint8Array | undefined>({ length: 2 * MAX_PLANES });
  /** Scratch grids that could still be put elsewhere. */
  readonly #movable = new Set<Grid>();

  constructor(
    input: Layout,
    output: Layout,
    readonly accelerator?: Accelerator,
  ) {
    this.input = canvasAt(0, input);
    this.output = canvasAt(MAX_PLANES, output);
  }

  /** Makes memory available to the steps, and returns its slot. */
  adopt(bytes: Uint8Array): number {
    return this.#slots.push(bytes) - 1;
  }

  scratch({ width, height }: Size, size = 1): Grid {
    const stride = alignUp(width * size, 64);
    const grid = {
      slot: this.adopt(new Uint8Array(stride * height)),
      offset: 0,
      step: size,
      stride,
      width,
      height,
      size,
    };
    this.#movable.add(grid);
    return grid;
  }

  /** Room for another picture of the same format and size. */
  scratchLike(canvas: Canvas): Canvas {
    const { planes } = arrange(canvas.format, canvas.width, canvas.height);
    return {
      ...canvas,
      planes: planes.map(({ stride, rows }) => ({ slot: this.adopt(new Uint8Array(stride * rows)), stride })),
    };
  }

  constant({ width, height }: Size, size: number, value: number): Grid {
    const row = new (size === 1 ? Uint8Array : Uint16Array)(width).fill(value);
    return { slot: this.adopt(new Uint8Array(row.buffer)), offset: 0, step: size, stride: 0, width, height, size };
  }

  add(step: PlannedStep): void {
    this.#steps.push(step);
  }

  /** Adds a step whose one result is a new scratch grid. */
  make(step: Omit<Step, 'to'>, shape: Size, size: number): Grid {
    const grid = this.scratch(shape, size);
    this.add({ ...step, to: [grid] });
    return grid;
  }

  /** Gets samples into `to`. Where it can, it has the step that makes them write there, and so saves a copy. */
  deliver(from: Grid, to: Grid): void {
    if (!isDense(to) || !this.#movable.delete(from)) return this.add({ op: 'copy', from: [from], to: [to] });
    this.#slots[from.slot] = undefined;
    Object.assign(from, to);
  }

  /** All of the steps, the addon's and the library's, run as one job. */
  finish(): Run {
    const bind = (step: PlannedStep): Step | Call =>
      step.op === 'library' ? step.bind(step.from, step.to) : (this.accelerator?.replace(step) ?? step);
    const scratch = new Set([...this.#movable].map(({ slot }) => slot));
    const run = compileSteps(
      inBands(this.#steps, scratch).map(({ rounds, steps }) => ({ rounds, steps: steps.map(bind) })),
    );
    return (input, output) => {
      const slots = [...this.#slots];
      input.forEach((view, plane) => (slots[plane] = view));
      output.forEach((view, plane) => (slots[MAX_PLANES + plane] = view));
      return run(slots);
    };
  }
}
