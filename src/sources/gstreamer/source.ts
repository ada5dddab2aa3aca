// A GStreamer pipeline as a source. It runs in a child process, into a framewiresink whose buffers are shared on as
// they are. As with a camera, a failure and a stall are ordinary states: the pipeline is started again.
import { setTimeout as sleep } from 'node:timers/promises';
import { Backoff, LostTimer } from '../../base/backoff.js';
import { asError, assertDefined, FramewireError, invalid } from '../../base/errors.js';
import { type Reporter, withoutRepeats } from '../../base/reporter.js';
import { redact } from '../../base/secrets.js';
import { unlessAborted } from '../../base/waiters.js';
import { connect } from '../../ipc/client.js';
import { describe, pictureOf, sameDescription, type StreamDescription } from '../../media/description.js';
import type { Frame } from '../../media/frame.js';
import type { MemoryChoice } from '../../memory/allocators.js';
import { listHeaps } from '../../memory/heaps.js';
import { LocalFrame } from '../../memory/local-frame.js';
import type { Source, SourceOutput, SourceStatus } from '../../memory/source.js';
import type { RemoteOptions } from '../remote.js';
import { openSocketSource } from '../socket.js';
import { StallTimer } from '../stall-timer.js';
import { PipelineProcess } from './process.js';
import { findProgram } from './program.js';

const FIRST_RETRY_MS = 100;
const LAST_RETRY_MS = 2000;
/** The longest that a pipeline takes over its first frame. GStreamer may have to look through all of its plugins. */
const START_UP_MS = 60_000;
const NOTICE_MS = 5000;
/** A pipeline that has started gets this long for its first frame, however short the lost timeout is. */
const LEAST_START_MS = 2000;
const SILENT: Reporter = { info: () => undefined, warn: () => undefined };

interface Run {
  readonly process: PipelineProcess;
  /** The format as the run began. */
  readonly description: StreamDescription;
  /** The connection that takes the frames, from the start on. */
  reader?: Source;
}

/** The properties of the sink that the memory options stand for. */
function sinkProperties({ memory = 'auto', budget, checkImport }: RemoteOptions): string[] {
  const heaps = listHeaps().filter(({ accessible }) => accessible);
  const firstOf = (kind: string): string | undefined => heaps.find((heap) => heap.kind === kind)?.name;
  const limit = budget === undefined ? [] : [`budget=${budget}`];
  if (memory === 'auto' || memory === 'expbuf') {
    // A hardware encoder may need contiguous memory, also for the few frames that the sink has to copy.
    const contiguous = checkImport && firstOf('cma');
    return contiguous ? [...limit, `memory=heap:${contiguous}`] : limit;
  }
  if (memory.startsWith('ion')) throw invalid('A pipeline cannot use ION memory. Use auto, heap, udmabuf or memfd.');
  const heap = memory === 'heap' ? (firstOf('system') ?? firstOf('cma')) : memory === 'heap:cma' && firstOf('cma');
  return [...limit, `memory=${heap ? `heap:${heap}` : memory}`, 'max-borrowed=0'];
}

/** A live pipeline tells its format only with a frame. Its frames are not wanted yet, so this connection ends. */
async function formatOf(process: PipelineProcess, signal: AbortSignal): Promise<StreamDescription> {
  await unlessAborted(process.ready, signal);
  using client = await connect(process.socket, { name: 'format', timeout: Infinity, modifiers: 'any', signal });
  if (!client.description) {
    // Any other has come this far without a picture, and tells of its end only once it plays.
    if (!process.live) process.play();
    (await client.next())?.release();
  }
  // Without a frame the pipeline is about to say why.
  return client.description ?? (await unlessAborted(new Promise<never>(() => undefined), signal));
}

export class PipelineSource implements Source {
  readonly #device: string;
  readonly #pipeline: string;
  readonly #options: RemoteOptions;
  readonly #log: Reporter;
  /** For what GStreamer prints, which a pipeline that fails at every start would repeat. */
  readonly #relayed: Reporter;
  /** The totals of the runs before the latest. */
  readonly #counts = { frames: 0, dropped: 0, copies: 0, restarts: 0 };
  readonly #closing = new AbortController();
  /** What has gone wrong since the last frame. Each reason is reported once. */
  readonly #troubles = new Set<string>();
  readonly #backoff = new Backoff(FIRST_RETRY_MS, LAST_RETRY_MS);
  readonly #lostTimer: LostTimer;
  /** The latest run, which may be over. */
  #run: Run | undefined;
  #output: SourceOutput | undefined;
  #supervising: Promise<void> | undefined;
  #calibrated: { plain: StreamDescription; result: StreamDescription } | undefined;

