import { EventEmitter } from 'node:events';
import { checkInteger, checkTimeout } from '../base/check.js';
import { causeOf, FramewireError } from '../base/errors.js';
import { sameDescription, type StreamDescription } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { millisecondsSince, now } from '../media/time.js';
import { LocalFrame } from '../memory/buffer-frame.js';
import type { Upcoming } from '../memory/dispatch.js';
import type { Loan } from '../memory/loan.js';
import type { Credentials, Region, Socket } from '../native/addon.js';
import { type AccessOptions, resolveAccess } from './access.js';
import { type Address, parseAddress } from './address.js';
import { AdvancePost } from './advance-post.js';
import { bindHost } from './binding.js';
import { FanOut } from './fan-out.js';
import { encodeFrame } from './hot-messages.js';
import { Ledger, Publication } from './ledger.js';
import { encodeNotice, encodeWelcome, type Ending, ENDINGS, type Hello, Type } from './protocol.js';
import { Reception } from './reception.js';
import { type HostStatus, sendDocument } from './status.js';
import { type ConsumerStatus, incompatibility, type Stream, Subscriber } from './subscriber.js';

export const MAX_CONSUMERS = 4096;
/** After a whole interval of this length without a frame, releases are read as they arrive. */
const IDLE_MS = 1000;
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

/** Hands frames to consumers in other processes, by the five lease rules. It never touches pixels. */
export class Host extends EventEmitter<HostEvents> implements Disposable {
  /** The socket that consumers connect to. */
  readonly path: string;
  readonly #options: HostOptions;
  readonly #maxConsumers: number;
  readonly #reception: Reception;
  readonly #ledger: Ledger;
  readonly #stream: Stream;
  readonly #fanOut = new FanOut();
  readonly #started = now();
  readonly #post: AdvancePost;
  /** A frame that a courier has sent, and that `publish` has yet to be given. */
  #sentAhead: Loan | undefined;
  #idleTimer: NodeJS.Timeout | undefined;
  #warnings = { since: now(), count: 0 };
  #keyframeAsked = false;
  #ending: { promise: Promise<void>; done(): void } | undefined;
  #closed = false;

