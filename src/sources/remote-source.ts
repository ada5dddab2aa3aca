// A source whose frames come from another program, which may be absent, restart, or change its format. Each frame is
// copied once, into buffers of this process, so the lease rules hold whatever the sender does with its own.
import { LostTimer } from '../base/backoff.js';
import { asError, codeOf, FramewireError, assertDefined } from '../base/errors.js';
import { Waiters } from '../base/waiters.js';
import type { Reporter } from '../base/reporter.js';
import type { Sink } from '../media/sink.js';
import type { Source, SourceStatus } from '../memory/source.js';
import { GopKeeper } from '../codec/gop.js';
import { asBuffer, codecOf, type Packet } from '../codec/packet.js';
import { Parser } from '../codec/parser.js';
import { type PictureOptions, type StreamDescription } from '../media/description.js';
import type { Pixels, WritableFrame } from '../media/frame.js';
import { KeyframeGate } from '../media/keyframe-gate.js';
import { KeyframeRequests } from '../media/keyframe-requests.js';
import { isResults } from '../media/results.js';
import { now } from '../media/time.js';
import type { MemoryChoice } from '../memory/allocators.js';
import { ChangingPool } from '../memory/changing-pool.js';
import type { FramePool } from '../memory/frame-pool.js';
import { LocalFrame } from '../memory/local-frame.js';
import { ArrivalQueue } from './arrival-queue.js';
import { type Arrival, DEFAULT_TIMEOUT_MS, type RemoteConnection, type Remote, type RemoteOptions } from './remote.js';
import { StallTimer } from './stall-timer.js';

const WARNING_INTERVAL_MS = 10_000;
/** A sender that gives nothing usable for this long is reported with the reason, and once started counts as lost. */
const UNUSABLE_MS = 10_000;
const NO_KEYFRAME = `It has sent no keyframe for ${UNUSABLE_MS / 1000} s. Shorten its keyframe (I-frame) interval, and turn off any "smart" codec.`;
/** Troubles that waiting does not cure, so that they fail the opening at once. */
const LASTING = ['ACCESS_DENIED', 'SOCKET_UNUSABLE', 'FORMAT_UNSUPPORTED'];

export class RemoteSource implements Source {
  readonly parsed = true;
  readonly #remote: Remote;
  readonly #options: RemoteOptions;
  readonly #log: Reporter;
  readonly #first = new Waiters<undefined>((timeout) => this.#absent(timeout));
  readonly #waiting = new ArrivalQueue();
  readonly #gop = new GopKeeper();
  readonly #notices = new Set<string>();
  /** When it began to drop frames for want of a keyframe. */
  #starvedSince: number | undefined;
  readonly #counts = { frames: 0, dropped: 0, copies: 0, restarts: 0 };
  #link: RemoteConnection | undefined;
  readonly #pool: ChangingPool;
  #parsing: { format: string; parser: Parser } | undefined;
  #output: Sink | undefined;
  #draining: Promise<void> | undefined;
  #index: number | undefined;
  /** Whether the transport has said that the next frame does not follow on from the last. */
  #interrupted = false;
  /** Frames that went missing since the last arrival, and at the end of connections whose loss no frame has told yet. */
  readonly #missed = { latest: 0, atEnd: 0 };
  #timestamp = -1n;
  readonly #gate = new KeyframeGate(true);
  /** How the stream came to its last keyframe, if not by way of the frames before it. */
  #entry: 'start' | 'gap' | undefined;
  readonly #keyframes: KeyframeRequests;
  /** The index of the last frame that it gave, on this connection. */
  #given: number | undefined;
  #connected = false;
  #lost = false;
  #closed = false;
  #trouble: Error | undefined;
  #warned = -Infinity;
  readonly #stallTimer = new StallTimer((reason) => this.#lose(`${reason} ${this.#link?.whySilent?.() ?? ''}`.trim()));
  readonly #lostTimer: LostTimer;

