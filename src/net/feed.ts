// The one reader of a stream for all of a server's clients. It owns the subscription, the pictures since the last
// keyframe, and each client's bound and counts. A protocol adds only its packing and its transport.
import { asError, FramewireError } from '../base/errors.js';
import type { Sink, Subscription } from '../media/sink.js';
import { GopReader, MAX_GOP } from '../codec/gop.js';
import { type Packet, packetOf } from '../codec/packet.js';
import type { StreamDescription } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { KeyframeRequests } from '../media/keyframe-requests.js';
import { type Backlog, SlowReader } from '../media/slow-reader.js';

/** Clients get at most one extra keyframe in this time, so that a bad one cannot spoil the stream for the others. */
const KEYFRAME_SPACING_MS = 400;
/** A client that joins waits this long for a new keyframe, and then starts from the last one. */
const JOIN_MS = 800;
/** A client that starts from the last keyframe has this long to take the burst, before its bound applies. */
const BURST_MS = 5000;

/** Packs a packet as the protocol sends it, once for all clients. Undefined for a packet that no client could use. */
export type Pack<Picture> = (packet: Packet, description: StreamDescription) => Picture | undefined;

/** A client of a feed. None of its methods may wait. */
export interface FeedClient<Picture> {
  backlog?(): Backlog;
  send(picture: Picture): void;
  /** A picture has been left out. */
  skipped?(): void;
  /** The last call. */
  end(error: Error): void;
}

/** A client's place in a feed. */
export interface FeedReader {
  /**
   * Starts sending the client pictures from a keyframe on. If the last keyframe is no older than `maxAgeMs` (default
   * 0), sending starts with it at once.
   */
  play(maxAgeMs?: number): void;
  pause(): void;
  close(): void;
}

interface Entry<Picture> {
  readonly picture: Picture;
  readonly keyframe: boolean;
}

interface Player<Picture> {
  offer(entry: Entry<Picture>): void;
  /** Sends the pictures since the last keyframe, if the client waits for a keyframe. */
  catchUp(): void;
}

export class Feed<Picture> {
  /** Each client, with its player while it plays. */
  readonly #clients = new Map<FeedClient<Picture>, Player<Picture> | undefined>();
  readonly #keyframes = new KeyframeRequests(KEYFRAME_SPACING_MS, () => this.#subscription?.requestKeyframe());
  readonly wantKeyframe = this.#keyframes.request;
  #subscription: Subscription | undefined;
  /** Undefined where they are too many, or where every picture stands alone. */
  #gop: { entries: Entry<Picture>[]; bytes: number; began: number } | undefined;

  /** `newPacker` is called for each subscription. A client past `limit` skips to a keyframe. */
  constructor(
    private readonly subscribe: (sink: Partial<Sink>) => Subscription,
    private readonly newPacker: () => Pack<Picture>,
    private readonly limit: Backlog = { bytes: Infinity, milliseconds: Infinity },
  ) {}

  get clients(): number {
    return this.#clients.size;
  }

  /** The stream runs from the first client's joining until the last one's going. */
  join(transport: FeedClient<Picture>): FeedReader {
    const slow = new SlowReader(this.limit, { wantKeyframe: this.wantKeyframe, skipped: () => transport.skipped?.() });
    let burstEnds = 0;
    const offer = ({ picture, keyframe }: Entry<Picture>): void => {
      const backlog = performance.now() < burstEnds ? undefined : transport.backlog?.();
      if (slow.admits(keyframe, backlog)) transport.send(picture);
    };
    const catchUp = (): void => {
      if (!slow.waiting || !this.#gop) return;
      // A client that pauses and plays again and again gets no more than its bound allows.
      if (!transport.backlog?.().bytes) burstEnds = performance.now() + BURST_MS;
      for (const entry of this.#gop.entries) this.#clients.get(transport)?.offer(entry);
    };
    let joining: NodeJS.Timeout | undefined;
    const pause = (): void => {
      clearTimeout(joining);
      if (this.#clients.has(transport)) this.#clients.set(transport, undefined);
    };
    this.#clients.set(transport, undefined);
    this.#subscription ??= this.#start();
    return {
      play: (maxAgeMs = 0) => {
        if (!this.#clients.has(transport)) return;
        this.#clients.set(transport, { offer, catchUp });
        slow.gap();
        if (performance.now() - (this.#gop?.began ?? -Infinity) < maxAgeMs) return catchUp();
        this.wantKeyframe();
        joining = setTimeout(catchUp, JOIN_MS).unref();
      },
      pause,
      close: () => (pause(), this.#remove(transport)),
    };
  }

  end(error: Error): void {
    for (const transport of [...this.#clients.keys()]) {
      this.#remove(transport);
      transport.end(error);
    }
  }

  #remove(transport: FeedClient<Picture>): void {
    if (!this.#clients.delete(transport) || this.#clients.size > 0) return;
    this.#subscription?.close();
    this.#subscription = this.#gop = undefined;
  }

  #start(): Subscription {
    const pack = this.newPacker();
    const reader = new GopReader();
    return this.subscribe({
      catchesUp: true,
      // The stream may come back with masks that these pictures lack.
      lost: () => (this.#gop = undefined),
      frame: (frame) => {
        try {
          this.#take(frame, reader.before(frame), pack);
        } catch (error) {
          this.end(asError(error));
        }
      },
      end: (error) => this.end(error ?? new FramewireError('CLOSED', 'The stream has ended.')),
    });
  }

  /** `earlier` are the pictures from the last keyframe up to this frame, if the feed has not had them. */
  #take(frame: Frame, earlier: readonly Packet[], pack: Pack<Picture>): void {
    const { description } = frame;
    if (earlier.length > 0) {
      for (const packet of earlier) this.#keep(packet, description, pack);
      for (const player of this.#clients.values()) player?.catchUp();
    }
    const packet = packetOf(frame);
    const entry = packet && this.#keep(packet, description, pack);
    this.#keyframes.frame(frame.keyframe);
    if (!entry) return this.wantKeyframe();
    for (const player of this.#clients.values()) player?.offer(entry);
  }

  /** Packs a packet, and adds it to the pictures since the last keyframe. */
  #keep(packet: Packet, description: StreamDescription, pack: Pack<Picture>): Entry<Picture> | undefined {
    const picture = pack(packet, description);
    if (picture === undefined) return undefined;
    const { keyframe } = packet;
    const entry = { picture, keyframe };
    if (keyframe) this.#gop = description.interFrame ? { entries: [], bytes: 0, began: performance.now() } : undefined;
    if (this.#gop) {
      this.#gop.bytes += packet.data.length;
      if (this.#gop.entries.push(entry) > MAX_GOP.pictures || this.#gop.bytes > MAX_GOP.bytes) this.#gop = undefined;
    }
    return entry;
  }
}