  private constructor(address: Address, options: HostOptions, page: Region) {
    super();
    this.path = address.text;
    this.#options = options;
    this.#maxConsumers = checkInteger('maxConsumers', options.maxConsumers ?? 256, 1, MAX_CONSUMERS);
    const access = resolveAccess(options, address);
    this.#reception = new Reception(bindHost(address, access), access, {
      hello: (socket, peer, hello) => this.#admit(socket, peer, hello),
      warning: (message) => this.#warn(message),
    });
    this.#ledger = new Ledger(page, {
      collect: () => this.#subscribers.forEach((subscriber) => subscriber.collect()),
      revoked: (frame) => this.#subscribers.map((subscriber) => subscriber.revoke(frame)).includes(true),
      retired: (slot) => this.#subscribers.forEach((subscriber) => subscriber.retire(slot)),
    });
    this.#post = new AdvancePost(this.#ledger, this.#fanOut, (publication) => {
      this.#sentAhead = publication.loan;
      this.#settle(publication);
    });
    this.#stream = {
      description: options.description,
      lost: undefined,
      farewell: undefined,
      attentive: true,
      recall: () => this.#post.recall(),
      left: (subscriber) => {
        this.#fanOut.delete(subscriber);
        this.#later('leave', subscriber.status());
        this.#stream.finished();
      },
      finished: () => queueMicrotask(() => this.#closeIfDrained()),
      warning: (message) => this.#warn(message),
    };
  }

  /** Starts to serve a path, an abstract `@name`, or else the default socket. */
  static async listen(path?: string, options: HostOptions = {}): Promise<Host> {
    const address = parseAddress(path);
    const page = await Ledger.allocatePage();
    try {
      return new Host(address, options, page);
    } catch (error) {
      page.close();
      throw error;
    }
  }

  /** The number of consumers that are connected. */
  get consumers(): number {
    return this.#subscribers.length;
  }

  /**
   * Offers a frame to every consumer, without waiting for any, and returns its sequence number.
   * The caller still has to release the frame. A frame of a new format announces that format.
   */
  publish(frame: Frame): number {
    this.#post.recall();
    const published = now();
    this.#requireOpen();
    const loan = LocalFrame.share(frame);
    if (loan === this.#sentAhead) {
      this.#sentAhead = undefined;
      return this.#ledger.sequence - 1;
    }
    const stream = this.#stream;
    const { content } = loan;
    const { description } = content;
    if (!stream.description || !sameDescription(stream.description, description)) stream.description = description;
    const slot = this.#ledger.slotOf(content.buffer);
    const facts = this.#ledger.issue(slot, published);
    encodeFrame(facts, content);
    this.#fanOut.rush(slot, stream.description);
    this.#settle(new Publication(this.#ledger, loan, slot, facts, stream.description));
    return facts.sequence;
  }

  /**
   * @internal Leaves a frame's message with its source's courier, which sends it the moment that the frame arrives,
   * whatever this thread is doing. `publish` follows as ever, and serves the consumers that needed more than that.
   * Returns whether it has left one.
   */
  expect(upcoming: Upcoming): boolean {
    this.#post.recall();
    const { description, lost, farewell } = this.#stream;
    if (farewell || lost !== undefined || !description) return false;
    return sameDescription(description, upcoming.content.description) && this.#post.load(upcoming, description);
  }

  /** Tells consumers of a new format ahead of its first frame. */
  announce(description: StreamDescription): void {
    this.#requireOpen();
    if (!sameDescription(this.#stream.description, description)) this.#change({ description });
  }

  /** Tells consumers that no frames are coming for now, and why. The next frame tells them that it is back. */
  sourceLost(reason: string): void {
    this.#requireOpen();
    this.#change({ lost: reason });
  }

  /** @internal The consumers alone, for a `details` callback, which cannot call `status`. */
  consumerStatus(): ConsumerStatus[] {
    this.#ledger.events.collect();
    return this.#subscribers.map((subscriber) => subscriber.status());
  }

  status(): HostStatus {
    this.#post.recall();
    return {
      socket: this.path,
      pid: process.pid,
      uptimeMs: Math.round(millisecondsSince(this.#started)),
      description: this.#stream.description,
      lost: this.#stream.lost,
      published: this.#ledger.sequence,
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
    if (this.#closed || this.#ending) return this.#ending?.promise;
    const timer = timeout === Infinity ? undefined : setTimeout(() => this.close(), timeout);
    let done = (): void => undefined;
    const promise = new Promise<void>((resolve) => (done = resolve)).then(() => clearTimeout(timer));
    this.#ending = { promise, done };
    this.#sayFarewell(error ? 'failed' : 'finished', error?.message ?? '');
    this.#closeIfDrained();
    return promise;
  }

  /** Stops at once. Consumers keep the frames that they hold, and wait for a new host. Safe to call twice. */
  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    clearInterval(this.#idleTimer);
    this.#sayFarewell('stopped', '');
    this.#ledger.close();
    for (const subscriber of this.#subscribers) subscriber.dismiss();
    this.#ending?.done();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  get #subscribers(): readonly Subscriber[] {
    return this.#fanOut.subscribers;
  }

  /** As a rule everybody has the frame by now, and this is off their critical path. */
  #settle(publication: Publication): void {
    const { loan, description } = publication;
    this.#stream.lost = undefined;
    this.#stream.attentive = !loan.collected;
    this.#fanOut.settle(publication);
    if (description.interFrame) this.#askForKeyframe(loan.content.keyframe);
    publication.release();
    if (!this.#idleTimer) this.#watchForIdleness();
  }

  /** It compares counts, as restarting a timer for each frame would cost a good part of publishing it. */
  #watchForIdleness(): void {
    let seen = this.#ledger.sequence;
    const check = (): void => {
      this.#post.catchUp();
      if (seen !== (seen = this.#ledger.sequence)) return;
      clearInterval(this.#idleTimer);
      this.#idleTimer = undefined;
      this.#change({ attentive: true });
    };
    this.#idleTimer = setInterval(check, IDLE_MS).unref();
  }

  #requireOpen(): void {
    if (this.#stream.farewell) throw new FramewireError('CLOSED', 'The host is closed. Call Host.listen again.');
  }

  #change(state: Partial<Stream>): void {
    this.#post.recall();
    Object.assign(this.#stream, state);
    for (const subscriber of this.#subscribers) subscriber.update();
  }

  #sayFarewell(ending: Ending, text: string): void {
    if (this.#stream.farewell) return;
    this.#reception.close();
    this.#change({ farewell: encodeNotice(Type.end, ENDINGS, ending, text), attentive: true });
  }

  #closeIfDrained(): void {
    if (this.#ending && this.#subscribers.every((subscriber) => subscriber.finished)) this.close();
  }

  #admit(socket: Socket, peer: Credentials, hello: Hello): void {
    if (hello.role === 'status') {
      sendDocument(socket, () => this.status()).catch((error: unknown) => {
        this.#warn(`Cannot answer a request for the status: ${causeOf(error)}`);
      });
      return;
    }
    const { description } = this.#stream;
    const why = description && incompatibility(hello, description);
    if (why) return this.#reception.refuse(socket, peer, 'incompatible', why);
    if (this.#subscribers.length >= this.#maxConsumers) {
      const full = `the host has its limit of ${this.#maxConsumers} consumers. Stop one, or raise the limit.`;
      return this.#reception.refuse(socket, peer, 'full', full);
    }
    if (socket.send(encodeWelcome(description !== undefined), [this.#ledger.page.fd]) !== 0) return socket.close();
    const subscriber = new Subscriber(socket, peer, hello, this.#stream);
    this.#post.recall();
    this.#fanOut.add(subscriber);
    this.#later('join', subscriber.status());
    subscriber.update();
    if (description?.interFrame) this.#askForKeyframe(false);
  }

  /** Asks once for each keyframe, and not for a consumer that has no room for one. */
  #askForKeyframe(justHadOne: boolean): void {
    if (justHadOne) this.#keyframeAsked = false;
    if (this.#keyframeAsked || !this.#subscribers.some((subscriber) => subscriber.wantsKeyframe)) return;
    this.#keyframeAsked = true;
    queueMicrotask(() => this.emit('keyframe'));
  }

  #warn(message: string): void {
    if (millisecondsSince(this.#warnings.since) > 60_000) this.#warnings = { since: now(), count: 0 };
    const count = ++this.#warnings.count;
    if (count > WARNINGS_PER_MINUTE) return;
    const last = count === WARNINGS_PER_MINUTE ? ' Further warnings are dropped for up to a minute.' : '';
    queueMicrotask(() => this.emit('warning', message + last));
  }

  /** Listeners run once the host is between operations, so that they may call anything. */
  #later(event: 'join' | 'leave', consumer: ConsumerStatus): void {
    queueMicrotask(() => this.emit(event, consumer));
  }
}
