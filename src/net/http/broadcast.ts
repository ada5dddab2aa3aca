// One stream in one form, for all who watch it. It listens to the graph only while somebody does.
import type { ServerResponse } from 'node:http';
import { asError } from '../../base/errors.js';
import type { Sink } from '../../capture/source.js';
import { asBuffer, packetOf } from '../../codec/packet.js';
import { framesPerSecond } from '../../media/time.js';
import { KEYFRAME_SPACING_MS, LOST_TIMEOUT_MS, TIMEOUT_MS } from './limits.js';
import { Histogram, LATENCY_BOUNDS } from './prometheus.js';
import { unavailable } from './replies.js';
import { lineage, type Packer, type HttpContext, type Subscription, troubleOf } from './context.js';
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

interface Session {
  subscription?: Subscription;
}

export class Broadcast {
  readonly form: 'jpeg' | 'video';
  readonly totals = { frames: 0, bytes: 0, skipped: 0 };
  /** From capture until the kernel has taken the picture. */
  readonly latency = new Histogram(LATENCY_BOUNDS);
  readonly #context: HttpContext;
  readonly #node: string;
  readonly #recipients = new Set<Recipient>();
  #session: Session | undefined;
  #keyframeAsked = -Infinity;

  readonly #audience: Audience = {
    sent: (bytes, seconds) => {
      this.totals.frames++;
      this.totals.bytes += bytes;
      this.latency.observe(seconds);
    },
    skipped: (count) => (this.totals.skipped += count),
    wantKeyframe: () => {
      if (performance.now() - this.#keyframeAsked < KEYFRAME_SPACING_MS) return;
      this.#keyframeAsked = performance.now();
      this.#session?.subscription?.requestKeyframe();
    },
  };

  constructor(context: HttpContext, node: string, form: 'jpeg' | 'video') {
    this.#context = context;
    this.#node = node;
    this.form = form;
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
    if (this.#session) this.#audience.wantKeyframe();
    else void this.#start();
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

  async #start(): Promise<void> {
    const session: Session = (this.#session = {});
    let packer = MJPEG;
    const sink: Pick<Sink, 'frame' | 'end'> = {
      frame: (frame) => {
        const packet = packetOf(frame);
        const piece = packet && packer.add(packet, frame.description);
        if (!piece) return this.#audience.wantKeyframe();
        const picture = { piece, data: packet.data, captured: packet.timestamp, arrived: performance.now() };
        for (const recipient of this.#recipients) recipient.offer(picture);
      },
      end: (error) => {
        if (this.#session === session) this.end(error ?? unavailable('The stream has ended.'));
      },
    };
    try {
      if (this.form === 'video') packer = await this.#context.mp4Packer();
      session.subscription = await this.#context.subscribe(this.#node, sink, this.form);
      if (this.#session !== session) session.subscription.close();
    } catch (error) {
      sink.end(asError(error));
    }
  }

  #stop(): void {
    this.#session?.subscription?.close();
    this.#session = undefined;
  }
}

/** A node that is served under a name, in both forms. */
export interface ServedStream {
  readonly name: string;
  /** As it was configured, and the node that this stands for now. */
  readonly id: string;
  readonly node: string;
  readonly jpeg: Broadcast;
  readonly video: Broadcast;
}
