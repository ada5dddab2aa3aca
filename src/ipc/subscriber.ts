// One consumer, as its host sees it.
import { asError, EAGAIN, ECONNRESET, EPIPE } from '../base/errors.js';
import { removeAt } from '../base/lists.js';
import { type StreamDescription, summarize } from '../media/description.js';
import { millisecondsSince } from '../media/time.js';
import { type Credentials, DISCONNECT, READABLE, type Socket, WRITABLE } from '../native/addon.js';
import { type Exchange, Reply, WITHHELD } from '../native/prepared.js';
import { Backlog } from './backlog.js';
import { encodeRefusal, readMessage, whyNoMessage } from './channel.js';
import { decodeRelease, decodeReleaseAt, type Release } from './hot-messages.js';
import type { Publication, Slot } from './ledger.js';
import {
  effectiveMode,
  encodeFormat,
  encodeNotice,
  encodeNumber,
  type Hello,
  malformed,
  type Mode,
  SOURCE_STATES,
  Type,
} from './protocol.js';

const DEFAULT_QUEUE = { raw: 8, interFrame: 64 };
/** A send that fails for want of kernel resources is tried again after this long. */
const RETRY_MS = 100;

/** A snapshot of one consumer. */
export interface ConsumerStatus {
  name: string;
  /** 0 for a process in a PID namespace that the host cannot see into. */
  pid: number;
  uid: number;
  mode: Mode;
  /** The most frames that it may hold. */
  hold: number;
  /** Frames that it was given. */
  frames: number;
  /** Frames that it missed. */
  skipped: number;
  /** Leases that were taken back from it. */
  revoked: number;
  /** Frames that wait in the host for it. */
  queued: number;
  /** The frames that it has not released, oldest first. The age counts from publishing. */
  held: { sequence: number; ageMs: number; revoked: boolean }[];
}

/** The state that every consumer is brought up to, and what a consumer reports back. */
export interface Stream {
  description: StreamDescription | undefined;
  /** Why the source is lost, while it is. */
  lost: string | undefined;
  /** The END message, once the stream is over. */
  farewell: Buffer | undefined;
  /** Whether releases are read as they arrive, and not when the next frame is published. */
  attentive: boolean;
  /** Takes the lanes back from a courier, and does the bookkeeping if that has used them. */
  recall(): void;
  left(subscriber: Subscriber): void;
  /** The consumer has been sent its last message. */
  finished(): void;
  warning(message: string): void;
}

/** Why a consumer cannot take a stream, if it cannot. */
export function incompatibility(hello: Hello, description: StreamDescription): string | undefined {
  const { memory, modifier } = description;
  const hex = (value: bigint): string => `0x${value.toString(16)}`;
  if (hello.memory.includes(memory) && (hello.modifiers.length === 0 || hello.modifiers.includes(modifier))) {
    return undefined;
  }
  return (
    `the host offers ${summarize(description)} in ${memory} memory with modifier ${hex(modifier)}, and the consumer ` +
    `does not accept that ${hello.memory.includes(memory) ? 'modifier' : 'memory'}. Change one of the two.`
  );
}

/**
 * Nothing is buffered for a consumer but its backlog. All else is state that it is told when its socket has room,
 * so a stopped consumer costs the same however long it is stopped.
 */
export class Subscriber {
  readonly backlog = new Backlog();
  /** True once it has been sent END or REFUSED. Its leases last until it releases them or leaves. */
  finished = false;
  readonly #socket: Socket;
  readonly #peer: Credentials;
  readonly #hello: Hello;
  readonly #stream: Stream;
  readonly #leases: Publication[] = [];
  /** By id. */
  readonly #knownSlots: (Slot | undefined)[] = [];
  readonly #retiredIds: number[] = [];
  #knownFormat: StreamDescription | undefined;
  #knownLost = false;
  #blocked: 'full' | NodeJS.Timeout | undefined;
  /** Its lane in the exchange that is under way, or -1. While it has one, a courier may be using its socket. */
  #lane = -1;
  #watching = 0;
  #closed = false;
  #frames = 0;
  #revoked = 0;

