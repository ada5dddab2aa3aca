// A detector as the `detect` node runs it: from a frame to one document of results.
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { causeOf, invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { Frame } from '../media/frame.js';
import type { ResultEvent } from '../media/results.js';
import { OutputDecoder } from './decode/decoder.js';
import { Detector, type DetectorOptions } from './detector.js';
import { Census } from './track/census.js';
import { ModelInput } from './runtime/input.js';
import type { Model } from './model/metadata.js';
import { readModel } from './model/read-model.js';
import { locateOnnx, onnxRuntime, requireOnnx } from './runtime/onnx-runtime.js';
import { reportOf } from './decode/report.js';
import type { Results } from './decode/results.js';
import type { RuntimeFactory } from './runtime/runtime.js';
import { loadTflite, type TfliteOptions, tfliteRuntime } from './runtime/tflite-runtime.js';
import { LEAST_TRACKED_SCORE } from './track/tracker.js';
import type { Zones } from './zones.js';

export interface SessionOptions extends Omit<DetectorOptions, 'runtime' | 'masks'>, TfliteOptions {
  model: string;
  /** The path of a module whose default export is a `RuntimeFactory`. */
  runtime?: string;
  track?: boolean;
  /** Whether instance masks go into the document; and whether they are wanted in the results without that. */
  masks?: boolean;
  drawsMasks?: boolean;
}

/** What a session is told about one frame. */
export interface Look {
  /** The zones in which objects count, in shares of the picture. */
  zones?: Zones;
  /** The size of the picture in whose pixels results are given, if that is not the frame's. */
  size?: { width: number; height: number };
  /** Seconds until the next frame can be looked at, at the soonest. */
  interval?: number;
  /** Whether frames go by while the model runs. */
  live?: boolean;
}

async function importRuntime(path: string): Promise<RuntimeFactory> {
  const module = (await import(pathToFileURL(resolve(path)).href).catch((error: unknown) => {
    throw invalid(`The runtime ${quote(path)} does not load: ${causeOf(error)}`);
  })) as { default?: unknown };
  if (typeof module.default === 'function') return module.default as RuntimeFactory;
  throw invalid(`The runtime ${quote(path)} must have a function as its default export, as docs/vision.md shows.`);
}

function checkDelegate({ delegate, runtime }: SessionOptions, { graph }: Model): void {
  if (delegate !== undefined && (runtime !== undefined || graph?.format !== 'tflite')) {
    throw invalid('A delegate is for a .tflite model with no runtime of its own. Leave it out.');
  }
}

/** Fails for all that would keep a session from opening, as far as that can be told without running any model or module. */
export async function checkSession(options: SessionOptions): Promise<Model> {
  const model = await readModel(options.model, options);
  new OutputDecoder(model, { ...options, masks: undefined });
  await new ModelInput(model, options).close();
  checkDelegate(options, model);
  if (options.runtime !== undefined) return model;
  if (model.graph?.format === 'tflite') {
    tfliteRuntime(options);
    await loadTflite(options);
  } else {
    requireOnnx(options.model, model);
    locateOnnx();
  }
  return model;
}

export class ModelSession implements AsyncDisposable {
  readonly detector: Detector;
  readonly #options: SessionOptions;
  readonly #census: Census;

  private constructor(detector: Detector, options: SessionOptions) {
    this.detector = detector;
    this.#options = options;
    this.#census = new Census(detector.model.labels, options.score ?? 0.5, options.track === true);
  }

  /** `share` may give a runtime that is open already, in place of opening another. */
  static async open(options: SessionOptions, share = (open: RuntimeFactory) => open): Promise<ModelSession> {
    const own = options.runtime === undefined ? undefined : await importRuntime(options.runtime);
    const runtime = share((path, model) => {
      checkDelegate(options, model);
      return (own ?? (model.graph?.format === 'tflite' ? tfliteRuntime : onnxRuntime)(options))(path, model);
    });
    const score = options.track ? Math.min(options.score ?? 1, LEAST_TRACKED_SCORE) : options.score;
    const masks = options.masks === true || options.drawsMasks ? 'probability' : 'none';
    return new ModelSession(await Detector.open(options.model, { ...options, runtime, score, masks }), options);
  }

  get variant(): string {
    return this.detector.decoder.variant;
  }

  /** The frame may be released as soon as this has been called. */
  async run(
    frame: Frame,
    sequence = frame.sequence,
    { zones, size, interval = 0, live = false }: Look = {},
  ): Promise<{ results: Results; line: string; events: ResultEvent[]; unsure: boolean }> {
    const started = performance.now();
    const { sourceSequence, timestamp } = frame;
    const { width, height } = size ?? frame;
    const all = await this.detector.detect(frame);
    const milliseconds = performance.now() - started;
    const sampling = { aspect: width / height, interval: Math.max(interval, live ? milliseconds / 1000 : 0) };
    const { found, events, unsure } = this.#census.update(all.detections, timestamp, sampling, zones);
    const masks = all.masks?.filter((_, index) => found.has(index));
    const results = { ...all, detections: [...found.values()], masks };
    const facts = { sequence, sourceSequence, timestamp, width, height, milliseconds, events };
    const wording = { ...this.#options, labels: this.detector.model.labels };
    return { results, events, unsure, line: JSON.stringify(reportOf(facts, results, wording)) };
  }

  /** Ends all that is present, for when no pictures are looked at for a while. */
  pause(): ResultEvent[] {
    return this.#census.endAll();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.detector.close();
  }
}
