import { EventEmitter } from 'node:events';
import { basename } from 'node:path';
import { checkChoice, checkInteger, checkList, checkTimeout } from '../base/check.js';
import { asError, FramewireError, invalid } from '../base/errors.js';
import { ShortList } from '../base/short-list.js';
import { plural, quote } from '../base/text.js';
import { type WaitOptions, Waiters } from '../base/waiters.js';
import { type MemoryKind, sameDescription, type StreamDescription } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { type Address, parseAddress } from './address.js';
import { HostConnection, type HostConnectionEvents, type RemoteFrame } from './host-connection.js';
import * as wire from './protocol.js';

/** A wait shorter than this takes the frame that is here, as a fresher one might not arrive in time. */
const REFRESH_MS = 50;
/** Waiting this long with every lease in hand is taken for a forgotten `release`. */
const STUCK_MS = 5000;
/** `nextSync` blocks for no longer at a time, so that its worker thread can be terminated. */
const BLOCK_MS = 500;

export interface ConnectOptions {
  /** Shown in the host's status: up to 64 bytes. The default is the program's file name. */
  name?: string;
  /** The default is `latest`, and `queue` for H.264 and H.265. */
  mode?: wire.Mode;
  /** The most frames to hold at once, from 1 to 32. The default is 2. */
  hold?: number;
  /** In `queue` mode, the most frames that wait in the host, up to 256. The default is 8; 64 for H.264 and H.265. */
  queue?: number;
  /** The kinds of descriptor that will do. The default is both. */
  memory?: readonly MemoryKind[];
  /** The DRM modifiers that will do. The default is linear only, `[0n]`. */
  modifiers?: readonly bigint[] | 'any';
  /** Milliseconds to wait for the host to appear. The default is 5000. A service may want `Infinity`. */
  timeout?: number;
  /** Whether to wait for a new host when this one goes. The default is true. */
  reconnect?: boolean;
  /** Aborts connecting. Later it closes the client, and waits fail with its reason. */
  signal?: AbortSignal;
  /** @internal Asks the host to pin its frames, so that they can be shared on. */
  relays?: true;
}

export interface ClientEvents {
  /** The stream has a new format. Each frame carries its own description as well. */
  format: [description: StreamDescription];
  /** The host has lost its camera, and is trying to get it back. */
  lost: [reason: string];
  back: [];
  /** The host has gone. `stopped` is an orderly exit. Frames that are held stay readable. */
  disconnect: [how: 'stopped' | 'failed' | 'crashed', message: string];
  /** A new host has answered. Its sequence numbers start again. */
  reconnect: [];
}

function helloFrom(options: ConnectOptions): wire.Hello {
  const program = basename(process.argv[1] ?? '');
  const { name = wire.isValidName(program) ? program : 'node', memory = wire.MEMORY_KINDS, modifiers = [0n] } = options;
  if (typeof name !== 'string' || !wire.isValidName(name)) {
    throw invalid(`The name must be 1 to ${wire.MAX_NAME_BYTES} bytes with no control characters, not ${quote(name)}.`);
  }
  const list = modifiers === 'any' ? [] : checkList('modifiers', modifiers, 1, wire.MAX_MODIFIERS);
  if (list.some((modifier) => typeof modifier !== 'bigint' || modifier !== BigInt.asUintN(64, modifier))) {
    throw invalid('modifiers must be unsigned 64-bit bigints, such as 0n for linear.');
  }
  return {
    role: 'consumer',
    name,
    mode: options.mode === undefined ? 'auto' : checkChoice('mode', options.mode, ['latest', 'queue']),
    hold: checkInteger('hold', options.hold ?? 2, 1, wire.MAX_HOLD),
    queue: options.queue === undefined ? 0 : checkInteger('queue', options.queue, 1, wire.MAX_QUEUE),
    memory: checkList('memory', memory, 1, 2).map((kind) => checkChoice('memory', kind, wire.MEMORY_KINDS)),
    modifiers: list,
    relays: options.relays,
  };
}

