// Keeps a stream going to a media server: one child process for each connection, and a new one when that fails.
import { Child } from '../../ipc/child.js';
import { Backoff } from '../../base/backoff.js';
import { assertDefined, codeOf } from '../../base/errors.js';
import type { Reporter } from '../../base/reporter.js';
import { Bitstream } from '../../codec/bitstream.js';
import { asBuffer, codecOf, type Packet } from '../../codec/packet.js';
import { joinNals, splitNals } from '../../codec/syntax.js';
import type { StreamDescription } from '../../media/description.js';
import { type Backlog, SlowReader } from '../../media/slow-reader.js';
import { RTP_CLOCK } from '../rtp/packet.js';
import type { ToSender } from './output.js';
import { STALL_MS, type PushTarget } from './target.js';

const RETRY_MS = { first: 500, longest: 8000 };
/** What may wait for the server. Past either, it skips to a keyframe. */
const QUEUE = { milliseconds: 2000, bytes: 8 * 2 ** 20 };
/** A millisecond, which is the least that RTMP tells apart. */
const LEAST_STEP = RTP_CLOCK / 1000;

interface Connection {
  readonly child: Child<ToSender, 'done'>;
  readonly description: StreamDescription;
  /** The messages that it has yet to deal with. */
  readonly unanswered: { at: number; bytes: number }[];
  readonly watchdog: NodeJS.Timeout;
  open: boolean;
  origin?: bigint;
  decoded: number;
  /** How far a picture is shown ahead of its decoding at most. It grows if the stream turns out to have B-frames. */
  delay: number;
}

export class Pusher {
  readonly counts = { sent: 0, dropped: 0, restarts: 0 };
  trouble: string | undefined;
  readonly #target: PushTarget;
  readonly #log: Reporter;
  readonly #reader: SlowReader;
  readonly #backoff = new Backoff(RETRY_MS.first, RETRY_MS.longest);
  #connection: Connection | undefined;
  #retryAt = 0;

  constructor(target: PushTarget, log: Reporter, wantKeyframe: () => void) {
    this.#target = target;
    this.#log = log;
    this.#reader = new SlowReader(QUEUE, { wantKeyframe, skipped: () => this.#drop() });
  }

  get connected(): boolean {
    return this.#connection?.open === true;
  }

  write(packet: Packet, description: StreamDescription): void {
    const known = this.#connection?.description ?? description;
    if (known.format !== description.format || known.width !== description.width || known.height !== description.height)
      void this.close();
    if (!this.#reader.admits(packet.keyframe, this.#backlog())) return;
    if (this.#connection) return this.#send(this.#connection, packet);
    // This keyframe only tells the server the format.
    this.#connect(packet, description);
    this.#reader.gap();
    this.#drop();
  }

  /** Without an open connection it has no room, unless it is time to make one. */
  #backlog(): Backlog {
    const { open = performance.now() >= this.#retryAt, unanswered = [] } = this.#connection ?? {};
    const bytes = unanswered.reduce((total, message) => total + message.bytes, open ? 0 : Infinity);
    return { bytes, milliseconds: performance.now() - (unanswered[0]?.at ?? Infinity) };
  }

  #drop(): void {
    if (this.counts.sent > 0) this.counts.dropped++;
  }

  async close(): Promise<void> {
    const connection = this.#connection;
    this.#connection = undefined;
    this.#reader.gap();
    clearInterval(connection?.watchdog);
    await connection?.child.close();
  }

  #connect({ data }: Packet, description: StreamDescription): void {
    const codec = codecOf(description.format) === 'h265' ? 'h265' : 'h264';
    const stream = new Bitstream(codec);
    stream.accept(splitNals(asBuffer(data)));
    const child = new Child<ToSender, 'done'>(new URL('./sender.js', import.meta.url), {
      what: 'The process that sends',
      message: () => this.#answered(),
      failed: (error) => this.#failed(error),
    });
    const unanswered = [{ at: performance.now(), bytes: 0 }];
    const watchdog = setInterval(() => {
      if (performance.now() - (unanswered[0]?.at ?? Infinity) > STALL_MS)
        child.fail(new Error(`It has taken nothing for ${STALL_MS / 1000} s.`));
    }, 1000);
    this.#connection = { child, description, unanswered, watchdog, open: false, decoded: -LEAST_STEP, delay: 0 };
    const { width, height } = description;
    child.send({ open: { target: this.#target, codec, width, height, parameterSets: joinNals(stream.parameterSets) } });
  }

  #send(connection: Connection, { data, keyframe, timestamp }: Packet): void {
    const time = Math.round((Number(timestamp - (connection.origin ??= timestamp)) * RTP_CLOCK) / 1e9);
    const decoded = (connection.decoded = Math.max(time, connection.decoded + LEAST_STEP));
    connection.delay = Math.max(connection.delay, decoded - time);
    connection.unanswered.push({ at: performance.now(), bytes: data.length });
    connection.child.send({ picture: { data, keyframe, decoded, shown: time + connection.delay } });
    this.counts.sent++;
  }

  #answered(): void {
    const connection = assertDefined(this.#connection);
    connection.unanswered.shift();
    // A server that takes the connection and then drops it must not be called again at once.
    if (connection.decoded > 5 * RTP_CLOCK) this.#backoff.reset();
    if (connection.open) return;
    connection.open = true;
    this.trouble = undefined;
    this.#log.info(`Sending to ${this.#target.shown}`);
  }

  #failed(error: Error): void {
    // A refused certificate comes with its own remedy.
    const remedy = codeOf(error) === 'ACCESS_DENIED' ? '' : ' Check the server, the path and the password.';
    const trouble = `Cannot send to ${this.#target.shown}: ${error.message.replace(/\.?$/, '.')}${remedy}`;
    if (trouble !== this.trouble) this.#log.warn(`${trouble} Trying again.`);
    this.trouble = trouble;
    this.counts.restarts++;
    this.#retryAt = performance.now() + this.#backoff.next(error);
    void this.close();
  }
}
