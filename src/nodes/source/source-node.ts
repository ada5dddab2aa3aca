// The node that starts a graph with a camera, a file, the test pattern or another machine's stream.
import { asError, codeOf, invalid } from '../../base/errors.js';
import { Serial } from '../../base/serial.js';
import type { CameraSource } from '../../capture/camera-source.js';
import type { ControlValue } from '../../capture/controls.js';
import type { Source, SourceOutput } from '../../memory/source.js';
import { summarize } from '../../media/description.js';
import type { Limits } from '../../memory/stream.js';
import { watched } from '../../pipeline/health.js';
import type { Command, NodeContext, OpenNode } from '../../pipeline/node.js';
import { openSource, type SourceOptions } from '../../sources/registry.js';

/** A source that has gone silent is ended this long after its duration is up. */
const OVERTIME_MS = 1000;
/** How sources say that their `lostTimeout` is up. */
const STAYED_AWAY = ['SOURCE_LOST', 'TIMEOUT', 'NO_HOST'];
const DEFAULT_LINGER_MS = 3000;
const MAX_CONTROLS = 64;

export interface SourceNodeOptions extends SourceOptions, Limits {
  /** Keeps the source closed while nothing after it has a listener. */
  onDemand?: boolean;
  /** Milliseconds that an on-demand source stays on after its last listener has left. */
  linger?: number;
}

const isCamera = (source: Source): source is CameraSource => 'setControls' in source;

function controlsIn(given: unknown): [string, ControlValue][] {
  const entries: [string, unknown][] = typeof given === 'object' && given !== null ? Object.entries(given) : [];
  const plain = entries.filter((entry): entry is [string, ControlValue] =>
    ['string', 'number', 'boolean'].includes(typeof entry[1]),
  );
  if (plain.length === entries.length && plain.length > 0 && plain.length <= MAX_CONTROLS) return plain;
  throw invalid(`Give 1 to ${MAX_CONTROLS} controls, each as a name and a number, a boolean or a word.`);
}

export class SourceNode implements OpenNode {
  readonly description;
  readonly commands: Record<string, Command>;
  readonly #options: SourceNodeOptions;
  readonly #context: NodeContext;
  readonly #reopen: () => Promise<Source>;
  readonly #serial = new Serial();
  /** The latest, which may be closed. */
  #source: Source;
  #state: 'open' | 'streaming' | 'off' = 'open';
  #started = false;
  #wanted = false;
  #linger: NodeJS.Timeout | undefined;
  #overtime: NodeJS.Timeout | undefined;

  constructor(source: Source, reopen: () => Promise<Source>, options: SourceNodeOptions, context: NodeContext) {
    this.#source = source;
    this.#reopen = reopen;
    this.#options = options;
    this.#context = context;
    this.description = source.description;
    this.commands = isCamera(source)
      ? {
          controls: () => this.#withCamera(async (camera) => ({ controls: await camera.controls() })),
          set: ({ controls }) => this.#withCamera((camera) => this.#set(camera, controlsIn(controls))),
        }
      : {};
  }

  get parsed(): boolean {
    return this.#source.parsed ?? false;
  }

  start(): Promise<void> {
    this.#started = true;
    return this.#switch();
  }

