// Counts the pictures that a damaged file has lost. A decoder's errors do not tell: one error can cost many pictures,
// and many errors can be about one. So each packet's time is kept until its picture has come out, or has been passed.

/** More packets than a decoder holds. */
const MAX_PENDING = 128;

export class MissingPictures {
  count = 0;
  /** In a whole file a packet may give no picture of its own, as a second field or an edit list's lead-in does. */
  #damaged = false;
  #pending: bigint[] = [];
  #passed: bigint[] = [];

  /** Where packets have no times, each error counts as one picture. */
  constructor(private readonly timed: boolean) {}

  damage(): void {
    this.#damaged = true;
    if (!this.timed) this.count++;
  }

  sent(time: bigint): void {
    if (this.timed && this.#pending.push(time) > MAX_PENDING) this.#pending.shift();
  }

  /** False for a picture that comes after later ones, and has been counted as missing already. */
  decoded(time: bigint): boolean {
    if (this.#passed.includes(time)) return false;
    const passed = this.#damaged ? this.#pending.filter((each) => each < time) : [];
    this.#pending = this.#pending.filter((each) => each > time);
    this.#passed = [...this.#passed, ...passed].slice(-MAX_PENDING);
    this.count += passed.length;
    return true;
  }

  ended(): void {
    if (this.#damaged) this.count = Math.max(1, this.count + this.#pending.splice(0).length);
  }
}
