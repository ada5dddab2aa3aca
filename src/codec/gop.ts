// The pictures since a stream's last keyframe. An IP camera makes no keyframe on request, and its next one may be 20 s
// away, so its source keeps these, and a reader that starts between two keyframes catches up from them.
import { ByteQueue } from '../base/byte-queue.js';
import type { Frame, FrameOrigin } from '../media/frame.js';
import { LocalFrame } from '../memory/local-frame.js';
import type { Packet } from './packet.js';

/** Past either limit nothing is kept, and a new reader waits for the next keyframe. */
export const MAX_GOP = { bytes: 32 * 2 ** 20, pictures: 4096 };

/** A keyframe and the pictures after it. It grows until the next keyframe. */
interface Gop {
  /** The pictures, one after another. Undefined once the GOP is no longer kept. */
  store: ByteQueue | undefined;
  /** Each picture's origin, and where the picture ends in the store. */
  readonly pictures: { origin: FrameOrigin; end: number }[];
}

interface Place {
  readonly gop: Gop;
  readonly index: number;
}

/** By a packet's bytes, which its frame carries to every reader in this process. */
const places = new WeakMap<Uint8Array, Place>();

function placeOf(frame: Frame): Place | undefined {
  const data = LocalFrame.infoOf(frame)?.packet;
  return data && places.get(data);
}

/** Whether a `GopReader` can supply every picture that this frame depends on. */
export const canCatchUpTo = (frame: Frame): boolean => placeOf(frame)?.gop.store !== undefined;

/**
 * The source's side. After a gap in the stream, the next picture must be a keyframe. The pictures are copied into one
 * buffer that every GOP uses again, as holding on to each for seconds would cost the garbage collector far more.
 */
export class GopKeeper {
  readonly #store = new ByteQueue();
  #gop: Gop | undefined;

  add(data: Buffer, keyframe: boolean, origin: FrameOrigin): void {
    const store = this.#store;
    const isFull = store.length + data.length > MAX_GOP.bytes || this.#gop?.pictures.length === MAX_GOP.pictures;
    if (keyframe || isFull) {
      if (this.#gop) this.#gop.store = undefined;
      this.#gop = keyframe ? { store, pictures: [] } : undefined;
      store.length = 0;
    }
    if (!this.#gop) return;
    store.append(data);
    places.set(data, { gop: this.#gop, index: this.#gop.pictures.push({ origin, end: store.length }) - 1 });
  }
}

/** A reader's side. The reader's sink sets `catchesUp`, so that the graph does not hold frames back until a keyframe. */
export class GopReader {
  #last: Place | undefined;

  /** Call it with every frame. Gives the packets to read first: none, or if the reader has missed any, its GOP so far. */
  before(frame: Frame): readonly Packet[] {
    const last = this.#last;
    const place = (this.#last = placeOf(frame));
    if (!place?.gop.store || (place.gop === last?.gop && place.index === last.index + 1)) return [];
    const { bytes } = place.gop.store;
    return place.gop.pictures.slice(0, place.index).map(({ origin, end }, index, all) => ({
      ...origin,
      data: Buffer.from(bytes.subarray(all[index - 1]?.end ?? 0, end)),
      keyframe: index === 0,
    }));
  }

  /** The reader has forgotten the pictures that it had. */
  reset(): void {
    this.#last = undefined;
  }
}