  demand(wanted: boolean): void {
    const { onDemand, linger = DEFAULT_LINGER_MS } = this.#options;
    if (!onDemand) return;
    const follow = (): void => {
      this.#wanted = wanted;
      if (this.#started) this.#switch().catch((error: unknown) => this.#context.output.end(asError(error)));
    };
    clearTimeout(this.#linger);
    if (wanted) follow();
    else this.#linger = setTimeout(follow, linger);
  }

  requestKeyframe(): void {
    this.#source.requestKeyframe?.();
  }

  idle(): boolean {
    return this.#state !== 'streaming';
  }

  status(): object {
    const { stream } = this.#context.output;
    const own = this.#source.status();
    // The graph's count goes on from one opening to the next.
    return { ...own, frames: stream.totals().rate.frames, dropped: own.dropped + stream.missed };
  }

  /** False if it is no camera. One that is off gets them when it is opened again. */
  replaceControls(controls: Readonly<Record<string, ControlValue>>): Promise<boolean> {
    return this.#serial.run(async () => {
      const source = this.#source;
      if (isCamera(source) && this.#state !== 'off') await source.replaceControls(controls);
      return isCamera(source) || Object.keys(controls).length === 0;
    });
  }

  async close(): Promise<void> {
    clearTimeout(this.#linger);
    clearTimeout(this.#overtime);
    await this.#source.close();
    await this.#serial.run(() => this.#source.close());
  }

  /** Turns the source on or off, as is called for when its turn comes. */
  #switch(): Promise<void> {
    const { id, log, signal } = this.#context;
    const step = async (): Promise<void> => {
      const on = this.#wanted || !this.#options.onDemand;
      if (signal.aborted || this.#state === (on ? 'streaming' : 'off')) return;
      if (this.#options.onDemand) log.info(on ? 'On, as it has a listener.' : 'Off until it has a listener.');
      if (!on) return this.#turnOff();
      const source = await this.#open();
      if (signal.aborted) return;
      this.#state = 'streaming';
      if (source.camera) this.#context.output.stream.setFormat(source.description, source.camera);
      await source.start(this.#sinkFor(source));
    };
    return this.#serial.run(() => watched(`Switching ${id}`, step));
  }

  async #open(): Promise<Source> {
    if (this.#state !== 'off') return this.#source;
    this.#source = await this.#reopen();
    this.#state = 'open';
    this.#context.output.format(this.#source.description);
    return this.#source;
  }

  #turnOff(): Promise<void> {
    this.#state = 'off';
    clearTimeout(this.#overtime);
    // A source that is off is not lost.
    this.#context.output.flowing();
    return this.#source.close();
  }

  #sinkFor(source: Source): SourceOutput {
    const { output, log, giveUp } = this.#context;
    const { duration = Infinity, lostTimeout = Infinity, unpaced } = this.#options;
    const finish = (): void => {
      output.end();
      queueMicrotask(() => void source.close());
    };
    const begin = (): void => {
      if (!unpaced && duration !== Infinity) this.#overtime ??= setTimeout(finish, duration + OVERTIME_MS).unref();
    };
    this.#overtime = undefined;
    if (unpaced) output.markUnpaced?.();
    output.stream.limit(this.#options, finish);
    return {
      ...output,
      flowing: () => (begin(), output.flowing()),
      frame: (frame) => (begin(), output.frame(frame)),
      format(description) {
        log.info(`The source now gives ${summarize(description)}.`);
        output.format(description);
      },
      end: (error) =>
        error && lostTimeout !== Infinity && STAYED_AWAY.includes(codeOf(error) ?? '')
          ? giveUp(error)
          : output.end(error),
    };
  }

  /** A camera that is off is opened for the while, without streaming. */
  #withCamera(body: (camera: CameraSource) => Promise<object>): Promise<object> {
    return this.#serial.run(async () => {
      const wasOff = this.#state === 'off';
      const source = await this.#open();
      try {
        if (!isCamera(source)) throw invalid('The source is no longer a camera, and so has no controls.');
        return await body(source);
      } finally {
        if (wasOff) await this.#turnOff();
      }
    });
  }

  async #set(camera: CameraSource, controls: [string, ControlValue][]): Promise<object> {
    try {
      const names = await camera.setControls(controls);
      return { controls: (await camera.controls()).filter(({ name }) => names.includes(name)) };
    } finally {
      this.#options.controls = camera.lastingControls;
    }
  }
}

/** Controls that are set while it runs are written back to `options`, for every later opening. */
export async function openSourceNode(options: SourceNodeOptions, context: NodeContext): Promise<SourceNode> {
  const { log, signal, isSharedOn, supervised: lasting } = context;
  const wanted = await context.queryAllocation();
  const strideAlignment = options.strideAlignment ?? wanted.strideAlignment;
  const open = (): Promise<Source> =>
    openSource({ signal, graph: context.graphId, isSharedOn, lasting, ...wanted, ...options, strideAlignment }, log);
  const source = await open();
  log.info(`Source ${source.status().device} gives ${summarize(source.description)}.`);
  log.info(`Using ${source.memory.name} memory: ${source.memory.reason}.`);
  return new SourceNode(source, open, options, context);
}
