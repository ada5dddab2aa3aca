import { EventEmitter } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { checkInteger, checkTimeout } from '../base/check.js';
import { causeOf, FramewireError } from '../base/errors.js';
import type { StreamDescription } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { millisecondsSince, now } from '../media/time.js';
import { LocalFrame } from '../memory/local-frame.js';
import { Stream } from '../memory/stream.js';
import { type PeerCredentials, native, type Socket } from '../native/addon.js';
import {
  core,
  deliverSoon,
  freeHandle,
  type Handle,
  keepAlive,
  listenTo,
  type Rate,
  type SocketFigures,
} from '../native/core.js';
import { type AccessOptions, resolveAccess } from './access.js';
import { type Address, parseAddress } from './address.js';
import { Binding } from './binding.js';
import { Listener } from './listener.js';
import { type Ending, ENDINGS, type Hello, memoryMask, MODES } from './protocol.js';
import { type ConsumerStatus, type HostStatus, sendDocument } from './status.js';

export const MAX_CONSUMERS = 4096;
/** At most this many warnings a minute, so that a bad peer cannot fill the log. */
const WARNINGS_PER_MINUTE = 20;

export interface HostOptions extends AccessOptions {
  /** The stream to describe to consumers before its first frame: `pool.description` or `camera.description`. */
  description?: StreamDescription;
  /** The default is 256. */
  maxConsumers?: number;
  /** Adds the program's own figures to the status, under `details`. The result must suit `JSON.stringify`. */
  details?: () => Record<string, unknown>;
}

export interface HostEvents {
  join: [consumer: ConsumerStatus];
  leave: [consumer: ConsumerStatus];
  /** A consumer of an H.264 or H.265 stream has begun to wait for a keyframe. */
  keyframe: [];
  /** A peer was refused, or a lease was revoked. The host carries on. */
  warning: [message: string];
}

/** A connection that the sharing core has taken over. */
interface Consumer {
  readonly handle: Handle;
  readonly identity: Pick<ConsumerStatus, 'name' | 'pid' | 'uid' | 'hold'>;
  /** Whether this consumer has been sent its last message. */
  finished: boolean;
}

/**
 * Hands frames to consumers in other processes, by the five lease rules. It never touches pixels.
 * This class listens and decides who may join. From there on the sharing core serves each consumer.
 */
export class Host extends EventEmitter<HostEvents> implements Disposable {
  /** The socket that consumers connect to. */
  readonly path: string;
  readonly #options: HostOptions;
  readonly #maxConsumers: number;
  readonly #listener: Listener;
  readonly #socket: Handle;
  readonly #consumers = new Set<Consumer>();
  readonly #started = now();
  readonly #letProcessEnd: () => void;
  /** The stream that `publish` feeds. Consumers get this stream too, until `link` connects them to another. */
  #own: Stream | undefined;
  #linked: Stream | undefined;
  #description: StreamDescription | undefined;
  #lostReason: string | undefined;
  #warnings = { since: now(), count: 0 };
  #ended = false;
  #draining: { promise: Promise<void>; done(): void } | undefined;
  /** The socket's final figures, kept after it has been closed. */
  #last: SocketFigures | undefined;

