// The one reader of a stream for all of a server's clients. It owns the subscription, the pictures since the last
// keyframe, and each client's bound and counts. A protocol adds only its packing and its transport.
import { asError, FramewireError } from '../base/errors.js';
import type { Sink, Subscription } from '../media/sink.js';
import { type Packet, packetOf } from '../codec/packet.js';
import type { StreamDescription } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { KeyframeRequests } from '../media/keyframe-requests.js';
import { type Backlog, SlowReader } from '../media/slow-reader.js';

/** Clients get at most one extra keyframe in this time, so that a bad one cannot spoil the stream for the others. */
const KEYFRAME_SPACING_MS = 400;
/** The pictures since the last keyframe are kept up to this, for clients of a stream that gives none on request. */
const MAX_GOP_BYTES = 4 * 2 ** 20;
/** A client that joins waits this long for a new keyframe, and then starts from the last one. */
const JOIN_MS = 800;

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

export class Feed<Picture> {
  /** Each client, with the function that offers it a picture while it plays. */
  readonly #clients = new Map<FeedClient<Picture>, ((entry: Entry<Picture>) => void) | undefined>();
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
    const offer = ({ picture, keyframe }: Entry<Picture>): void => {
      if (slow.admits(keyframe, transport.backlog?.())) transport.send(picture);
    };
    const catchUp = (): void => {
      if (slow.waiting && this.#clients.get(transport)) this.#gop?.entries.forEach(offer);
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
        this.#clients.set(transport, offer);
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
    return this.subscribe({
      frame: (frame) => {
        try {
          this.#take(frame, pack);
        } catch (error) {
          this.end(asError(error));
        }
      },
      end: (error) => this.end(error ?? new FramewireError('CLOSED', 'The stream has ended.')),
    });
  }

  #take(frame: Frame, pack: Pack<Picture>): void {
    const { keyframe, description } = frame;
    const packet = packetOf(frame);
    const picture = packet && pack(packet, description);
    this.#keyframes.frame(keyframe);
    if (!packet || picture === undefined) return this.wantKeyframe();
    const entry = { picture, keyframe };
    if (keyframe) this.#gop = description.interFrame ? { entries: [], bytes: 0, began: performance.now() } : undefined;
    if (this.#gop && (this.#gop.bytes += packet.data.length) > MAX_GOP_BYTES) this.#gop = undefined;
    this.#gop?.entries.push(entry);
    for (const offer of this.#clients.values()) offer?.(entry);
  }
}
