// One stream in one form, for all who watch it. It listens to the graph only while somebody does.
import type { ServerResponse } from 'node:http';
import { asBuffer, type Packet } from '../../codec/packet.js';
import { framesPerSecond } from '../../media/time.js';
import { Feed, type Pack } from '../feed.js';
import { LOST_TIMEOUT_MS, QUEUE, TIMEOUT_MS } from './limits.js';
import { Histogram, LATENCY_BOUNDS } from './prometheus.js';
import { unavailable } from './replies.js';
import type { HttpContext, Packer } from './context.js';
import { type PackedPicture, snapshot, HttpViewer, type ViewerStatistics, type Wait } from './viewer.js';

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
  readonly #feed: Feed<PackedPicture>;

  readonly #statistics: ViewerStatistics = {
    sent: (bytes, seconds) => {
      this.totals.frames++;
      this.totals.bytes += bytes;
      this.latency.observe(seconds);
    },
    skipped: (count) => (this.totals.skipped += count),
  };

  constructor(context: HttpContext, node: string, form: 'jpeg' | 'video') {
    this.#context = context;
    this.#node = node;
    this.form = form;
    const newPacker = (): Pack<PackedPicture> => {
      const packer = form === 'jpeg' ? MJPEG : context.mp4Packer();
      return (packet, description) => {
        const piece = packer.add(packet, description);
        return piece && { piece, data: packet.data, captured: packet.timestamp };
      };
    };
    // A viewer of JPEG keeps only the newest picture, and so needs no limit.
    this.#feed = new Feed(
      (sink) => context.subscribe(node, sink, form),
      newPacker,
      form === 'video' ? QUEUE : undefined,
    );
  }

  get viewers(): number {
    return this.#feed.clients;
  }

  add(response: ServerResponse, kind: 'stream' | 'snapshot'): void {
    if (response.req.method === 'HEAD') {
      const trouble = this.#trouble();
      if (trouble !== undefined) throw unavailable(trouble);
      const type = kind === 'snapshot' ? 'image/jpeg' : this.form === 'jpeg' ? MJPEG_TYPE : 'video/mp4';
      return void response.writeHead(200, { 'Content-Type': type }).end();
    }
    const reader = this.#feed.join(
      kind === 'snapshot'
        ? snapshot(response, this.#statistics, this.#wait())
        : new HttpViewer(response, this.#statistics, this.#wait(), this.form === 'jpeg'),
    );
    response.once('close', () => reader.close());
    reader.play();
  }

  /** Ends every response. Those that have had no picture get `error`. */
  end(error: Error): void {
    this.#feed.end(error);
  }

  #trouble(): string | undefined {
    return this.#context.topology().troubleOf(this.#context.resolve(this.#node))?.reason;
  }

  /**
   * Even a lost camera is waited for briefly, because a camera that runs on demand is not looked for until it has a
   * listener.
   */
  #wait(): Wait {
    const rate = this.#context.topology().lineage(this.#context.resolve(this.#node))[0]?.description?.rate;
    const usual = TIMEOUT_MS + (rate ? 2000 / framesPerSecond(rate) : 0);
    return {
      milliseconds: this.#trouble() === undefined ? usual : LOST_TIMEOUT_MS,
      reason: () => this.#trouble() ?? 'No picture has come yet. See /status.',
    };
  }
}

/** A node that is served under a name, in each form. */
export interface ServedStream {
  readonly name: string;
  /** `id` is the node as it was configured, and `node` is the node that serves the stream now. */
  readonly id: string;
  readonly node: string;
  readonly jpeg: Broadcast;
  readonly video: Broadcast;
  /** For WebRTC. */
  readonly h264: Feed<Packet>;
}
