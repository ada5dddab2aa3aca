// Works out how many pictures a gap in the packets has cost. A depayloader sees only those of which a part has come.

/** The usual time between pictures is taken from this many of the latest. */
const RECENT = 16;
/** Timestamps that have advanced by this many seconds more than our own clock have jumped, and tell nothing. */
const JUMP_SECONDS = 10;

export class LostPictures {
  readonly #times: number[] = [];
  /** The picture that the count starts from. */
  #anchor: { time: number; arrival: number } | undefined;
  /** The pictures since then, whether they came whole or were counted as lost. */
  #known = 0;
  #missingPackets = 0;
  /** With B-frames, only the times of two keyframes tell how many pictures are between. */
  #reorders = false;

  /** `rate` is the sender's ticks in a second. */
  constructor(private readonly rate: number) {}

  gap(packets: number): void {
    this.#missingPackets += packets;
  }

  /** The depayloader has counted so many pictures as lost. */
  counted(pictures: number): void {
    this.#known += pictures;
  }

  /** The sender has started again, and its timestamps may have too. */
  restart(): void {
    this.#anchor = undefined;
    this.#times.length = 0;
  }

  /** Takes in a whole picture. Gives the number of pictures before it that are missing, and have not been counted. */
  before(time: number, keyframe: boolean): number {
    const arrival = performance.now();
    this.#reorders ||= ((time - (this.#times.at(-1) ?? time)) | 0) < 0;
    const settles = keyframe || !this.#reorders;
    const missing = settles && this.#missingPackets > 0 ? this.#missingUntil(time, arrival) : 0;
    if (this.#times.push(time) > RECENT) this.#times.shift();
    this.#known++;
    if (settles) {
      this.#anchor = { time, arrival };
      this.#known = this.#missingPackets = 0;
    }
    return missing;
  }

  #missingUntil(time: number, arrival: number): number {
    if (!this.#anchor) return 0;
    const ticks = (time - this.#anchor.time) | 0;
    if (ticks / this.rate > (arrival - this.#anchor.arrival) / 1000 + JUMP_SECONDS) return 0;
    const between = Math.round(ticks / this.#usualStep(time)) - 1;
    return Math.max(0, Math.min(between - this.#known, this.#missingPackets));
  }

  /** The mean of the recent steps in display order, without those across a gap. Infinity if there are none. */
  #usualStep(origin: number): number {
    const ascending = (a: number, b: number): number => a - b;
    const times = this.#times.map((time) => (time - origin) | 0).sort(ascending);
    const steps = times.map((time, at) => time - (times[at - 1] ?? time)).filter((step) => step > 0);
    const median = steps.sort(ascending)[(steps.length - 1) >> 1];
    if (median === undefined) return Infinity;
    const usual = steps.filter((step) => step < 1.75 * median);
    return usual.reduce((total, step) => total + step) / usual.length;
  }
}
