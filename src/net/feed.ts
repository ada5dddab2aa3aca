// One stream's packets, for all of a server's clients. It listens to the graph only while one of them does.
import { asError, FramewireError } from '../base/errors.js';
import type { Sink } from '../capture/source.js';
import { type Packet, packetOf } from '../codec/packet.js';
import type { StreamDescription } from '../media/description.js';

/** Clients get at most one extra keyframe in this time, so that a bad one cannot spoil the stream for the others. */
const KEYFRAME_SPACING_MS = 400;

export interface Subscription {
  requestKeyframe(): void;
  close(): void;
}

export interface FeedListener {
  packet(packet: Packet, description: StreamDescription): void;
  /** The last call. */
  end(error: Error): void;
}

export class Feed {
  readonly #subscribe: (sink: Partial<Sink>) => Promise<Subscription>;
  readonly #listeners = new Set<FeedListener>();
  #session: { subscription?: Subscription } | undefined;
  #keyframeAsked = -Infinity;

  constructor(subscribe: (sink: Partial<Sink>) => Promise<Subscription>) {
    this.#subscribe = subscribe;
  }

  add(listener: FeedListener): void {
    this.#listeners.add(listener);
    if (!this.#session) void this.#start();
  }

  remove(listener: FeedListener): void {
    if (!this.#listeners.delete(listener) || this.#listeners.size > 0) return;
    this.#session?.subscription?.close();
    this.#session = undefined;
  }

  /** A request that comes too soon is passed over, so ask again with each picture until a keyframe comes. */
  wantKeyframe(): void {
    if (performance.now() - this.#keyframeAsked < KEYFRAME_SPACING_MS) return;
    this.#keyframeAsked = performance.now();
    this.#session?.subscription?.requestKeyframe();
  }

  end(error: Error): void {
    for (const listener of [...this.#listeners]) {
      this.remove(listener);
      listener.end(error);
    }
  }

  async #start(): Promise<void> {
    const session: { subscription?: Subscription } = (this.#session = {});
    const sink: Pick<Sink, 'frame' | 'end'> = {
      frame: (frame) => {
        const packet = packetOf(frame);
        if (!packet) return this.wantKeyframe();
        for (const listener of this.#listeners) listener.packet(packet, frame.description);
      },
      end: (error) => {
        if (this.#session === session) this.end(error ?? new FramewireError('CLOSED', 'The stream has ended.'));
      },
    };
    try {
      session.subscription = await this.#subscribe(sink);
      if (this.#session !== session) session.subscription.close();
    } catch (error) {
      sink.end(asError(error));
    }
  }
}
