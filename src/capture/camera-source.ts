// A camera that keeps going: unplugging, a stall and a change of signal are ordinary states.
import { setTimeout as sleep } from 'node:timers/promises';
import { Backoff, LostTimer } from '../base/backoff.js';
import { checkList, checkTimeout } from '../base/check.js';
import { FramewireError, invalid, assertDefined } from '../base/errors.js';
import { quote } from '../base/text.js';
import { checkSize, checkStrideAlignment, sameDescription, type StreamDescription } from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import { toFrameRate } from '../media/time.js';
import { checkMemoryOption, type MemoryChoice } from '../memory/allocators.js';
import { checkBudget } from '../memory/pool.js';
import { Capture } from './capture.js';
import { type ControlInfo, type ControlValue, listControls, planControls } from './controls.js';
import { deviceError, notACamera, type OpenDevice, openDevice, queueTypes } from '../v4l2/device.js';
import { type DeviceKind, findCamera, inspect } from '../v4l2/discovery.js';
import { MAX_MEDIA_SETTINGS, parseLink, parsePadFormat } from '../v4l2/media-syntax.js';
import { type MediaOptions, MediaPipeline } from './media-pipeline.js';
import { negotiate } from './negotiate.js';
import type { Reporter } from '../base/reporter.js';
import type { PictureRequest, Source, SourceOutput, SourceStatus } from '../memory/source.js';
import type { SourceThreadEvents } from './source-thread.js';

const FIRST_RETRY_MS = 50;
const LAST_RETRY_MS = 1000;
const MAX_CONTROLS = 256;

const KIND_NAMES: Record<Exclude<DeviceKind, 'camera'>, string> = {
  encoder: 'an encoder',
  decoder: 'a decoder',
  converter: 'a converter',
  output: 'a video output',
  metadata: 'a metadata node',
  other: 'a V4L2 node that streams no video',
};

export interface CameraOptions extends PictureRequest, MediaOptions {
  /** A V4L2 node, or a link to one. The default is the first camera. */
  device?: string;
  /** Set in this order, and again whenever the camera comes back. */
  controls?: Readonly<Record<string, ControlValue>>;
  /**
   * Milliseconds without a frame after which capture is restarted. The default is 2000, or five frames if that is
   * longer. A camera on an external trigger wants `Infinity`.
   */
  stallTimeout?: number;
  /** Milliseconds to wait for a lost camera before failing with `SOURCE_LOST`. The default is no limit. */
  lostTimeout?: number;
  /** @internal Has compressed frames parsed, and so copied, on the source's thread. */
  parse?: boolean;
}

interface Run {
  device: OpenDevice;
  pipeline: MediaPipeline | undefined;
  capture: Capture;
  memory: MemoryChoice;
}

function checkOptions(options: CameraOptions): void {
  if (options.device !== undefined && (typeof options.device !== 'string' || options.device.includes('\0'))) {
    throw invalid(`The device must be a path such as /dev/video0, not ${quote(options.device)}.`);
  }
  if (options.width !== undefined || options.height !== undefined) checkSize(options.width, options.height);
  if (options.format !== undefined) formatNamed(options.format);
  if (options.fps !== undefined) toFrameRate(options.fps);
  if (options.strideAlignment !== undefined) checkStrideAlignment(options.strideAlignment);
  if (checkTimeout('stallTimeout', options.stallTimeout ?? 1) === 0) throw invalid('stallTimeout must be above 0.');
  if (Object.keys(options.controls ?? {}).length > MAX_CONTROLS) throw invalid(`Set at most ${MAX_CONTROLS} controls.`);
  checkTimeout('lostTimeout', options.lostTimeout ?? 0);
  checkMemoryOption(options.memory ?? 'auto');
  checkBudget(options.budget);
  checkList('links', options.links ?? [], 0, MAX_MEDIA_SETTINGS).forEach(parseLink);
  checkList('padFormats', options.padFormats ?? [], 0, MAX_MEDIA_SETTINGS).forEach(parsePadFormat);
}

async function endRun({ device, pipeline, capture }: Pick<Run, 'device'> & Partial<Run>): Promise<void> {
  await capture?.stop();
  await Promise.all([device.handle.close(), pipeline?.close()]);
  capture?.dispose();
}

