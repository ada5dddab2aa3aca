// Keeps a stream going to a media server: one child process for each connection, and a new one when that fails.
import { Child } from '../../ipc/child.js';
import { Backoff } from '../../base/backoff.js';
import { assertDefined, codeOf } from '../../base/errors.js';
import type { Reporter } from '../../base/reporter.js';
import { Bitstream } from '../../codec/bitstream.js';
import { isBFrame } from '../../codec/h264.js';
import { asBuffer, codecOf, type Packet } from '../../codec/packet.js';
import { joinNals, splitNals } from '../../codec/syntax.js';
import type { StreamDescription } from '../../media/description.js';
import type { Frame } from '../../media/frame.js';
import type { Sink, Subscription } from '../../media/sink.js';
import type { Backlog } from '../../media/slow-reader.js';
import { Feed, type FeedReader } from '../feed.js';
import { RTP_CLOCK } from '../rtp/packet.js';
import { B_FRAMES } from '../webrtc/b-frames.js';
import type { ToSender } from './output.js';
import { STALL_MS, type PushTarget } from './target.js';

const RETRY_MS = { first: 500, longest: 8000 };
/** What may wait for the server. Past either, it skips to a keyframe. */
const QUEUE = { milliseconds: 2000, bytes: 8 * 2 ** 20 };
/** A millisecond, which is the least that RTMP tells apart. */
const LEAST_STEP = RTP_CLOCK / 1000;
/** An RTMP server may take the start of a stream, and close the connection this much later if it refuses it. */
const RTMP_TRIAL_MS = 6000;
/** After a B-frame, WHIP is tried again once none has come for this long. */
const B_FRAME_PAUSE_MS = 30_000;

interface Connection {
  readonly child: Child<ToSender, 'done'>;
  readonly description: StreamDescription;
  /** The messages that it has yet to deal with. */
  readonly unanswered: { at: number; bytes: number }[];
  readonly watchdog: NodeJS.Timeout;
  /** When the server took the stream's header. */
  openedAt?: number;
  /** Whether the server is known to take the pictures. */
  accepted: boolean;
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
  readonly #reader: FeedReader;
  /** The feed's input. */
  #sink: Partial<Sink> | undefined;
  /** The last keyframe, which tells a server the format. */
  #keyframe: Packet | undefined;
  /** RTMP has two ways to log in. A challenge, which does not show the password, is tried first. */
  #loginInQuery = false;
  readonly #backoff = new Backoff(RETRY_MS.first, RETRY_MS.longest);
  #connection: Connection | undefined;
  #retryAt = 0;
  /** The frames that have come during the first attempt to connect. They count as dropped only if that fails. */
  #early = 0;

  constructor(target: PushTarget, log: Reporter, wantKeyframe: () => void) {
    this.#target = target;
    this.#log = log;
    const subscribe = (sink: Partial<Sink>): Subscription => {
      this.#sink = sink;
      return { requestKeyframe: wantKeyframe, close: () => undefined };
    };
    this.#reader = new Feed<Packet>(subscribe, () => (packet) => this.#inspect(packet), QUEUE).join({
      backlog: () => this.#backlog(),
      send: (packet) => this.#send(assertDefined(this.#connection), packet),
      skipped: () => this.#drop(),
      end: (error) => this.#failed(error),
    });
  }

  get connected(): boolean {
    return this.#connection?.openedAt !== undefined && this.trouble === undefined;
  }

  write(frame: Frame): void {
    const { description } = frame;
    const known = this.#connection?.description ?? description;
    if (known.format !== description.format || known.width !== description.width || known.height !== description.height)
      void this.close();
    this.#sink?.frame?.(frame);
    if (this.#connection?.openedAt === undefined) this.#drop();
    if (!this.#connection && this.#keyframe && performance.now() >= this.#retryAt)
      this.#connect(this.#keyframe, description);
  }

  /** Sees every packet, whether or not there is a connection. */
  #inspect(packet: Packet): Packet {
    if (packet.keyframe) this.#keyframe = packet;
    if (this.#target.muxer === 'whip' && isBFrame(asBuffer(packet.data))) {
      this.#report(`Cannot send to ${this.#target.shown}: ${B_FRAMES}`, '');
      this.#retryAt = performance.now() + B_FRAME_PAUSE_MS;
      void this.close();
    }
    return packet;
  }

  #backlog(): Backlog {
    const unanswered = this.#connection?.unanswered ?? [];
    const bytes = unanswered.reduce((total, message) => total + message.bytes, 0);
    return { bytes, milliseconds: performance.now() - (unanswered[0]?.at ?? Infinity) };
  }

  #drop(): void {
    if (this.counts.sent > 0 || this.trouble !== undefined) this.counts.dropped++;
    else this.#early++;
  }

  async close(): Promise<void> {
    const connection = this.#connection;
    this.#connection = undefined;
    this.#reader.pause();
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
    this.#connection = { child, description, unanswered, watchdog, accepted: false, decoded: -LEAST_STEP, delay: 0 };
    const { width, height } = description;
    const parameterSets = joinNals(stream.parameterSets);
    child.send({
      open: { target: this.#target, codec, width, height, parameterSets, loginInQuery: this.#loginInQuery },
    });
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
    if (connection.accepted && performance.now() - (connection.openedAt ?? Infinity) > 5000) this.#backoff.reset();
    if (connection.openedAt === undefined) {
      connection.openedAt = performance.now();
      this.#reader.play(Infinity);
    }
    const onTrial = this.#target.muxer === 'flv' && performance.now() - connection.openedAt < RTMP_TRIAL_MS;
    if (connection.accepted || onTrial) return;
    connection.accepted = true;
    this.trouble = undefined;
    this.#log.info(`Sending to ${this.#target.shown}`);
  }

  #failed(error: Error): void {
    const { muxer, user, shown } = this.#target;
    const dropped = this.#connection?.openedAt !== undefined && !this.#connection.accepted;
    // mediamtx makes no challenge. It reads the login from the query, and drops a stream that has none there.
    if (muxer === 'flv' && user !== undefined && dropped) this.#loginInQuery = !this.#loginInQuery;
    const triesOtherLogin = dropped && this.#loginInQuery;
    // A refused certificate and a redirect come with their own remedies.
    const remedy = ['ACCESS_DENIED', 'PROTOCOL_ERROR'].includes(codeOf(error) ?? '')
      ? ''
      : ' Check the server, the path and the password.';
    if (!triesOtherLogin)
      this.#report(`Cannot send to ${shown}: ${error.message.replace(/\.?$/, '.')}${remedy}`, ' Trying again.');
    this.counts.restarts++;
    this.#retryAt = performance.now() + this.#backoff.next(error);
    void this.close();
  }

  /** The log has each trouble once, with `more` after it. */
  #report(trouble: string, more: string): void {
    if (trouble !== this.trouble) this.#log.warn(trouble + more);
    this.trouble = trouble;
    if (this.counts.sent === 0) this.counts.dropped += this.#early;
    this.#early = 0;
  }
}