/** A consumer's connection to a host. */
export interface Client extends EventEmitter<ClientEvents>, AsyncIterable<Frame>, AsyncDisposable, Disposable {
  /** The stream's format. Undefined only while a host has yet to say. */
  readonly description: StreamDescription | undefined;
  /** How many published frames this client has not returned, between its first frame and its latest. */
  readonly skipped: number;
  /** The most frames that it may hold at once. */
  readonly hold: number;
  /** The next frame, which the caller must release. Null when the stream has ended or the client is closed. */
  next(options?: WaitOptions): Promise<Frame | null>;
  /**
   * As `next`, but it blocks the thread, which is quicker. Timers, I/O and signal listeners do not run meanwhile.
   * It cannot wait for a new host: it throws `DISCONNECTED`, and `next` then can.
   */
  nextSync(options?: Pick<WaitOptions, 'timeout'>): Frame | null;
  /** Disconnects, and releases every frame that is still held. Safe to call twice. */
  close(): void;
  /** @internal The frames that it has not released. */
  readonly holding: number;
  /** @internal From now on it gives each frame back as it arrives, and waits for no new host. */
  decline(): void;
}

class Consumer extends EventEmitter<ClientEvents> implements Client {
  description: StreamDescription | undefined;
  skipped = 0;
  readonly #address: Address;
  readonly #hello: wire.Hello;
  readonly #options: ConnectOptions;
  readonly #closing = new AbortController();
  readonly #waiters = new Waiters<Frame | null>((timeout) => this.#timedOut(timeout));
  /** Frames that have arrived, and that `next` has not returned. */
  readonly #ready = new ShortList<RemoteFrame>();
  /** Links to earlier hosts, with frames that are still held. */
  #oldLinks: HostConnection[] = [];
  #link: HostConnection;
  /** What `next` gives once no frame is left. */
  #outcome: Error | null | undefined;
  /** Why no frames are coming, if that is known. */
  #trouble: string | undefined;
  #lost = false;
  /** In `latest` mode: frames older than this had been overtaken when the program asked for one. */
  #wanted: number | undefined;
  #lastSequence: number | undefined;
  /** The host's running total of lost frames, as of that frame. */
  #lastLost = 0;
  #declining = false;
  #needsKeyframe = false;
  #lastKeyframe = 0;
  #stuckTimer: NodeJS.Timeout | 'warned' | undefined;

