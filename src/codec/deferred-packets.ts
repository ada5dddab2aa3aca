// Spares a decoder the end of a group of pictures, when no reader wants a picture before the next keyframe.
import { asBuffer, type Codec, type Packet } from './packet.js';
import { splitNals } from './syntax.js';

/** The most that is held back. Past either, it is decoded after all. */
const MAX_PACKETS = 300;
const MAX_BYTES = 8 * 2 ** 20;

/** Whether no later picture refers to one before this keyframe. A recovery point does not promise that. */
function startsAfresh(codec: Codec, { data }: Packet): boolean {
  return splitNals(asBuffer(data)).some(([header = 0]) => {
    return codec === 'h264' ? (header & 31) === 5 : codec === 'h265' && header >> 1 >= 16 && header >> 1 <= 21;
  });
}

/**
 * The next keyframe is expected as long after the last as that was after its own. Packets are held back, and not dropped,
 * until it has come. So a reader that joins, or a keyframe that is late, still gets the very picture that it wants.
 */
export class DeferredPackets {
  readonly #held: Packet[] = [];
  #bytes = 0;
  #latest: bigint | undefined;
  #keyframe: bigint | undefined;
  /** When the last picture before the next keyframe is expected. */
  #groupEnd: bigint | undefined;
  /** B-frames may refer back across a keyframe, and a decoder gives a picture only some packets after its own. */
  #reorders = false;

  /** `wants` says whether a reader would take a picture of that time. `skipped` hears of each that is never decoded. */
  constructor(
    private readonly wants: (timestamp: bigint) => boolean,
    private readonly skipped: (timestamp: bigint) => void,
  ) {}

  /** How many packets are held back. */
  get length(): number {
    return this.#held.length;
  }

  /** Takes the stream's next packet, and gives those that are to be decoded now. */
  next(codec: Codec, packet: Packet): Packet[] {
    const { timestamp, keyframe } = packet;
    const previous = this.#latest;
    this.#latest = timestamp;
    const goesBack = previous !== undefined && timestamp < previous;
    // A keyframe is never shown ahead of earlier packets. One that goes back starts the stream over.
    this.#reorders ||= goesBack && !keyframe;
    if (keyframe) {
      const fresh = startsAfresh(codec, packet);
      const last = goesBack ? undefined : this.#keyframe;
      this.#groupEnd = fresh && last !== undefined && previous !== undefined ? timestamp + previous - last : undefined;
      this.#keyframe = timestamp;
      if (fresh) this.#discard();
    }
    this.#held.push(packet);
    this.#bytes += packet.data.length;
    const end = this.#groupEnd;
    const unwanted = end !== undefined && !this.#reorders && !this.wants(end) && !this.wants(timestamp);
    return unwanted && this.#held.length < MAX_PACKETS && this.#bytes < MAX_BYTES ? [] : this.#take();
  }

  /** For when the decoder will go on from a keyframe, which may be any time later. */
  reset(): void {
    this.#discard();
    this.#latest = this.#keyframe = this.#groupEnd = undefined;
  }

  #discard(): void {
    for (const { timestamp } of this.#take()) this.skipped(timestamp);
  }

  #take(): Packet[] {
    this.#bytes = 0;
    return this.#held.splice(0);
  }
}
