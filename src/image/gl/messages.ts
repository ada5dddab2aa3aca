// What the event loop and the GPU's thread say to one another.

/** A plane seen as a texture of bytes. */
export interface PlaneShape {
  /** Bytes in a texel. */
  readonly texel: 1 | 2 | 4;
  /** In texels. */
  readonly width: number;
  readonly height: number;
}

/** One draw over the whole of a texture. */
export interface Pass {
  /** The fragment shader. */
  readonly source: string;
  /** The values of its one uniform, `vec4 u[]`. */
  readonly numbers: readonly number[];
}

/** A transform: `scale` draws the input's planes into a texture of samples, and each of `packs` makes a plane of that. */
export interface Program {
  readonly inputs: readonly PlaneShape[];
  readonly scale: Pass;
  readonly samples: { readonly width: number; readonly height: number; readonly bytes: 1 | 2 };
  readonly packs: readonly (Pass & PlaneShape)[];
}

/** A picture in dma-bufs, which `buffer` names for as long as they are open; or a copy with no padding but whole texels. */
export type Picture =
  | { readonly buffer: number; readonly planes: readonly { fd: number; offset: number; stride: number }[] }
  | { readonly copy: readonly Uint8Array[] };

export type Side = 'input' | 'output';

/** `job` names one transform, from its `open` to its `close`. */
export type Request =
  | { readonly type: 'start' }
  | { readonly type: 'stop' }
  | { readonly type: 'open'; readonly job: number; readonly program: Program }
  | { readonly type: 'draw'; readonly job: number; readonly input: Picture; readonly output: Picture }
  | { readonly type: 'forget'; readonly job: number; readonly buffer: number }
  | { readonly type: 'close'; readonly job: number };

export interface Answer {
  /** For `start`: the GPU's name. */
  readonly renderer?: string;
  /** For `draw`: nothing was drawn, since the driver does not import the dma-bufs of this side. */
  readonly refused?: Side;
  /** A clause that says what failed. */
  readonly error?: string;
}