  constructor(socket: Socket, peer: Credentials, hello: Hello, stream: Stream) {
    this.#socket = socket;
    this.#peer = peer;
    this.#hello = hello;
    this.#stream = stream;
    socket.onEvents((events) => this.#onEvents(events));
  }

  get label(): string {
    return `"${this.#hello.name}" (pid ${this.#peer.pid})`;
  }

  get wantsKeyframe(): boolean {
    return this.backlog.needsKeyframe && !this.finished && this.#leases.length < this.#hello.hold;
  }

  /** Takes a lane, if the frame's message is all that this consumer needs. At its hold limit it has to release first. */
  board(slot: Slot, description: StreamDescription, exchange: Exchange, lane: number): boolean {
    if (!this.#isReadyFor(description) || this.#knownSlots[slot.id] !== slot) return false;
    const held = this.#leases.length;
    const reply = held >= this.#hello.hold ? Reply.first : held > 0 ? Reply.after : Reply.none;
    exchange.setLane((this.#lane = lane), this.#socket.fd, reply);
    return true;
  }

  /** Whether it has a lane, holds that frame and no other, and needs no BUFFER for any of those slots. */
  keepsUp(frame: Publication, slots: readonly Slot[]): boolean {
    const alone = this.#lane >= 0 && this.#leases.length === 1 && this.#leases[0] === frame;
    return alone && slots.every((slot) => this.#knownSlots[slot.id] === slot);
  }

  /** Counts frames of a lap. */
  passed(frames: number): void {
    this.#frames += frames;
  }

  alight(): void {
    this.#lane = -1;
  }

  offerUnlessBoarded(frame: Publication): void {
    if (this.#lane >= 0 || this.finished) return;
    const { hold } = this.#hello;
    if (this.#leases.length >= hold) this.collect();
    if (this.#leases.length < hold && this.#isReadyFor(frame.description) && this.#sendFrame(frame)) frame.retain();
    else this.#enqueue(frame);
  }

  /** Does the bookkeeping for a frame, once everybody has it. */
  settle(frame: Publication, exchange: Exchange): void {
    const lane = this.#lane;
    this.#lane = -1;
    if (lane < 0) {
      this.collect(1);
    } else if (exchange.sent(lane) === 0) {
      frame.retain();
      this.#lease(frame);
      if (this.#readReply(exchange, lane)) this.collect(1);
    } else {
      this.#readReply(exchange, lane);
      if (exchange.sent(lane) !== WITHHELD) this.#went(exchange.sent(lane));
      this.#enqueue(frame);
    }
    this.#watch();
  }

  /** Comes before any other use of the socket. */
  #reclaim(): void {
    if (this.#lane >= 0) this.#stream.recall();
  }

  #enqueue(frame: Publication): void {
    const { description } = frame;
    if (this.#closed) return;
    const queue = this.#hello.queue || DEFAULT_QUEUE[description.interFrame ? 'interFrame' : 'raw'];
    this.backlog.push(frame, effectiveMode(this.#hello.mode, description) === 'latest' ? 1 : queue);
    this.update();
  }

  /** Reads releases while more than `expected` leases are out, and sends what then fits. */
  collect(expected = 0): void {
    this.#reclaim();
    while (this.#leases.length > expected && this.#readOne());
    if (this.backlog.length > 0) this.update();
  }

  /** Sends all that the consumer does not know yet, as far as its socket and its hold limit allow. */
  update(): void {
    this.#reclaim();
    while (!this.#blocked && !this.finished && !this.#closed && this.#sendNext());
    this.#watch();
  }

  /** Whether nothing but a BUFFER has to go out ahead of a frame of this format. */
  #isReadyFor(description: StreamDescription): boolean {
    const { backlog } = this;
    if (this.#closed || this.finished || this.#blocked !== undefined || this.#knownLost) return false;
    if (backlog.length > 0 || backlog.needsKeyframe || this.#retiredIds.length > 0) return false;
    return description === this.#knownFormat;
  }

  #watch(): void {
    const reading = this.#stream.attentive || this.backlog.length > 0;
    const events = DISCONNECT | (reading ? READABLE : 0) | (this.#blocked === 'full' ? WRITABLE : 0);
    if (events !== this.#watching) this.#socket.watch((this.#watching = events));
  }

  /** Returns whether this consumer held the frame. */
  revoke(frame: Publication): boolean {
    this.backlog.drop(frame);
    if (!this.#leases.includes(frame)) return false;
    if (this.#revoked++ === 0) {
      this.#stream.warning(
        `Out of buffers, so frame ${frame.sequence} was taken back from ${this.label}. ` +
          'Have it release frames sooner, or raise the memory budget. The status counts further cases.',
      );
    }
    return true;
  }

  retire(slot: Slot): void {
    if (this.#knownSlots[slot.id] !== slot) return;
    this.#knownSlots[slot.id] = undefined;
    this.#retiredIds.push(slot.id);
    // The buffer may be closing from deep inside this very object.
    queueMicrotask(() => this.update());
  }

  status(): ConsumerStatus {
    const { name, mode, hold } = this.#hello;
    return {
      name,
      pid: this.#peer.pid,
      uid: this.#peer.uid,
      mode: effectiveMode(mode, this.#stream.description),
      hold,
      frames: this.#frames,
      skipped: this.backlog.skipped,
      revoked: this.#revoked,
      queued: this.backlog.length,
      held: this.#leases.map(({ facts: { sequence, published }, ended }) => ({
        sequence,
        ageMs: Math.round(millisecondsSince(published)),
        revoked: ended,
      })),
    };
  }

  /** For a host that is closing: the consumer may go on reading what it holds, so those buffers are never reused. */
  dismiss(): void {
    this.backlog.clear();
    this.update();
    this.collect();
    for (const lease of this.#leases) if (!lease.ended) lease.loan.abandon();
    this.#close();
  }

  #close(): void {
    if (this.#closed) return;
    this.#closed = true;
    if (this.#blocked !== 'full') clearTimeout(this.#blocked);
    this.#socket.close();
    this.backlog.clear();
    for (const lease of this.#leases.splice(0)) lease.release();
    this.#stream.left(this);
  }

  #onEvents(events: number): void {
    this.#reclaim();
    if (events & DISCONNECT) {
      // Its last releases say which frames it skipped. They are finite, as each has to end a lease.
      while (this.#readOne());
      return this.#close();
    }
    if (events & WRITABLE && this.#blocked === 'full') this.#blocked = undefined;
    if (events & READABLE) this.#readOne();
    this.update();
  }

  #readOne(): boolean {
    if (this.#closed) return false;
    try {
      const message = readMessage(this.#socket);
      if (message === 'closed') this.#close();
      return typeof message !== 'string' && this.#release(decodeRelease(message));
    } catch (error) {
      return this.#expel(error);
    }
  }

  #readReply(exchange: Exchange, lane: number): boolean {
    const length = exchange.received(lane);
    try {
      // A socket that has closed reports that to the event loop too.
      return !whyNoMessage(length) && this.#release(decodeReleaseAt(exchange.replies, exchange.replyAt(lane), length));
    } catch (error) {
      return this.#expel(error);
    }
  }

  #release({ sequence, unread }: Release): true {
    const leases = this.#leases;
    let index = 0;
    while (index < leases.length && leases[index]?.sequence !== sequence) index++;
    const lease = leases[index];
    if (!lease) throw malformed(`a RELEASE of frame ${sequence}, which it does not hold`);
    if (unread) {
      this.#frames--;
      this.backlog.skipped++;
    }
    removeAt(leases, index);
    lease.release();
    return true;
  }

  #expel(error: unknown): false {
    const why = `it sent ${asError(error).message}. See docs/protocol.md.`;
    this.#socket.send(encodeRefusal('protocol', why));
    this.#stream.warning(`Disconnected ${this.label}: ${why}`);
    this.#close();
    return false;
  }

  /** Sends one message. False when there is none to send, or it did not go. */
  #sendNext(): boolean {
    const { lost, farewell } = this.#stream;
    const frame = this.backlog.first;
    const retired = this.#retiredIds.at(-1);
    if (retired !== undefined) {
      if (!this.#send(encodeNumber(Type.retire, retired))) return false;
      this.#retiredIds.pop();
      return true;
    }
    // A newcomer hears the format before anything else.
    const format = frame?.description ?? this.#stream.description;
    if (this.#knownLost !== (lost !== undefined) && (this.#knownFormat || !format)) {
      const state = lost === undefined ? 'live' : 'lost';
      if (!this.#send(encodeNotice(Type.source, SOURCE_STATES, state, lost ?? ''))) return false;
      this.#knownLost = lost !== undefined;
      return true;
    }
    if (format && format !== this.#knownFormat) return this.#sendFormat(format);
    if (frame) {
      const sent = this.#leases.length < this.#hello.hold && this.#sendFrame(frame);
      if (sent) this.backlog.shift();
      return sent;
    }
    if (farewell) this.#finish(farewell);
    return false;
  }

  #sendFormat(format: StreamDescription): boolean {
    const why = incompatibility(this.#hello, format);
    if (why) {
      if (this.#finish(encodeRefusal('incompatible', why))) this.#stream.warning(`Stopped ${this.label}: ${why}`);
      return false;
    }
    if (!this.#send(encodeFormat(format))) return false;
    this.#knownFormat = format;
    return true;
  }

  #sendFrame(frame: Publication): boolean {
    const { slot } = frame;
    if (this.#knownSlots[slot.id] !== slot) {
      if (!this.#send(encodeNumber(Type.buffer, slot.id), slot.fds)) return false;
      this.#knownSlots[slot.id] = slot;
    }
    if (!this.#send(frame.encode())) return false;
    this.#lease(frame);
    return true;
  }

  #lease(frame: Publication): void {
    this.#leases.push(frame);
    this.#frames++;
  }

  #finish(message: Buffer): boolean {
    if (!this.#send(message)) return false;
    this.finished = true;
    this.backlog.clear();
    this.#stream.finished();
    return true;
  }

  #send(message: Buffer, fds?: readonly number[]): boolean {
    return this.#went(fds ? this.#socket.send(message, fds) : this.#socket.send(message));
  }

  /** Acts on the result of a send. */
  #went(result: number): boolean {
    if (result === 0) return true;
    if (result === EPIPE || result === ECONNRESET) {
      this.#onEvents(DISCONNECT);
    } else if (result === EAGAIN) {
      this.#blocked = 'full';
    } else {
      this.#blocked = setTimeout(() => {
        this.#blocked = undefined;
        this.update();
      }, RETRY_MS);
    }
    return false;
  }
}
