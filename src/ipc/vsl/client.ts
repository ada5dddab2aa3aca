// Follows a VideoStream host, through its restarts, and locks each frame that it posts.
import { asError, causeOf, codeOf, FramewireError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { now } from '../../media/time.js';
import { native, READABLE, type Socket } from '../../native/addon.js';
import { type Address, unusable } from '../address.js';
import { closeFds, readMessage } from '../channel.js';
import { decodeEvent, encodeControl, MAX_LOCKS, Outcome, Request, type VslEvent } from './protocol.js';

const REDIAL_MS = 100;
const EVENTS_PER_TURN = 64;
/** Controls that a host may leave unanswered before it counts as hung. */
const MAX_UNANSWERED = 4 * MAX_LOCKS;

/** The descriptor is valid until `release`, which unlocks the frame. Call that once. */
export interface LockedFrame {
  event: VslEvent;
  fd: number;
  release(): void;
}

export interface VslClientEvents {
  frame(frame: LockedFrame): void;
  connected(): void;
  disconnected(): void;
  /** Something that it carries on after. */
  trouble(error: Error): void;
}

interface Connection {
  readonly socket: Socket;
  /** A reply says nothing of its control, but they come in order. Undefined stands for an unlock. */
  readonly unanswered: ({ event: VslEvent; fd: number } | undefined)[];
  locks: number;
}

export class VslClient {
  readonly #address: Address;
  readonly #events: VslClientEvents;
  #connection: Connection | undefined;
  #redial: NodeJS.Timeout | undefined;

  constructor(address: Address, events: VslClientEvents) {
    this.#address = address;
    this.#events = events;
    this.#redial = setTimeout(() => this.#dial());
  }

  close(): void {
    clearTimeout(this.#redial);
    this.#connection?.socket.close();
    closeFds(this.#connection?.unanswered.splice(0).flatMap((lock) => lock?.fd ?? []) ?? []);
    this.#connection = undefined;
  }

  #dial(): void {
    let socket: Socket | undefined;
    try {
      socket = new (native().Socket)();
      socket.connect(this.#address.name);
    } catch (error) {
      socket?.close();
      this.#redial = setTimeout(() => this.#dial(), REDIAL_MS);
      if (!['ENOENT', 'ECONNREFUSED', 'EAGAIN'].includes(codeOf(error) ?? ''))
        this.#events.trouble(this.#explain(error));
      return;
    }
    const connection: Connection = (this.#connection = { socket, unanswered: [], locks: 0 });
    socket.onEvents(() => this.#read(connection));
    socket.watch(READABLE);
    this.#events.connected();
  }

  #hangUp(): void {
    this.close();
    this.#redial = setTimeout(() => this.#dial(), REDIAL_MS);
    this.#events.disconnected();
  }

  #read(connection: Connection): void {
    const fds: number[] = [];
    try {
      for (let turn = 0; turn < EVENTS_PER_TURN && connection === this.#connection; turn++) {
        const message = readMessage(connection.socket, fds);
        if (message === 'closed') return this.#hangUp();
        if (message === 'empty') break;
        const event = decodeEvent(message);
        if (event.serial === 0n) this.#answered(connection, event.error);
        else this.#lock(connection, event, fds);
        closeFds(fds);
      }
      connection.socket.watch(READABLE);
    } catch (error) {
      closeFds(fds);
      this.#hangUp();
      this.#events.trouble(this.#explain(error));
    }
  }

  /** A frame that is passed over leaves a gap in the serials, by which it is counted. */
  #lock(connection: Connection, event: VslEvent, fds: number[]): void {
    const [fd] = fds;
    if (fd === undefined) throw new FramewireError('PROTOCOL_ERROR', 'a frame without a descriptor');
    const expired = event.expires !== 0n && event.expires < now();
    if (expired || connection.locks >= MAX_LOCKS || connection.unanswered.length >= MAX_UNANSWERED) return;
    if (connection.socket.send(encodeControl(Request.lock, event.serial)) !== 0) return;
    connection.locks++;
    connection.unanswered.push({ event, fd });
    fds.shift();
  }

  #answered(connection: Connection, outcome: number): void {
    const lock = connection.unanswered.shift();
    if (!lock) return;
    const release = (): void => {
      native().closeFd(lock.fd);
      connection.locks--;
      if (outcome !== Outcome.ok || connection !== this.#connection) return;
      // Leaving is the only other way to unlock.
      if (connection.socket.send(encodeControl(Request.unlock, lock.event.serial)) !== 0) this.#hangUp();
      else connection.unanswered.push(undefined);
    };
    if (outcome === Outcome.ok) this.#events.frame({ ...lock, release });
    else release();
  }

  #explain(error: unknown): Error {
    const { text } = this.#address;
    if (codeOf(error) === 'PROTOCOL_ERROR') {
      const remedy = 'Check that it is a host of VideoStream 2.5.';
      return new FramewireError(
        'PROTOCOL_ERROR',
        `The process at ${quote(text)} sent ${asError(error).message}. ${remedy}`,
      );
    }
    if (error instanceof FramewireError) return error;
    if (codeOf(error) !== 'EACCES')
      return unusable(text, `${causeOf(error)}. Give the path that the host serves.`, error);
    return new FramewireError('ACCESS_DENIED', `This user may not open ${quote(text)}. Change its mode or its group.`);
  }
}
