// What runs a model. An NPU's runtime takes ONNX Runtime's place by having these two methods.
import type { Frame } from '../../media/frame.js';
import type { Model } from '../model/metadata.js';
import type { Tensor } from '../model/tensor.js';

export interface Runtime {
  /**
   * Runs the model on one picture, and gives its outputs in any order. They need stay valid only until the next call.
   * `input` and `frame` are the same picture, for the CPU and for a device. Neither may be kept. Calls never overlap.
   */
  run(input: Tensor, frame: Frame): Promise<readonly Tensor[]> | readonly Tensor[];
  close?(): Promise<void> | void;
}

/** Loads the model at `path`, whose metadata has been read. */
export type RuntimeFactory = (path: string, model: Model) => Promise<Runtime> | Runtime;
