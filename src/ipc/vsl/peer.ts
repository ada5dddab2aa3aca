// One VideoStream client, as the host sees it.
import { KeyframeGate } from '../../media/keyframe-gate.js';
import { asError, EAGAIN } from '../../base/errors.js';
import { READABLE, type Socket, WRITABLE } from '../../native/addon.js';
import { readMessage } from '../channel.js';
import type { Posted } from './posted.js';
import { decodeControl, encodeEvent, encodeReply, MAX_LOCKS, Outcome, Request, type VslEvent } from './protocol.js';

/** Limits the requests that are read from one client at a time, so that a flood does not hold up frames. */
const CONTROLS_PER_TURN = 64;

/**
 * About 20 events. Each unread one has a descriptor in flight, and the kernel limits those for the whole user, so
 * clients that have stopped reading could otherwise keep this process from passing any.
 */
const SEND_BUFFER_BYTES = 8192;

export interface PeerEvents {
  /** Looks up a posted frame. Undefined if it has expired, and null if that serial was never posted. */
  find(serial: bigint): Posted | undefined | null;
  gone(why: string | undefined): void;
}

export class VslPeer {
  frames = 0;
  skipped = 0;
  /** Whether an encoded stream has yet to start for it, or to resume after a gap. */
  readonly gate = new KeyframeGate(true);
  readonly #socket: Socket;
  readonly #events: PeerEvents;
  readonly #locked = new Map<bigint, Posted>();
  /** A reply that its socket had no room for. Until that has gone, nothing else is read or sent. */
  #reply: Buffer | undefined;
  #origin: bigint | undefined;

  constructor(
    socket: Socket,
    readonly pid: number,
    events: PeerEvents,
  ) {
    this.#socket = socket;
    this.#events = events;
    socket.setSendBuffer(SEND_BUFFER_BYTES);
    socket.onEvents(() => this.#serve());
    socket.watch(READABLE);
  }

  get held(): number {
    return this.#locked.size;
  }

  /**
   * `event.pts` is the capture time. It is shifted so that each client's times start at 0, as in a GStreamer pipeline.
   */
  offer(event: VslEvent, fd: number, keyframe: boolean): void {
    const pts = event.pts - (this.#origin ??= event.pts);
    const wanted = !this.#reply && this.gate.admits(keyframe);
    if (!wanted || this.#socket.send(encodeEvent({ ...event, pts }), [fd]) !== 0) this.gate.gap();
    if (this.gate.waiting) this.skipped++;
    else this.frames++;
  }

  /** A client that is still there when its host closes may go on reading what it has locked. */
  close(abandon: boolean): void {
    this.#socket.close();
    for (const posted of this.#locked.values()) {
      if (abandon) posted.abandon();
      posted.unlock();
    }
    this.#locked.clear();
  }

  #serve(): void {
    try {
      for (let turn = 0; turn < CONTROLS_PER_TURN; turn++) {
        const result = this.#reply ? this.#socket.send(this.#reply) : 0;
        if (result === EAGAIN) break;
        if (result !== 0) return this.#events.gone(undefined);
        this.#reply = undefined;
        const message = readMessage(this.#socket);
        if (message === 'closed') return this.#events.gone(undefined);
        if (message === 'empty') break;
        this.#reply = this.#answer(decodeControl(message));
      }
      this.#socket.watch(this.#reply ? WRITABLE : READABLE);
    } catch (error) {
      this.#events.gone(asError(error).message);
    }
  }

  #answer({ request, serial }: { request: number; serial: bigint }): Buffer {
    const posted = this.#events.find(serial);
    if (request === Request.unlock) {
      this.#locked.get(serial)?.unlock();
      this.#locked.delete(serial);
      // VideoStream's library unlocks twice, and may read a reply late, while it waits for a frame. An error in the
      // reply would then fail that wait.
      return encodeReply(posted === null ? Outcome.expired : Outcome.ok);
    }
    if (request !== Request.lock) return encodeReply(Outcome.invalid);
    if (!posted) return encodeReply(Outcome.expired);
    if (!this.#locked.has(serial)) {
      if (this.#locked.size >= MAX_LOCKS) return encodeReply(Outcome.tooMany);
      if (!posted.lock()) return encodeReply(Outcome.expired);
      this.#locked.set(serial, posted);
    }
    return encodeReply(Outcome.ok, true);
  }
}
