// Appends to a file in blocks, so that its user need not wait for the disk after each small piece.
import type { DiskFile } from '../disk.js';

export class Appender {
  /** Bytes so far, written or not. */
  size = 0;
  readonly #file: DiskFile;
  readonly #blockBytes: number;
  readonly #full: Buffer[] = [];
  readonly #spare: Buffer[] = [];
  #block: Buffer;
  #used = 0;
  #written = 0;

  constructor(file: DiskFile, blockBytes: number) {
    this.#file = file;
    this.#blockBytes = blockBytes;
    this.#block = Buffer.allocUnsafeSlow(blockBytes);
  }

  /** The bytes are copied. They stay in memory until `drain`, and may not come while that is under way. */
  append(bytes: Buffer): void {
    this.size += bytes.length;
    for (let rest = bytes; ;) {
      const room = this.#blockBytes - this.#used;
      if (rest.length < room) {
        this.#block.set(rest, this.#used);
        return void (this.#used += rest.length);
      }
      rest.copy(this.#block, this.#used);
      rest = rest.subarray(room);
      this.#full.push(this.#block);
      this.#block = this.#spare.pop() ?? Buffer.allocUnsafeSlow(this.#blockBytes);
      this.#used = 0;
    }
  }

  /** Whether enough waits to be worth a write. */
  get needsDrain(): boolean {
    return this.#full.length > 0;
  }

  /** Writes the blocks that are full. */
  async drain(): Promise<void> {
    if (!this.needsDrain) return;
    await this.#file.write(this.#full, this.#written);
    this.#written += this.#full.length * this.#blockBytes;
    for (const block of this.#full.splice(0)) this.#spare.push(block);
  }

  /** Writes all. */
  async flush(): Promise<void> {
    await this.drain();
    await this.#file.write([this.#block.subarray(0, this.#used)], this.#written);
  }
}
