// One stream in one form, for all who watch it. It listens to the graph only while somebody does.
import type { ServerResponse } from 'node:http';
import { asError } from '../../base/errors.js';
import { asBuffer } from '../../codec/packet.js';
import { framesPerSecond } from '../../media/time.js';
import { Feed, type FeedListener } from '../feed.js';
import { LOST_TIMEOUT_MS, TIMEOUT_MS } from './limits.js';
import { Histogram, LATENCY_BOUNDS } from './prometheus.js';
import { unavailable } from './replies.js';
import { lineage, type Packer, type HttpContext, troubleOf } from './context.js';
import { type Audience, type Wait, type Recipient, snapshot, Viewer } from './viewer.js';

const BOUNDARY = 'framewire';
export const MJPEG_TYPE = `multipart/x-mixed-replace; boundary=${BOUNDARY}`;
const MJPEG_OPENING = { type: MJPEG_TYPE, bytes: Buffer.from(`--${BOUNDARY}\r\n`), shape: 'jpeg' };

/** Each part brings the next boundary along, since a browser shows a picture only when it sees that. */
const MJPEG: Packer = {
  add({ data, timestamp }) {
    const head = `Content-Type: image/jpeg\r\nContent-Length: ${data.length}\r\nX-Timestamp: ${timestamp}\r\n\r\n`;
    const part = Buffer.concat([Buffer.from(head), asBuffer(data), Buffer.from(`\r\n--${BOUNDARY}\r\n`)]);
    return { opening: MJPEG_OPENING, keyframe: true, time: 0, parts: () => [part] };
  },
};

export class Broadcast {
  readonly form: 'jpeg' | 'video';
  readonly totals = { frames: 0, bytes: 0, skipped: 0 };
  /** From capture until the kernel has taken the picture. */
  readonly latency = new Histogram(LATENCY_BOUNDS);
  readonly #context: HttpContext;
  readonly #node: string;
  readonly #recipients = new Set<Recipient>();
  readonly #feed: Feed;
  #listener: FeedListener | undefined;

  readonly #audience: Audience = {
    sent: (bytes, seconds) => {
      this.totals.frames++;
      this.totals.bytes += bytes;
      this.latency.observe(seconds);
    },
    skipped: (count) => (this.totals.skipped += count),
    wantKeyframe: () => this.#feed.wantKeyframe(),
  };

  constructor(context: HttpContext, node: string, form: 'jpeg' | 'video') {
    this.#context = context;
    this.#node = node;
    this.form = form;
    this.#feed = new Feed((sink) => context.subscribe(node, sink, form));
  }

  get viewers(): number {
    return this.#recipients.size;
  }

  add(response: ServerResponse, kind: 'stream' | 'snapshot'): void {
    if (response.req.method === 'HEAD') {
      const trouble = this.#trouble();
      if (trouble !== undefined) throw unavailable(trouble);
      const type = kind === 'snapshot' ? 'image/jpeg' : this.form === 'jpeg' ? MJPEG_TYPE : 'video/mp4';
      return void response.writeHead(200, { 'Content-Type': type }).end();
    }
    const recipient =
      kind === 'snapshot'
        ? snapshot(response, this.#audience, this.#wait())
        : new Viewer(response, this.#audience, this.#wait(), this.form === 'jpeg');
    this.#recipients.add(recipient);
    response.once('close', () => {
      if (this.#recipients.delete(recipient) && this.#recipients.size === 0) this.#stop();
    });
    if (this.#listener) this.#feed.wantKeyframe();
    else this.#start();
  }

  /** Ends every response. Those that have had no picture get `error`. */
  end(error: Error): void {
    this.#stop();
    for (const recipient of this.#recipients) recipient.end(error);
    this.#recipients.clear();
  }

  #trouble(): string | undefined {
    return troubleOf(this.#context.nodes(), this.#context.resolve(this.#node))?.reason;
  }

  /** Even a lost camera gets a moment: one that runs on demand is not looked for until it has a listener. */
  #wait(): Wait {
    const rate = lineage(this.#context.nodes(), this.#context.resolve(this.#node))[0]?.description?.rate;
    const usual = TIMEOUT_MS + (rate ? 2000 / framesPerSecond(rate) : 0);
    return {
      milliseconds: this.#trouble() === undefined ? usual : LOST_TIMEOUT_MS,
      excuse: () => this.#trouble() ?? 'No picture has come yet. See /status.',
    };
  }

  #start(): void {
    let packer = this.form === 'jpeg' ? MJPEG : undefined;
    const listener: FeedListener = {
      packet: (packet, description) => {
        const piece = packer?.add(packet, description);
        if (!piece) return this.#feed.wantKeyframe();
        const picture = { piece, data: packet.data, captured: packet.timestamp, arrived: performance.now() };
        for (const recipient of this.#recipients) recipient.offer(picture);
      },
      end: (error) => this.end(error),
    };
    this.#listener = listener;
    const listen = async (): Promise<void> => {
      packer ??= await this.#context.mp4Packer();
      if (this.#listener === listener) this.#feed.add(listener);
    };
    listen().catch((error: unknown) => this.end(asError(error)));
  }

  #stop(): void {
    if (this.#listener) this.#feed.remove(this.#listener);
    this.#listener = undefined;
  }
}

/** A node that is served under a name, in each form. */
export interface ServedStream {
  readonly name: string;
  /** As it was configured, and the node that this stands for now. */
  readonly id: string;
  readonly node: string;
  readonly jpeg: Broadcast;
  readonly video: Broadcast;
  /** For WebRTC. */
  readonly h264: Feed;
}
