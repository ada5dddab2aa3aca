// ONNX Runtime, on a thread of its own, since its Node binding blocks the one that calls it.
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { Worker } from 'node:worker_threads';
import { checkInteger } from '../../base/check.js';
import { causeOf, FramewireError } from '../../base/errors.js';
import { printable, quote } from '../../base/text.js';
import { addressOf, freeNow } from '../../native/image.js';
import { faulty } from '../model/faults.js';
import type { Model } from '../model/metadata.js';
import type { OnnxAnswer, OnnxRequest, Setup } from './onnx-worker.js';
import type { Runtime, RuntimeFactory } from './runtime.js';
import type { Tensor } from '../model/tensor.js';

const PACKAGE = 'onnxruntime-node';
const INSTALL = `Run "npm install --ignore-scripts ${PACKAGE}" in this directory or your project's.`;
export const MAX_THREADS = 256;

export interface OnnxOptions {
  /** The default is one for each core. */
  threads?: number;
  /** ONNX Runtime's execution providers, in order of preference. The default is `cpu`. */
  providers?: readonly string[];
}

/** Looks beside Framewire, beside the program, and in the working directory. */
export function locateOnnx(): string {
  for (const from of [import.meta.url, resolve(process.argv[1] ?? '-'), resolve('-')]) {
    try {
      return createRequire(from).resolve(PACKAGE);
    } catch {
      continue;
    }
  }
  throw new FramewireError(
    'DEPENDENCY_MISSING',
    `Running an ONNX model needs ${PACKAGE}, which is not installed. ${INSTALL}`,
  );
}

class OnnxRuntime implements Runtime {
  readonly #worker: Worker;
  readonly #path: string;
  readonly #ended = new AbortController();
  readonly #exit: Promise<unknown>;
  /** The input of the run that is under way, which must not be collected while the thread reads it. */
  readonly #lent = new Set<Tensor['data']>();

  /** Those of the last run. */
  #outputs: readonly Tensor[] = [];

  constructor(setup: Setup) {
    this.#path = setup.path;
    this.#worker = new Worker(new URL('onnx-worker.js', import.meta.url), { workerData: setup, execArgv: [] });
    this.#worker.on('error', (error) => this.#ended.abort(error));
    this.#exit = new Promise((done) => this.#worker.once('exit', done)).then(() => this.#ended.abort('it has ended'));
  }

  async run({ name, shape, dtype, data }: Tensor): Promise<readonly Tensor[]> {
    const address = addressOf(new Uint8Array(data.buffer, data.byteOffset, data.byteLength));
    freeNow(this.#outputs.map((output) => output.data));
    this.#outputs = [];
    this.#lent.add(data);
    this.#worker.postMessage({
      name,
      shape,
      dtype: dtype ?? 'float32',
      address,
      bytes: data.byteLength,
    } satisfies OnnxRequest);
    const { outputs = [] } = await this.answer().finally(() => this.#lent.delete(data));
    return (this.#outputs = outputs);
  }

  /** The thread keeps the process alive only while it owes an answer. */
  async answer(): Promise<OnnxAnswer> {
    const { signal } = this.#ended;
    this.#worker.ref();
    const [answer] = (await once(this.#worker, 'message', { signal }).catch((error: unknown) => [
      { failure: { step: 'run', why: causeOf(signal.reason ?? error) } },
    ])) as [OnnxAnswer];
    this.#worker.unref();
    if (!answer.failure) return answer;
    const { step, why } = answer.failure;
    const cause = printable(why.replace(/\s+/g, ' ').trim().slice(0, 600)).replace(/\.$/, '');
    if (step === 'import')
      throw new FramewireError('DEPENDENCY_MISSING', `${PACKAGE} does not load: ${cause}. ${INSTALL}`);
    throw faulty(`ONNX Runtime cannot ${step} ${quote(this.#path)}: ${cause}. Export the model again.`);
  }

  async close(): Promise<void> {
    this.#worker.ref();
    this.#worker.postMessage(null);
    await this.#exit;
  }
}

export function requireOnnx(path: string, { graph }: Model): void {
  if (graph?.format === 'onnx') return;
  const kind = graph ? 'a TFLite model' : 'metadata alone, or a model of another kind';
  throw faulty(`${quote(path)} is ${kind}, and ONNX Runtime runs ONNX. Use the ONNX export, or another runtime.`);
}

/** The runtime that `Detector` uses for an ONNX file unless it is given another. It needs the package `onnxruntime-node`. */
export function onnxRuntime({ threads, providers = ['cpu'] }: OnnxOptions = {}): RuntimeFactory {
  if (threads !== undefined) checkInteger('threads', threads, 1, MAX_THREADS);
  return async (path, model) => {
    requireOnnx(path, model);
    const module = locateOnnx();
    // ONNX Runtime's Linux builds otherwise send usage reports to their maker.
    process.env['ORT_DISABLE_TELEMETRY'] ??= '1';
    const runtime = new OnnxRuntime({ module, path: resolve(path), threads, providers });
    try {
      await runtime.answer();
    } catch (error) {
      await runtime.close();
      throw error;
    }
    return runtime;
  };
}
