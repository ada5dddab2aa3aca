// Where the keyframes of a fragmented MP4 are. Android's player seeks by a `sidx` box, and Windows' by an `mfra` box.
import { box, u16, u32, u64, versioned } from './boxes.js';

const SIDX_BYTES = 40;
const SIDX_ENTRY_BYTES = 12;
/** A subsegment that starts with a stream access point of type 1, which is a keyframe that nothing before it needs. */
const STARTS_WITH_KEYFRAME = 0x90000000;

/** A time in the track's units, and the offset in the file of the fragment that starts then. */
export interface SeekPoint {
  readonly time: number;
  readonly position: number;
}

export class SeekIndex {
  readonly #capacity: number;
  #points: SeekPoint[] = [];
  #keyframes = 0;
  /** One keyframe in this many is listed. */
  #stride = 1;

  /** Past `capacity` points, every second one is left out. */
  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  /** The most that `sidx` gives. */
  get maxBytes(): number {
    return SIDX_BYTES + SIDX_ENTRY_BYTES * this.#capacity;
  }

  add(point: SeekPoint): void {
    if (this.#keyframes++ % this.#stride === 0) this.#points.push(point);
    if (this.#points.length <= this.#capacity) return;
    this.#points = this.#points.filter((_, index) => index % 2 === 0);
    this.#stride *= 2;
  }

  /**
   * The `sidx` box, which goes directly before the first fragment. It is empty if a stretch is too long for the box's
   * fields, as across a long gap.
   */
  sidx(timescale: number, end: SeekPoint): Buffer {
    const stretches = this.#points.map(({ time, position }, index) => {
      const next = this.#points[index + 1] ?? end;
      return { bytes: next.position - position, duration: next.time - time };
    });
    const [first] = this.#points;
    if (!first || stretches.some(({ bytes, duration }) => bytes >= 2 ** 31 || duration >= 2 ** 32))
      return Buffer.alloc(0);
    const entries = stretches.map(({ bytes, duration }) => u32(bytes, duration, STARTS_WITH_KEYFRAME));
    return box('sidx', versioned(1), u32(1, timescale), u64(first.time, 0), u16(0, entries.length), ...entries);
  }

  /** The `mfra` box, which ends the file. `offset` is added to each position. */
  mfra(offset = 0): Buffer {
    const entries = this.#points.flatMap(({ time, position }) => [u64(time, position + offset), Buffer.of(1, 1, 1)]);
    const table = box('tfra', versioned(1), u32(1, 0, this.#points.length), ...entries);
    return box('mfra', table, box('mfro', versioned(0), u32(table.length + 24)));
  }
}
