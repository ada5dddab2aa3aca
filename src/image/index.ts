// The public API of `framewire/image`. All that is exported here is kept working in later releases.
export type { Rectangle } from '../native/v4l2.js';
export type { Geometry } from './geometry.js';
export { loadImage } from './load.js';
export type { TransformBackend, TransformOptions } from './options.js';
export { type Tensor, tensorOf } from './tensor.js';
export { Transformer, type TransformerEvents, type TransformerStatus } from './transformer.js';
