// A detector as the `detect` node runs it: from a frame to one document of results.
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { causeOf, invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { Frame } from '../media/frame.js';
import type { ResultEvent } from '../media/results.js';
import { OutputDecoder } from './decode/decoder.js';
import { Detector, type DetectorOptions } from './detector.js';
import { Presence } from './track/events.js';
import { ModelInput } from './runtime/input.js';
import type { Model } from './model/metadata.js';
import { readModel } from './model/read-model.js';
import { locateOnnx, onnxRuntime, requireOnnx } from './runtime/onnx-runtime.js';
import { reportOf } from './decode/report.js';
import type { Results } from './decode/results.js';
import type { RuntimeFactory } from './runtime/runtime.js';
import { loadTflite, type TfliteOptions, tfliteRuntime } from './runtime/tflite-runtime.js';
import { LEAST_TRACKED_SCORE, Tracker } from './track/tracker.js';

export interface SessionOptions extends Omit<DetectorOptions, 'runtime' | 'masks'>, TfliteOptions {
  model: string;
  /** The path of a module whose default export is a `RuntimeFactory`. */
  runtime?: string;
  track?: boolean;
  /** Whether instance masks go into the document; and whether they are wanted in the results without that. */
  masks?: boolean;
  drawsMasks?: boolean;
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
  readonly #tracker: Tracker | undefined;
  readonly #presence = new Presence();
  readonly #score: number;

  private constructor(detector: Detector, options: SessionOptions) {
    this.detector = detector;
    this.#options = options;
    this.#score = options.score ?? 0.5;
    this.#tracker = options.track ? new Tracker(this.#score) : undefined;
  }

  static async open(options: SessionOptions): Promise<ModelSession> {
    const own = options.runtime === undefined ? undefined : await importRuntime(options.runtime);
    const runtime: RuntimeFactory = (path, model) => {
      checkDelegate(options, model);
      return (own ?? (model.graph?.format === 'tflite' ? tfliteRuntime : onnxRuntime)(options))(path, model);
    };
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
  ): Promise<{ results: Results; line: string; events: ResultEvent[] }> {
    const started = performance.now();
    const { labels } = this.detector.model;
    const { sourceSequence, timestamp, width, height } = frame;
    const results = this.#tracked(await this.detector.detect(frame), timestamp);
    const seen = results.detections.filter(({ track }) => !this.#tracker || track !== undefined);
    const subjects = seen.map(({ label, track }) => ({ name: labels[label] ?? String(label), track }));
    const events = this.#presence.update(subjects, timestamp, this.#tracker?.alive);
    const facts = {
      sequence,
      sourceSequence,
      timestamp,
      width,
      height,
      milliseconds: performance.now() - started,
      events,
    };
    return { results, events, line: JSON.stringify(reportOf(facts, results, { ...this.#options, labels })) };
  }

  /** Ends all that is present, for when no pictures are looked at for a while. */
  pause(): ResultEvent[] {
    this.#tracker?.forget();
    return this.#presence.endAll();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.detector.close();
  }

  /** A doubtful detection stays only as part of a track. */
  #tracked(results: Results, timestamp: bigint): Results {
    const ids = this.#tracker?.update(results.detections, timestamp);
    if (!ids) return results;
    const stays = results.detections.map((each) => ids.has(each) || each.score >= Math.fround(this.#score));
    const detections = results.detections
      .map((each) => ({ ...each, track: ids.get(each) }))
      .filter((_, index) => stays[index]);
    return { ...results, detections, masks: results.masks?.filter((_, index) => stays[index]) };
  }
}