  private constructor(remote: Remote, options: RemoteOptions, log: Reporter) {
    this.#remote = remote;
    this.#options = options;
    this.#log = log;
    this.#pool = new ChangingPool(options, log.warn);
    this.#keyframes = new KeyframeRequests(remote.keyframeSpacing ?? 0, () => this.#link?.requestKeyframe?.());
    this.#lostTimer = new LostTimer(options.lostTimeout, (timeout) => this.#end(this.#absent(timeout)));
  }

  /** Only a frame tells the format, so this waits for one. */
  static async open(remote: Remote, options: RemoteOptions, log: Reporter): Promise<RemoteSource> {
    const source = new RemoteSource(remote, options, log);
    const notice = setTimeout(() => log.info(`Waiting for ${remote.what}.`), 1000);
    const explanation = setInterval(() => source.#explainSilence(), UNUSABLE_MS / 2);
    try {
      source.#link = await source.#connect();
      const { timeout = DEFAULT_TIMEOUT_MS, signal } = options;
      if (source.#waiting.length === 0) await source.#first.wait({ timeout, signal });
      await source.#poolFor(assertDefined(source.#waiting.oldest).picture, 0);
      return source;
    } catch (error) {
      await source.close();
      throw error;
    } finally {
      clearTimeout(notice);
      clearInterval(explanation);
    }
  }

  get description(): StreamDescription {
    return this.#pool.current.description;
  }

  get memory(): MemoryChoice {
    return this.#pool.current.memory;
  }

  async start(sink: Sink): Promise<void> {
    // A slow start has cost the first keyframe. A sender that takes no requests may still make one for a new client.
    if (this.description.interFrame && this.#counts.dropped > 0 && !this.#link?.requestKeyframe) {
      this.#disconnect();
      this.#index = undefined;
      this.#link = await this.#connect();
      if (this.#closed) return this.#disconnect();
    }
    this.#output = sink;
    // Frames that nobody was there for do not count as dropped. Those that are missing among the waiting ones do.
    const first = this.#waiting.oldest?.index ?? Infinity;
    this.#counts.dropped = Math.max(0, (this.#index ?? -Infinity) - first + 1 - this.#waiting.length);
    this.#expectFrame();
    this.#drain();
  }

  requestKeyframe(): void {
    if (this.description.interFrame) this.#keyframes.request();
  }

  status(): SourceStatus {
    const pool = this.#pool.current;
    return { device: this.#remote.device, memory: pool.memory.name, ...this.#counts, ...pool.status() };
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#output = undefined;
    this.#stallTimer.clear();
    this.#lostTimer.clear();
    this.#disconnect();
    this.#pool.close();
    await this.#draining;
  }

  #disconnect(): void {
    this.#link?.close();
    this.#waiting.clear();
  }

  #connect(): Promise<RemoteConnection> {
    return this.#remote.connect({
      arrival: (arrival) => this.#arrive(arrival),
      missed: (count) => {
        this.#counts.dropped += count;
        if (this.#index !== undefined) this.#index += count;
        if (this.#given !== undefined) this.#missed.latest += count;
        this.#interrupted = true;
      },
      connected: () => {
        this.#connected = true;
        this.#trouble = undefined;
      },
      disconnected: () => {
        const was = this.#connected;
        this.#connected = false;
        this.#missed.atEnd += this.#missed.latest;
        this.#missed.latest = 0;
        this.#index = this.#starvedSince = undefined;
        if (was) void this.#loseAfterLastFrame();
      },
      trouble: (error) => this.#complain(error),
      notice: (message, level = 'info') => {
        if (!this.#notices.has(message)) this.#log[level](message);
        this.#notices.add(message);
      },
    });
  }

  #arrive(arrival: Arrival): void {
    const missed = this.#index === undefined ? -1 : arrival.index - this.#index - 1;
    this.#index = arrival.index;
    const waiting = { arrival, broken: missed !== 0 || this.#interrupted };
    this.#interrupted = false;
    this.#missed.latest = 0;
    this.#counts.dropped += Math.max(0, missed) + this.#waiting.push(waiting, this.#output !== undefined);
    this.#first.resolveAll(undefined);
    this.#stallTimer.refresh();
    this.#drain();
  }

  #drain(): void {
    if (!this.#output || this.#draining || this.#waiting.length === 0) return;
    const { arrival, broken } = this.#waiting.shift();
    if (broken) this.#gate.gap();
    this.#draining = this.#deliver(arrival)
      .catch((error: unknown) => {
        this.#gate.gap();
        this.#counts.dropped++;
        if (codeOf(error) === 'FRAME_UNREADABLE') this.#complain(asError(error));
        else this.#end(asError(error));
      })
      .then(() => {
        arrival.release?.();
        this.#draining = undefined;
        this.#drain();
      });
  }

  async #deliver(arrival: Arrival): Promise<void> {
    const { picture } = arrival;
    if (isResults(picture)) {
      const text = assertDefined(await arrival.bytes?.());
      return this.#copy(arrival, text.length, ({ planes }) => planes[0]?.set(text));
    }
    if (!codecOf(picture.format)) {
      return this.#copy(arrival, undefined, ({ planes }, { planes: layout }) =>
        arrival.copyTo?.(planes.map((bytes, index) => ({ bytes, stride: assertDefined(layout[index]).stride }))),
      );
    }
    const parsed = arrival.parsed ?? (await this.#parse(arrival));
    if (!parsed || !this.#admits(parsed.keyframe) || this.#passesOver(arrival)) return;
    const { data, keyframe } = parsed;
    using frame =
      this.#pool.tryAcquire(picture, data.length) ?? (await (await this.#poolFor(picture, data.length)).acquire());
    frame.write(({ planes }) => planes[0]?.set(data));
    this.#stamp(frame, arrival, data.length, keyframe);
    if (arrival.parsed) {
      assertDefined(LocalFrame.infoOf(frame)).packet = data;
      if (frame.description.interFrame) this.#gop.add(asBuffer(data), keyframe, frame.origin);
    }
    this.#give(frame);
  }

  /** Undefined for a frame that holds no picture. */
  async #parse(arrival: Arrival): Promise<Pick<Packet, 'data' | 'keyframe'> | undefined> {
    const { format } = arrival.picture;
    if (this.#parsing?.format !== format)
      this.#parsing = { format, parser: new Parser(assertDefined(codecOf(format))) };
    const { parser } = this.#parsing;
    const parsed = parser.parse(assertDefined(await arrival.bytes?.()));
    if (parsed === 'damaged') throw new FramewireError('FRAME_UNREADABLE', `A frame is not valid ${format}.`);
    if (parsed !== 'no picture') return parsed;
    if (this.#given !== undefined) this.#given++;
    return undefined;
  }

  /** Whether a compressed frame can be decoded from those that have been given. */
  #admits(keyframe: boolean): boolean {
    if (keyframe) this.#entry = this.#given === undefined ? 'start' : this.#gate.waiting ? 'gap' : undefined;
    if (this.#gate.admits(keyframe)) {
      this.#starvedSince = undefined;
      this.#keyframes.frame(keyframe);
      return true;
    }
    if (this.#counts.frames > 0) this.#counts.dropped++;
    this.#starvedSince ??= performance.now();
    if (performance.now() - this.#starvedSince > UNUSABLE_MS) this.#lose(this.#link?.whySilent?.() ?? NO_KEYFRAME);
    this.#keyframes.request();
    return false;
  }

  /** The leading frames of an open GOP cannot be decoded where the stream has started or resumed at its keyframe. */
  #passesOver({ leading }: Arrival): boolean {
    if (!leading || !this.#entry) return false;
    if (this.#entry === 'gap') this.#counts.dropped++;
    else if (this.#given !== undefined) this.#given++;
    return true;
  }

  async #copy(
    arrival: Arrival,
    size: number | undefined,
    fill: (pixels: Pixels, description: StreamDescription) => Promise<void> | void,
  ): Promise<void> {
    using frame = await (await this.#poolFor(arrival.picture, size ?? 0)).acquire();
    await frame.write((pixels) => fill(pixels, frame.description));
    this.#stamp(frame, arrival, size);
    this.#give(frame);
  }

  #stamp(frame: WritableFrame, arrival: Arrival, size: number | undefined, keyframe?: boolean): void {
    // Whatever the sender's clock does, a capture time is never in the future, and never goes back.
    const stated = this.#remote.keepsTimes || arrival.timestamp < now() ? arrival.timestamp : now();
    this.#timestamp = stated > this.#timestamp || this.#remote.keepsTimes ? stated : this.#timestamp + 1n;
    frame.set({
      size,
      keyframe,
      ...arrival.origin,
      timestamp: this.#timestamp,
      sourceSequence: arrival.sequence % 2 ** 32,
      lost: Math.min(2 ** 31, Math.max(0, arrival.index - (this.#given ?? Infinity) - 1) + this.#missed.atEnd),
    });
    this.#missed.atEnd = 0;
    this.#given = arrival.index;
  }

  #give(frame: WritableFrame): void {
    this.#counts.frames++;
    this.#counts.copies++;
    if (this.#lost) this.#found();
    this.#output?.frame(frame);
  }

  async #poolFor(picture: PictureOptions, bytes: number): Promise<FramePool> {
    const old = this.#pool.exists && this.#pool.current;
    const pool = await this.#pool.for(picture, bytes);
    if (pool !== old && this.#output) this.#expectFrame();
    return pool;
  }

  #expectFrame(): void {
    this.#stallTimer.expectFrame(this.description.rate, this.#options.stallTimeout, this.#remote.leastStall);
  }

  /** A frame that followed the loss would pass for the source being back. */
  async #loseAfterLastFrame(): Promise<void> {
    while (this.#draining) await this.#draining;
    this.#given = undefined;
    if (this.#index === undefined) this.#lose('The connection has closed.');
  }

  #lose(why: string): void {
    if (this.#lost || !this.#output) return;
    this.#lost = true;
    const reason = `Lost ${this.#remote.what}. ${why}`;
    this.#log.warn(`${reason} Waiting for it to come back.`);
    this.#lostTimer.start();
    this.#output.lost(reason);
  }

  #found(): void {
    this.#lost = false;
    this.#counts.restarts++;
    this.#lostTimer.clear();
    this.#log.info('The source is back.');
  }

  #end(error: Error): void {
    const sink = this.#output;
    this.#output = undefined;
    sink?.end(error);
  }

  #complain(error: Error): void {
    const isLasting = LASTING.includes(codeOf(error) ?? '');
    const isNews = isLasting && error.message !== this.#trouble?.message;
    this.#trouble = error;
    if (this.#first.size > 0 && isLasting) return this.#first.rejectAll(error);
    // The status then has what the user must put right, and not only that the connection has closed.
    if (isNews && this.#lost) this.#output?.lost(error.message);
    if (this.#closed || (!isNews && performance.now() - this.#warned < WARNING_INTERVAL_MS)) return;
    this.#warned = performance.now();
    this.#log.warn(error.message);
  }

  /** For an opening that may wait without limit. */
  #explainSilence(): void {
    const why = this.#link?.whySilent?.();
    if (why === undefined || this.#notices.has(why)) return;
    this.#notices.add(why);
    this.#log.warn(`No frame has come from ${this.#remote.what}. ${why}`);
  }

  #absent(timeout: number): Error {
    const { what, ifAbsent, ifSilent } = this.#remote;
    const cause = this.#trouble;
    const refused = !this.#pool.exists && cause instanceof FramewireError ? cause.code : undefined;
    const code = refused ?? (this.#connected || this.#pool.exists ? 'TIMEOUT' : 'NO_HOST');
    const why = (refused && cause?.message) ?? (this.#connected ? (this.#link?.whySilent?.() ?? ifSilent) : ifAbsent);
    return new FramewireError(code, `No frame came from ${what} in ${timeout} ms. ${why}`, { cause });
  }
}
