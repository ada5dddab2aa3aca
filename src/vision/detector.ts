import { FramewireError, invalid } from '../base/errors.js';
import { Serial } from '../base/serial.js';
import type { Frame } from '../media/frame.js';
import { BufferFrame } from '../memory/buffer-frame.js';
import { OutputDecoder, type OutputDecoderOptions } from './decode/decoder.js';
import { type InputOptions, ModelInput } from './runtime/input.js';
import type { Model } from './model/metadata.js';
import { type ModelOptions, readModel } from './model/read-model.js';
import { onnxRuntime } from './runtime/onnx-runtime.js';
import type { Results } from './decode/results.js';
import type { Runtime, RuntimeFactory } from './runtime/runtime.js';
import { tfliteRuntime } from './runtime/tflite-runtime.js';

export interface DetectorOptions extends ModelOptions, InputOptions, OutputDecoderOptions {
  /** The default is `onnxRuntime()`, or for a TFLite file `tfliteRuntime()`. */
  runtime?: RuntimeFactory;
}

/** A model with the steps on either side of it: from a frame to results in the camera's coordinates. */
export class Detector implements AsyncDisposable {
  readonly #input: ModelInput;
  readonly #runtime: Runtime;
  readonly #serial = new Serial();
  #closing: Promise<void> | undefined;

  private constructor(
    readonly model: Model,
    readonly decoder: OutputDecoder,
    input: ModelInput,
    runtime: Runtime,
  ) {
    this.#input = input;
    this.#runtime = runtime;
  }

  static async open(path: string, options: DetectorOptions = {}): Promise<Detector> {
    const model = await readModel(path, options);
    const decoder = new OutputDecoder(model, options);
    const input = new ModelInput(model, options);
    const runtime = await (options.runtime ?? (model.graph?.format === 'tflite' ? tfliteRuntime() : onnxRuntime()))(
      path,
      model,
    );
    if (typeof runtime?.run !== 'function') throw invalid('The runtime must give an object that has a run method.');
    return new Detector(model, decoder, input, runtime);
  }

  /** The frame may be released as soon as this has been called. Calls are served in order. */
  async detect(frame: Frame): Promise<Results> {
    if (this.#closing) throw new FramewireError('CLOSED', 'The detector is closed. Open a new one.');
    using held = BufferFrame.retain(frame);
    return await this.#serial.run(async () => {
      const input = await this.#input.prepare(held);
      held.release();
      try {
        return input.toCamera(this.decoder.decode(await this.#runtime.run(input.tensor, input.frame)));
      } finally {
        input.release();
      }
    });
  }

  /** Finishes the calls that have been made. Safe to call twice. */
  close(): Promise<void> {
    return (this.#closing ??= this.#serial.run(async () => {
      await this.#input.close();
      await this.#runtime.close?.();
    }));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
