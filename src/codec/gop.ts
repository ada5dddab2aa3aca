// The pictures since a stream's last keyframe. An IP camera makes no keyframe on request, and its next one may be 20 s
// away, so its source keeps these, and a reader that starts between two keyframes catches up from them.
import type { Frame } from '../media/frame.js';
import { LocalFrame } from '../memory/local-frame.js';
import type { Packet } from './packet.js';

/** Past either limit nothing is kept, and a new reader waits for the next keyframe. */
export const MAX_GOP = { bytes: 32 * 2 ** 20, pictures: 4096 };

interface Place {
  /** The keyframe and the packets after it. The list grows until the next keyframe. */
  readonly gop: readonly Packet[];
  readonly index: number;
}

/** By a packet's bytes, which its frame carries to every reader in this process. */
const places = new WeakMap<Uint8Array, Place>();

function placeOf(frame: Frame): Place | undefined {
  const data = LocalFrame.infoOf(frame)?.packet;
  return data && places.get(data);
}

/** Whether a `GopReader` can supply every picture that this frame depends on. */
export const canCatchUpTo = (frame: Frame): boolean => placeOf(frame) !== undefined;

/** The source's side. After a gap in the stream, the next packet must be a keyframe. */
export class GopKeeper {
  #gop: Packet[] | undefined;
  #bytes = 0;

  add(packet: Packet): void {
    if (packet.keyframe) {
      this.#gop = [];
      this.#bytes = 0;
    }
    this.#bytes += packet.data.length;
    if (this.#bytes > MAX_GOP.bytes || this.#gop?.length === MAX_GOP.pictures) this.#gop = undefined;
    if (this.#gop) places.set(packet.data, { gop: this.#gop, index: this.#gop.push(packet) - 1 });
  }
}

/** A reader's side. The reader's sink sets `catchesUp`, so that the graph does not hold frames back until a keyframe. */
export class GopReader {
  #last: Place | undefined;

  /** How many pictures of the same GOP the source has given since the reader's last frame. */
  get behind(): number {
    return this.#last ? this.#last.gop.length - 1 - this.#last.index : 0;
  }

  /** Call it with every frame. Gives the packets to read first: none, or if the reader has missed any, its GOP so far. */
  before(frame: Frame): readonly Packet[] {
    const last = this.#last;
    const place = (this.#last = placeOf(frame));
    if (!place || (place.gop === last?.gop && place.index === last.index + 1)) return [];
    return place.gop.slice(0, place.index);
  }

  /** The reader has forgotten the pictures that it had. */
  reset(): void {
    this.#last = undefined;
  }
}