  private constructor(device: string, pipeline: string, options: RemoteOptions, log: Reporter) {
    this.#device = redact(device);
    this.#pipeline = pipeline;
    this.#options = options;
    this.#log = log;
    this.#relayed = withoutRepeats(log, 20);
    this.#lostTimer = new LostTimer(options.lostTimeout, (timeout) => {
      const reason = [...this.#troubles].at(-1);
      this.#end(new FramewireError('SOURCE_LOST', `The pipeline did not come back within ${timeout} ms. ${reason}`));
    });
  }

  /** `device` is what the status calls it. */
  static async open(device: string, pipeline: string, options: RemoteOptions, log: Reporter): Promise<PipelineSource> {
    const source = new PipelineSource(device, pipeline, options, log);
    await unlessAborted(findProgram(log), options.signal);
    const notice = setTimeout(() => log.info("Waiting for the pipeline's first frame."), NOTICE_MS);
    try {
      source.#run = await source.#launch(options.timeout ?? START_UP_MS, options.signal, options.lostTimeout);
      return source;
    } finally {
      clearTimeout(notice);
    }
  }

  get description(): StreamDescription {
    return this.#withCalibration(assertDefined(this.#run).description);
  }

  get memory(): MemoryChoice {
    return { name: this.description.memory, reason: "it is the pipeline's" };
  }

  async start(output: SourceOutput): Promise<void> {
    this.#output = output;
    await new Promise<void>((started) => {
      this.#supervising = this.#supervise(started)
        .catch((error: unknown) => this.#end(asError(error)))
        .finally(started);
    });
  }

  status(): SourceStatus {
    const { process, reader } = assertDefined(this.#run);
    const latest = reader?.status() ?? {
      frames: 0,
      dropped: 0,
      copies: 0,
      buffers: 0,
      bytes: 0,
      budget: 0,
      revoked: 0,
    };
    const { frames, dropped, copies, restarts } = this.#counts;
    return {
      ...latest,
      device: this.#device,
      memory: this.memory.name,
      restarts,
      frames: frames + latest.frames,
      dropped: dropped + latest.dropped,
      copies: copies + latest.copies + process.copies,
    };
  }

  async close(): Promise<void> {
    this.#output = undefined;
    this.#closing.abort();
    this.#lostTimer.clear();
    await this.#supervising;
    await this.#run?.process.stop();
  }

  #end(error?: Error): void {
    const output = this.#output;
    void this.close();
    output?.end(error);
  }

  #withCalibration(plain: StreamDescription): StreamDescription {
    const { calibration } = this.#options;
    if (!calibration) return plain;
    if (this.#calibrated?.plain !== plain) {
      const result = describe({ ...pictureOf(plain), calibration }, plain.planes, { ...plain, kind: plain.memory });
      this.#calibrated = { plain, result };
    }
    return this.#calibrated.result;
  }

  /** Starts the process, and waits for its format. `lostTimeout` counts from when the pipeline has started. */
  async #launch(timeout: number, signal: AbortSignal | undefined, lostTimeout = Infinity): Promise<Run> {
    const properties = sinkProperties(this.#options);
    const program = await unlessAborted(findProgram(this.#log), signal);
    const process = new PipelineProcess(program, this.#pipeline, properties, this.#relayed);
    const waiting = new AbortController();
    const timers: NodeJS.Timeout[] = [];
    let settled = false;
    const giveUpAfter = (milliseconds: number, setting: string): void => {
      if (settled || milliseconds === Infinity) return;
      const message = `The pipeline gave no frame in ${milliseconds} ms. Try it with gst-launch-1.0, or raise ${setting}.`;
      timers.push(setTimeout(() => waiting.abort(new FramewireError('TIMEOUT', message)), milliseconds));
    };
    giveUpAfter(timeout, 'the source node\'s "timeout"');
    void process.ready.then(() => giveUpAfter(Math.max(lostTimeout, LEAST_START_MS), 'the lost timeout'));
    void process.over.then((failure) =>
      waiting.abort(failure ?? new FramewireError('SOURCE_LOST', 'The pipeline ended before it gave a picture.')),
    );
    try {
      return { process, description: await unlessAborted(formatOf(process, waiting.signal), signal) };
    } catch (error) {
      waiting.abort();
      await process.stop();
      throw error;
    } finally {
      settled = true;
      timers.forEach(clearTimeout);
    }
  }

  /** Passes a run's frames on. Resolves to why it has stopped, which is undefined at the end of its stream. */
  async #read(run: Run, started: () => void): Promise<string | undefined> {
    const { process } = run;
    const { stallTimeout } = this.#options;
    const output = assertDefined(this.#output);
    const connecting = new AbortController();
    let stopped: (reason: string | undefined) => void = () => undefined;
    const outcome = new Promise<string | undefined>((resolve) => (stopped = resolve));
    const stallTimer = new StallTimer((reason) => stopped(`The pipeline has stalled. ${reason}`));
    const abandon = (): void => stopped(undefined);
    this.#closing.signal.addEventListener('abort', abandon);
    // At the end of the stream the reader still has frames to pass on, and then ends by itself.
    void process.over.then((failure) => (failure || !run.reader ? stopped(failure?.message) : stallTimer.clear()));
    void outcome.then(() => connecting.abort());

    const frame = (given: Frame): void => {
      // A file's pictures may be far apart, and it cannot stall as a camera does.
      if (process.live || stallTimeout !== undefined) stallTimer.expectFrame(given.description.rate, stallTimeout);
      this.#found();
      using own = LocalFrame.pin(given).withFacts({ description: this.#withCalibration(given.description) });
      this.#output?.frame(own);
    };
    const { name, isSharedOn, mode, budget } = this.#options;
    const reading = { name, isSharedOn, mode, budget, timeout: Infinity, signal: connecting.signal };
    try {
      run.reader = await openSocketSource(`socket:${process.socket}`, reading, SILENT);
      // The process says why the connection was lost, and in better words.
      const end = (error?: Error): void => stopped(error && process.shown(error.message));
      await run.reader.start({ ...output, frame, lost: () => undefined, end });
      if (process.live) stallTimer.expectFrame(run.description.rate, stallTimeout ?? NOTICE_MS);
      else process.play();
      started();
      return await outcome;
    } catch (error) {
      return connecting.signal.aborted ? await outcome : asError(error).message;
    } finally {
      this.#closing.signal.removeEventListener('abort', abandon);
      await run.reader?.close();
      stallTimer.clear();
    }
  }

  async #supervise(started: () => void): Promise<void> {
    const { signal } = this.#closing;
    for (let run = this.#run; run; run = await this.#relaunch()) {
      const reason = await this.#read(run, started);
      started();
      if (signal.aborted) return;
      // A daemon takes the end of a live stream, such as a network camera's, as a loss.
      if (reason === undefined && !(run.process.live && this.#options.lasting)) return this.#end();
      // A file that fails would only play up to the same place again.
      if (reason !== undefined && !run.process.live) return this.#end(new FramewireError('SOURCE_LOST', reason));
      this.#reportLost(reason ?? 'The pipeline has ended its stream.');
      await run.process.stop();
    }
  }

  /** Tries until the pipeline gives a picture again. Undefined if the source was closed meanwhile. */
  async #relaunch(): Promise<Run | undefined> {
    const { signal } = this.#closing;
    while (!signal.aborted) {
      try {
        await sleep(this.#backoff.next(), undefined, { signal });
        const run = await this.#launch(this.#options.stallTimeout === Infinity ? Infinity : START_UP_MS, signal);
        const { frames, dropped, copies, restarts } = this.status();
        Object.assign(this.#counts, { frames, dropped, copies, restarts: restarts + 1 });
        const before = this.description;
        this.#run = run;
        if (!sameDescription(before, this.description)) this.#output?.format(this.description);
        return this.#output && run;
      } catch (error) {
        this.#reportLost(asError(error).message);
      }
    }
    return undefined;
  }

  #reportLost(reason: string): void {
    if (!this.#output || this.#troubles.has(reason)) return;
    this.#troubles.add(reason);
    this.#log.warn(`${reason} Starting the pipeline again.`);
    this.#lostTimer.start();
    this.#output.lost(reason);
  }

  /** Only a frame resets the back-off, so that a pipeline which starts and fails at once does not spin. */
  #found(): void {
    if (this.#troubles.size === 0) return;
    this.#troubles.clear();
    this.#lostTimer.clear();
    this.#backoff.reset();
    this.#log.info('The pipeline is back.');
  }
}
