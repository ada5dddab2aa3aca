// One response that carries pictures. It has one write under way at a time, and a bounded queue behind that.
import type { ServerResponse } from 'node:http';
import { assertDefined } from '../../base/errors.js';
import { type Backlog, NO_BACKLOG } from '../../media/slow-reader.js';
import { millisecondsSince } from '../../media/time.js';
import type { FeedClient } from '../feed.js';
import { STALL_MS } from './limits.js';
import { send, sendError, unavailable } from './replies.js';
import type { Piece } from './context.js';

/** Writing pauses after this long, so that many viewers cannot hold up a camera's frames. */
const SLICE_MS = 0.5;

export interface PackedPicture {
  readonly piece: Piece;
  /** The packet as it came. */
  readonly data: Uint8Array;
  readonly captured: bigint;
}

/** What a viewer reports. */
export interface ViewerStatistics {
  sent(bytes: number, secondsSinceCapture: number): void;
  skipped(count: number): void;
}

/** How long a response waits for its first picture, and what it says then. */
export interface Wait {
  readonly milliseconds: number;
  readonly reason: () => string;
}

const due = new Set<() => void>();

function runSlice(): void {
  const until = performance.now() + SLICE_MS;
  for (const write of due) {
    if (performance.now() > until) return void setImmediate(runSlice);
    write();
    due.delete(write);
  }
}

function schedule(write: () => void): void {
  if (due.size === 0) setImmediate(runSlice);
  due.add(write);
}

function awaitPicture(response: ServerResponse, { milliseconds, reason }: Wait): NodeJS.Timeout {
  const timer = setTimeout(() => sendError(response, unavailable(reason())), milliseconds);
  response.setTimeout(0).once('close', () => clearTimeout(timer));
  return timer;
}

/** Answers with the next JPEG. */
export function snapshot(
  response: ServerResponse,
  statistics: ViewerStatistics,
  wait: Wait,
): FeedClient<PackedPicture> {
  const timer = awaitPicture(response, wait);
  let taken = false;
  return {
    send({ data, captured }) {
      if (taken || response.headersSent) return;
      taken = true;
      clearTimeout(timer);
      response.once('finish', () => statistics.sent(data.length, secondsSince(captured)));
      response.setTimeout(STALL_MS).setHeader('X-Timestamp', String(captured));
      schedule(() => send(response, 'image/jpeg', Buffer.from(data.buffer, data.byteOffset, data.length)));
    },
    end(error) {
      if (!taken && !response.headersSent) sendError(response, error);
      clearTimeout(timer);
    },
  };
}

export class HttpViewer implements FeedClient<PackedPicture> {
  readonly #response: ServerResponse;
  readonly #statistics: ViewerStatistics;
  /** Whether every picture stands alone, so that only the newest need wait. */
  readonly #latest: boolean;
  readonly #waiting: NodeJS.Timeout;
  readonly #queue: PackedPicture[] = [];
  #first: Pick<Piece, 'opening' | 'time'> | undefined;
  #count = 0;
  /** When the write that is under way began, as `performance.now()` counts. */
  #writingSince = 0;
  /** Runs while a write is under way. */
  #stall: NodeJS.Timeout | undefined;

  constructor(response: ServerResponse, statistics: ViewerStatistics, wait: Wait, latest: boolean) {
    this.#response = response;
    this.#statistics = statistics;
    this.#latest = latest;
    this.#waiting = awaitPicture(response, wait);
    response.once('close', () => clearTimeout(this.#stall));
  }

  backlog(): Backlog {
    if (!this.#stall) return NO_BACKLOG;
    const bytes = this.#queue.reduce((total, { data }) => total + data.length, 0);
    return { bytes, milliseconds: performance.now() - this.#writingSince };
  }

  /** The pictures that wait are too old by now, and go too. */
  skipped(): void {
    this.#statistics.skipped(1 + this.#queue.splice(0).length);
  }

  send(picture: PackedPicture): void {
    const { opening, time } = picture.piece;
    if (this.#response.writableEnded) return;
    if (this.#first && this.#first.opening.shape !== opening.shape) return this.#finish();
    if (this.#latest) this.#statistics.skipped(this.#queue.splice(0).length);
    this.#first ??= { opening, time };
    this.#queue.push(picture);
    if (!this.#stall) schedule(this.#write);
  }

  end(error: Error): void {
    clearTimeout(this.#waiting);
    if (this.#first) this.#finish();
    else if (!this.#response.headersSent) sendError(this.#response, error);
  }

  #finish(): void {
    this.#write();
    this.#response.end();
  }

  readonly #write = (): void => {
    const response = this.#response;
    const pictures = this.#queue.splice(0);
    if (pictures.length === 0 || response.destroyed || response.writableEnded) return;
    const { opening, time } = assertDefined(this.#first);
    const parts = pictures.flatMap(({ piece }) => piece.parts(time, ++this.#count));
    if (!response.headersSent) {
      clearTimeout(this.#waiting);
      response.setHeader('X-Timestamp', String(pictures[0]?.captured));
      response.writeHead(200, { 'Content-Type': opening.type, Connection: 'close', 'X-Accel-Buffering': 'no' });
      parts.unshift(opening.bytes);
    }
    const written = (error?: Error | null): void => {
      clearTimeout(this.#stall);
      this.#stall = undefined;
      if (error) return;
      for (const { data, captured } of pictures) this.#statistics.sent(data.length, secondsSince(captured));
      if (this.#queue.length > 0) schedule(this.#write);
    };
    clearTimeout(this.#stall);
    this.#writingSince = performance.now();
    this.#stall = setTimeout(() => response.destroy(), STALL_MS);
    response.socket?.cork();
    parts.forEach((part, index) => response.write(part, index === parts.length - 1 ? written : undefined));
    response.socket?.uncork();
  };
}

/** An IP camera's times may be a little ahead of the present. */
function secondsSince(captured: bigint): number {
  return Math.max(0, millisecondsSince(captured) / 1000);
}