  constructor(address: Address, hello: wire.Hello, options: ConnectOptions, link: HostConnection) {
    super();
    this.#address = address;
    this.#hello = hello;
    this.#options = options;
    this.#link = link;
    this.description = link.description;
    link.start(this.#ready, this.#linkEvents, this.#serve);
    options.signal?.addEventListener('abort', this.#onAbort);
    if (options.signal?.aborted) this.#onAbort();
  }

  get hold(): number {
    return this.#hello.hold;
  }

  get holding(): number {
    return [...this.#oldLinks, this.#link].reduce((total, { frames }) => total + frames.length, 0);
  }

  decline(): void {
    this.#declining = true;
    this.#link.read(0);
    this.#serve();
  }

  next(options: WaitOptions = {}): Promise<Frame | null> {
    return this.#asking(this.#waiters.wait(options), options.timeout ?? Infinity);
  }

  nextSync({ timeout = Infinity }: Pick<WaitOptions, 'timeout'> = {}): Frame | null {
    if (this.#waiters.size > 0) throw invalid('nextSync cannot be called while a call of next is waiting. Await it.');
    const deadline = checkTimeout('timeout', timeout) === Infinity ? Infinity : performance.now() + timeout;
    this.#ask(timeout);
    for (let left = timeout; ; left = deadline === Infinity ? Infinity : deadline - performance.now()) {
      const frame = this.#take();
      if (frame) return frame;
      if (this.#outcome) throw this.#outcome;
      if (this.#outcome === null) return null;
      if (!this.#link.live) {
        throw new FramewireError('DISCONNECTED', `${this.#trouble} Await next() to wait for a new host.`);
      }
      if (left <= 0) throw this.#timedOut(timeout);
      // Nothing can release a frame while the thread is blocked.
      if (this.#link.frames.length >= this.#hello.hold) throw this.#timedOut(0);
      this.#link.read(Math.ceil(Math.min(left, BLOCK_MS)));
    }
  }

  close(): void {
    this.#shutDown(null);
  }

  [Symbol.asyncIterator](): AsyncIterator<Frame> {
    return { next: () => this.#asking(this.#waiters.step(), Infinity) };
  }

  [Symbol.dispose](): void {
    this.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    this.close();
    return Promise.resolve();
  }

  /** Serves a call that has just begun to wait, if it can. */
  #asking<T>(answer: T, timeout: number): T {
    this.#ask(timeout);
    if (this.#ready.length > 0 || this.#outcome !== undefined) this.#serve();
    if (this.#link.frames.length > 0 && this.#isStuck())
      this.#stuckTimer ??= setTimeout(this.#warnIfStuck.bind(this, this.#lastSequence), STUCK_MS).unref();
    return answer;
  }

  /** Notes what the newest frame is, as the program asks for one. */
  #ask(timeout: number): void {
    const hurried = timeout < REFRESH_MS;
    this.#wanted = hurried || !this.#link.live ? undefined : this.#link.words[wire.PAGE_NEWEST];
    // When not hurried, reading is left to the event loop, so that a slow reader does not starve its own timers and
    // signals.
    if (hurried) this.#link.read(0);
  }

  #isStuck(): boolean {
    return this.#waiters.size > 0 && this.#link.frames.length - this.#ready.length >= this.#hello.hold;
  }

  readonly #onAbort = (): void => this.#shutDown(asError(this.#options.signal?.reason));

  readonly #linkEvents: HostConnectionEvents = {
    format: (description) => {
      if (sameDescription(this.description, description)) return;
      this.description = description;
      this.emit('format', description);
    },
    source: (lost) => {
      this.#trouble = lost && `The host has lost its source: ${lost}`;
      if (this.#lost === (lost !== undefined)) return;
      this.#lost = lost !== undefined;
      if (lost === undefined) this.emit('back');
      else this.emit('lost', lost);
    },
    over: (outcome) => {
      if (outcome instanceof Error) this.#outcome = outcome;
      else if (outcome.ending === 'finished') this.#outcome = null;
      else this.#onDisconnect(outcome.ending, outcome.text);
    },
  };

  readonly #serve = (): void => {
    if (this.#declining) this.#discardReady();
    while (this.#waiters.size > 0) {
      const frame = this.#take();
      if (frame) this.#waiters.resolveFirst(frame);
      else if (this.#outcome) return this.#waiters.rejectAll(this.#outcome);
      else return this.#outcome === null ? this.#waiters.resolveAll(null) : undefined;
    }
  };

  #take(): RemoteFrame | undefined {
    for (let frame; (frame = this.#ready.take());) {
      const { sequence, keyframe, description } = frame.info;
      const overtaken = this.#ready.length > 0 || (((this.#wanted ?? sequence) - sequence) | 0) > 0;
      if (frame.wasTaken() || (overtaken && this.#skipsOvertaken(description)) || (!keyframe && this.#undecodable)) {
        this.#discard(frame);
        continue;
      }
      const skipped = sequence - (this.#lastSequence ?? sequence - 1) - 1;
      const lostByHost = this.#lastSequence === undefined ? 0 : (frame.info.lost - this.#lastLost) >>> 0;
      this.#lastLost = frame.info.lost;
      frame.info.lost = skipped + lostByHost;
      this.skipped += skipped;
      this.#lastSequence = sequence;
      this.#needsKeyframe = false;
      if (keyframe) this.#lastKeyframe = sequence;
      return frame;
    }
    return undefined;
  }

  /** Whether a frame since the last keyframe was skipped, or was revoked in the program's hands. */
  get #undecodable(): boolean {
    return this.#needsKeyframe || this.#link.lastRevoked >= this.#lastKeyframe;
  }

  /** Giving an overtaken frame back makes room, and the host then sends its newest at once. */
  #skipsOvertaken(description: StreamDescription): boolean {
    if (this.#ready.length === 0 && !this.#link.live) return false;
    return !description.interFrame && wire.effectiveMode(this.#hello.mode, description) !== 'queue';
  }

  #discard(frame: RemoteFrame): void {
    this.#needsKeyframe = true;
    frame.unread = true;
    frame.release();
  }

  #discardReady(): void {
    for (let frame; (frame = this.#ready.take());) this.#discard(frame);
  }

  #onDisconnect(how: 'stopped' | 'failed' | 'crashed', text: string): void {
    const what = { stopped: 'has stopped.', failed: `has failed: ${text}`, crashed: 'has gone without a word.' }[how];
    const message = `The host at ${quote(this.#address.text)} ${what}`;
    this.#trouble = message;
    if (!this.#declining && (this.#options.reconnect ?? true)) void this.#reconnect();
    else this.#outcome = how === 'stopped' ? null : new FramewireError('DISCONNECTED', `${message} Check its log.`);
    this.emit('disconnect', how, message);
  }

  async #reconnect(): Promise<void> {
    const { signal } = this.#closing;
    let link: HostConnection;
    try {
      link = await HostConnection.open(this.#address, this.#hello, { host: Infinity, answer: Infinity, signal });
    } catch (error) {
      if (!signal.aborted) this.#outcome = asError(error);
      return this.#serve();
    }
    if (signal.aborted) return link.stop();
    this.#discardReady();
    this.#oldLinks = [...this.#oldLinks, this.#link].filter((old) => old.frames.length > 0);
    this.#link = link;
    this.#wanted = this.#lastSequence = undefined;
    link.start(this.#ready, this.#linkEvents, this.#serve);
    this.emit('reconnect');
    this.#linkEvents.source(undefined);
    if (link.description) this.#linkEvents.format(link.description);
  }

  #shutDown(outcome: Error | null): void {
    if (this.#closing.signal.aborted) return;
    this.#closing.abort();
    this.#outcome = outcome;
    this.#options.signal?.removeEventListener('abort', this.#onAbort);
    if (this.#stuckTimer !== 'warned') clearTimeout(this.#stuckTimer);
    this.#discardReady();
    for (const link of [...this.#oldLinks.splice(0), this.#link]) {
      link.stop();
      for (const frame of link.frames.toArray()) frame.forfeit();
    }
    this.#serve();
  }

  #stuckAdvice(): string {
    return `This client holds its limit of ${plural(this.#hello.hold, 'frame')}. Release one, or raise "hold".`;
  }

  #timedOut(timeout: number): FramewireError {
    const full = this.#link.frames.length >= this.#hello.hold ? this.#stuckAdvice() : undefined;
    const why = this.#trouble ?? full ?? 'The host is up but publishes nothing. "framewire status" shows its state.';
    return new FramewireError('TIMEOUT', `No frame from ${quote(this.#address.text)} in ${timeout} ms. ${why}`);
  }

  #warnIfStuck(sequence: number | undefined): void {
    const stuck = this.#isStuck() && this.#lastSequence === sequence;
    this.#stuckTimer = stuck ? 'warned' : undefined;
    if (stuck) process.emitWarning(`Framewire is waiting for a frame in vain. ${this.#stuckAdvice()}`);
  }
}

/** Connects to the host at a path, at an abstract `@name`, or else at the default socket. */
export async function connect(path?: string, options: ConnectOptions = {}): Promise<Client> {
  const address = parseAddress(path);
  const hello = helloFrom(options);
  const timeout = checkTimeout('timeout', options.timeout ?? 5000);
  const timeouts = { host: timeout, answer: Math.max(timeout, 1000), signal: options.signal };
  return new Consumer(address, hello, options, await HostConnection.open(address, hello, timeouts));
}