export class CameraSource implements Source {
  readonly #options: CameraOptions;
  readonly #reporter: Reporter;
  /** The totals of all capture runs before the current run. */
  readonly #counts = { frames: 0, dropped: 0, copies: 0, restarts: 0 };
  readonly #closing = new AbortController();
  #controls: Map<string, ControlValue>;
  /** The latest run, which may be over. */
  #run: Run | undefined;
  #running = false;
  #recovery: Promise<void> | undefined;
  #closed: Promise<void> | undefined;
  #sink: SourceOutput | undefined;
  /** What has gone wrong since the last frame. Each reason is reported once. */
  readonly #troubles = new Set<string>();
  readonly #backoff = new Backoff(FIRST_RETRY_MS, LAST_RETRY_MS);
  readonly #lostTimer: LostTimer;
  #retryDelay = 0;

  private constructor(options: CameraOptions, reporter: Reporter) {
    this.#options = options;
    this.#lostTimer = new LostTimer(options.lostTimeout, (timeout) => this.#giveUp(timeout));
    this.#reporter = reporter;
    this.#controls = new Map(Object.entries(options.controls ?? {}));
  }

  static async open(options: CameraOptions, reporter: Reporter): Promise<CameraSource> {
    checkOptions(options);
    const source = new CameraSource(options, reporter);
    source.#run = await source.#prepare();
    source.#running = true;
    return source;
  }