  private constructor(address: Address, options: HostOptions) {
    super();
    this.path = address.text;
    this.#options = options;
    this.#maxConsumers = checkInteger('maxConsumers', options.maxConsumers ?? 256, 1, MAX_CONSUMERS);
    const access = resolveAccess(options, address);
    this.#socket = core().newSocket();
    try {
      if (options.description) this.#ownStream().setFormat(options.description);
      this.#listener = new Listener(new Binding(address, access), access, {
        hello: (socket, peer, hello) => this.#admit(socket, peer, hello),
        warning: (message) => this.#warn(message),
      });
    } catch (error) {
      freeHandle(this.#socket);
      this.#own?.close();
      throw error;
    }
    listenTo(this.#socket, () => queueMicrotask(() => this.emit('keyframe')));
    this.#letProcessEnd = keepAlive();
  }

  /** Starts to serve a path, an abstract `@name`, or else the default socket. */
  static listen(path?: string, options: HostOptions = {}): Promise<Host> {
    return new Promise((resolve) => resolve(new Host(parseAddress(path), options)));
  }

  /** The number of consumers that are connected. */
  get consumers(): number {
    return this.#consumers.size;
  }

  /**
   * Offers a frame to every consumer, without waiting for any, and returns its sequence number.
   * The caller still has to release the frame. A frame of a new format announces that format.
   */
  publish(frame: Frame): number {
    this.#requireOpen();
    const pinned = LocalFrame.pin(frame);
    try {
      // Consumers hear that the source is back before they hear of a new format.
      if (this.#lostReason !== undefined) this.sourceBack();
      return this.#ownStream().publish(pinned);
    } finally {
      pinned.release();
    }
  }

  /**
   * For a run that is to lose no frame: resolves when every consumer has room for one. Await it before each `publish`.
   * From the first call on, the stream is unpaced.
   */
  async ready(): Promise<void> {
    if (this.open) (this.#linked ?? this.#ownStream()).markUnpaced();
    // The sharing core has no event for this, as it spares the event loop every frame's wake.
    while (this.open && this.#figures().backlog > 1) await sleep(1);
  }

  /** Tells consumers of a new format ahead of its first frame. */
  announce(description: StreamDescription): void {
    this.#requireOpen();
    this.#ownStream().setFormat(description);
  }

  /** Tells consumers that no frames are coming for now, and why. The next frame tells them that it is back. */
  sourceLost(reason: string): void {
    this.#requireOpen();
    core().setLost(this.#socket, (this.#lostReason = reason));
  }

  /** @internal Says that the source is no longer lost, though no frame has come. */
  sourceBack(): void {
    if (!this.#last) core().setLost(this.#socket, (this.#lostReason = undefined));
  }

  /** @internal Shares a stream that others publish to, or none, until the next call of `publish` or `announce`. */
  link(stream: Stream | undefined): void {
    if (this.#last || stream === this.#linked) return;
    this.#description = this.#linked?.description ?? this.#description;
    this.#linked = stream;
    core().link(this.#socket, stream && !stream.closed ? stream.handle : 0);
  }

  /** @internal */
  get open(): boolean {
    return !this.#ended;
  }

  /** @internal Why nobody can connect for now, if that is so. */
  trouble(): string | undefined {
    return this.#listener.binding.trouble;
  }

  /** @internal The rate of the frames that were published while the host had a consumer. */
  rate(): Rate {
    return this.#figures().rate;
  }

  /** @internal The consumers alone, for a `details` callback, which cannot call `status`. */
  consumerStatus(): ConsumerStatus[] {
    return [...this.#consumers].map(statusOf).flatMap(({ left, status }) => (left ? [] : [status]));
  }

  status(): HostStatus {
    const { lost, published } = this.#figures();
    return {
      socket: this.path,
      pid: process.pid,
      uptimeMs: Math.round(millisecondsSince(this.#started)),
      description: this.#linked?.description ?? this.#description,
      lost: lost ? this.#lostReason : undefined,
      published,
      consumers: this.consumerStatus(),
      details: this.#options.details?.(),
    };
  }

  /**
   * Ends the stream, and closes. Consumers get up to `timeout` milliseconds (default 2000) to take the frames that
   * wait for them. Then their loops end; or with an `error` they hear its message, and reconnect.
   */
  async end({ error, timeout = 2000 }: { error?: Error; timeout?: number } = {}): Promise<void> {
    checkTimeout('timeout', timeout);
    if (this.#last || this.#draining) return this.#draining?.promise;
    const timer = timeout === Infinity ? undefined : setTimeout(() => this.close(), timeout);
    let done = (): void => undefined;
    const promise = new Promise<void>((resolve) => (done = resolve)).then(() => clearTimeout(timer));
    this.#draining = { promise, done };
    this.#endStream(error ? 'failed' : 'finished', error?.message ?? '');
    this.#closeIfDrained();
    return promise;
  }

  /** Stops at once. Consumers keep the frames that they hold, and wait for a new host. Safe to call twice. */
  close(): void {
    if (this.#last) return;
    this.#endStream('stopped', '');
    this.#last = this.#figures();
    freeHandle(this.#socket);
    for (const consumer of this.#consumers) this.#remove(consumer);
    this.#own?.close();
    this.#letProcessEnd();
    // Buffers that the consumers had are returned to their owners.
    deliverSoon();
    this.#draining?.done();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #figures(): SocketFigures {
    return this.#last ?? core().readSocket(this.#socket);
  }

  #ownStream(): Stream {
    this.link((this.#own ??= new Stream()));
    return this.#own;
  }

  #requireOpen(): void {
    if (this.#ended) throw new FramewireError('CLOSED', 'The host is closed. Call Host.listen again.');
  }

  #endStream(ending: Ending, text: string): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#listener.close();
    core().end(this.#socket, ENDINGS.indexOf(ending), text);
  }

  #closeIfDrained(): void {
    if (this.#draining && [...this.#consumers].every(({ finished }) => finished)) this.close();
  }

  #admit(socket: Socket, peer: PeerCredentials, hello: Hello): void {
    if (hello.role === 'status') {
      sendDocument(socket, () => this.status()).catch((error: unknown) => {
        this.#warn(`Cannot answer a request for the status: ${causeOf(error)}`);
      });
      return;
    }
    if (this.#consumers.size >= this.#maxConsumers) {
      const full = `the host has its limit of ${this.#maxConsumers} consumers. Stop one, or raise the limit.`;
      return this.#listener.refuse(socket, peer, 'full', full);
    }
    const { name, hold, queue } = hello;
    const accepted = { memory: memoryMask(hello.memory), modifiers: BigUint64Array.from(hello.modifiers) };
    const policy = { mode: MODES.indexOf(hello.mode), hold, queue, ...accepted, relays: hello.relays === true };
    const fd = socket.detach();
    let handle: Handle | string;
    try {
      handle = core().adopt(this.#socket, fd, policy, `"${name}" (pid ${peer.pid})`);
    } catch {
      // Usually the peer has gone already. If it has not, it will connect again.
      return native().closeFd(fd);
    }
    if (typeof handle === 'string')
      return this.#listener.refuse(new (native().Socket)(fd), peer, 'incompatible', handle);

    const consumer = { handle, identity: { name, pid: peer.pid, uid: peer.uid, hold }, finished: false };
    this.#consumers.add(consumer);
    listenTo(handle, (event, text) => {
      if (event === 'warning') return this.#warn(text);
      consumer.finished = true;
      if (event === 'left') this.#remove(consumer);
      this.#closeIfDrained();
    });
    this.#later('join', consumer);
  }

  #remove(consumer: Consumer): void {
    this.#later('leave', consumer);
    this.#consumers.delete(consumer);
    freeHandle(consumer.handle);
  }

  #warn(message: string): void {
    if (millisecondsSince(this.#warnings.since) > 60_000) this.#warnings = { since: now(), count: 0 };
    const count = ++this.#warnings.count;
    if (count > WARNINGS_PER_MINUTE) return;
    const last = count === WARNINGS_PER_MINUTE ? ' Further warnings are dropped for up to a minute.' : '';
    queueMicrotask(() => this.emit('warning', message + last));
  }

  /** Listeners run once the host is between operations, so that they may call anything. */
  #later(event: 'join' | 'leave', consumer: Consumer): void {
    const { status } = statusOf(consumer);
    queueMicrotask(() => this.emit(event, status));
  }
}

function statusOf({ handle, identity }: Consumer): { left: boolean; status: ConsumerStatus } {
  const { left, mode, ...counts } = core().readConsumer(handle);
  const { name, pid, uid, hold } = identity;
  return { left, status: { name, pid, uid, mode: MODES[mode] === 'queue' ? 'queue' : 'latest', hold, ...counts } };
}