  get path(): string {
    return assertDefined(this.#run).device.path;
  }

  get description(): StreamDescription {
    return assertDefined(this.#run).capture.description;
  }

  get memory(): MemoryChoice {
    return assertDefined(this.#run).memory;
  }

  get parsed(): boolean {
    return assertDefined(this.#run).capture.parsed;
  }

  async start(sink: SourceOutput): Promise<void> {
    this.#sink = sink;
    await this.#withDevice(() => assertDefined(this.#run).capture.start(sink.stream, this.#events));
  }

  controls(): Promise<ControlInfo[]> {
    return this.#withDevice(listControls);
  }

  /** What a camera that comes back is set to. */
  get lastingControls(): Record<string, ControlValue> {
    return Object.fromEntries(this.#controls);
  }

  /** Checks them all before it sets any. Resolves to their proper names. */
  setControls(wanted: readonly (readonly [string, ControlValue])[]): Promise<string[]> {
    return this.#withDevice(async (device) => {
      const changes = await planControls(device, wanted);
      for (const [index, change] of changes.entries()) {
        this.#warnOf(await change.apply());
        this.#controls.delete(change.name);
        if (change.lasting) this.#controls.set(change.name, assertDefined(wanted[index])[1]);
      }
      return changes.map(({ name }) => name);
    });
  }

  /** Sets these, and forgets all others. A camera that is lost gets them when it is back. */
  async replaceControls(controls: Readonly<Record<string, ControlValue>>): Promise<void> {
    const before = this.#controls;
    const wanted = Object.entries(controls);
    this.#controls = new Map(this.#running ? [] : wanted);
    try {
      if (this.#running) await this.setControls(wanted);
    } catch (error) {
      this.#controls = before;
      throw error;
    }
  }

  status(): SourceStatus {
    const latest = assertDefined(this.#run).capture.status();
    const { frames, dropped, copies, restarts } = this.#counts;
    return {
      device: this.path,
      memory: this.memory.name,
      ...latest,
      restarts,
      frames: frames + latest.frames,
      dropped: dropped + latest.dropped,
      copies: copies + latest.copies,
    };
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  async #close(): Promise<void> {
    this.#sink = undefined;
    this.#closing.abort();
    this.#lostTimer.clear();
    await this.#endRun();
    await this.#recovery;
    await this.#endRun();
  }

  readonly #events: SourceThreadEvents = {
    started: () => {
      if (this.#troubles.size > 0) {
        this.#reporter.info(`The camera ${quote(this.path)} is back.`);
        this.#troubles.clear();
        this.#lostTimer.clear();
      }
      this.#backoff.reset();
      this.#retryDelay = 0;
      this.#sink?.flowing();
    },
    stopped: (why) => void (this.#recovery = this.#recover(why)),
  };

  async #withDevice<T>(body: (device: OpenDevice) => Promise<T>): Promise<T> {
    if (this.#closing.signal.aborted) throw new FramewireError('CLOSED', 'The camera is closed. Open it again.');
    if (!this.#running) throw new FramewireError('SOURCE_LOST', 'The camera is lost for now. Try when it is back.');
    try {
      return await body(assertDefined(this.#run).device);
    } catch (error) {
      throw await deviceError(this.path, error);
    }
  }

  async #endRun(): Promise<void> {
    if (!this.#running) return;
    this.#running = false;
    await endRun(assertDefined(this.#run));
  }

  #warnOf(message: string | undefined): void {
    if (message) this.#reporter.warn(message);
  }

  /** A camera that was found, and not named, is looked for by its identity. Its node may change. */
  async #locate(): Promise<string> {
    if (this.#options.device !== undefined) return this.#options.device;
    const { capabilities: known, path: before } = this.#run?.device ?? {};
    // A node that is listed without being opened says no bus. It is part of the SoC, and keeps its path.
    return (
      await findCamera(
        ({ card, bus, path }) => !known || (bus ? card === known.card && bus === known.bus : path === before),
      )
    ).path;
  }

  async #prepare(): Promise<Run> {
    let device = await openDevice(await this.#locate());
    let pipeline: MediaPipeline | undefined;
    try {
      const { kind } = await inspect(device);
      if (kind !== 'camera') throw notACamera(device.path, KIND_NAMES[kind]);
      const type = assertDefined(queueTypes(device.capabilities).capture);
      const warn = (message: string): void => this.#reporter.warn(message);
      pipeline = await MediaPipeline.open(device, type, this.#options, warn);
      device = { ...device, subdevices: pipeline?.subdevices };
      const setting = await negotiate(device, type, this.#options, () => this.#applyControls(device), pipeline);
      const plan = { device, type, setting, options: this.#options, warn };
      const { result: capture, choice: memory } = await Capture.prepare(plan);
      if (!sameDescription(this.#run?.capture.description, capture.description)) setting.adjustments.forEach(warn);
      return { device, pipeline, capture, memory };
    } catch (error) {
      await endRun({ device, pipeline });
      throw await deviceError(device.path, error);
    }
  }

  async #applyControls(device: OpenDevice): Promise<void> {
    const wanted = [...this.#controls];
    if (this.#run) {
      // A control that a returning camera will not take is no reason to go without its pictures.
      for (const entry of wanted) {
        await planControls(device, [entry])
          .then(([change]) => change?.apply())
          .catch((error: unknown) => {
            if (!(error instanceof FramewireError)) throw error;
            this.#warnOf(error.message);
          });
      }
      return;
    }
    const changes = await planControls(device, wanted);
    for (const change of changes) this.#warnOf(await change.apply());
    this.#controls = new Map(
      changes.flatMap(({ name, lasting }, index) =>
        lasting ? [[name, assertDefined(wanted[index])[1]] as const] : [],
      ),
    );
  }

  #reportLost(reason: string): void {
    if (!this.#sink || this.#troubles.has(reason)) return;
    this.#troubles.add(reason);
    this.#reporter.warn(`${reason} Waiting for the camera to come back.`);
    this.#lostTimer.start();
    this.#sink.lost(reason);
  }

  #giveUp(timeout: number): void {
    const sink = this.#sink;
    const reason = [...this.#troubles].at(-1);
    void this.close();
    sink?.end(new FramewireError('SOURCE_LOST', `The camera did not come back within ${timeout} ms. ${reason}`));
  }

  async #recover(why: Parameters<SourceThreadEvents['stopped']>[0]): Promise<void> {
    const { signal } = this.#closing;
    const { capture, memory } = assertDefined(this.#run);
    const ended = this.#endRun();
    if (why === 'stalled') {
      this.#reportLost(`The camera ${quote(this.path)} has stalled: no frame for ${capture.stallTimeout} ms.`);
    } else if (why !== 'changed') {
      this.#reportLost((await deviceError(this.path, why)).message);
    }
    await ended;

    let announced = capture.description;
    while (!signal.aborted) {
      try {
        // The delay is reset by a frame only, so that a camera which opens and fails at once does not spin.
        await sleep(this.#retryDelay, undefined, { signal });
        this.#retryDelay = this.#backoff.next();
        const run = await this.#prepare();
        const { frames, dropped, copies } = this.status();
        Object.assign(this.#counts, { frames, dropped, copies });
        this.#run = run;
        this.#running = true;
        if (!this.#sink) return;
        if (!sameDescription(announced, run.capture.description)) this.#sink.format((announced = this.description));
        await run.capture.start(this.#sink.stream, this.#events);
        this.#counts.restarts++;
        if (run.memory.name !== memory.name) this.#warnOf(`Now using ${run.memory.name} memory: ${run.memory.reason}.`);
        return;
      } catch (error) {
        await this.#endRun();
        if (!signal.aborted) this.#reportLost((await deviceError(this.path, error)).message);
      }
    }
  }
}
