// Memory for pictures that are kept for a while, and given up in the order that they came. A buffer of its own for each
// would outlive V8's young generation, and so take memory until the next full collection, long after its use.
const BLOCK_BYTES = 2 ** 18;
/** Blocks that wait to be used again. Any more are left to the garbage collector. */
const MAX_SPARE_BLOCKS = 4;

export class ByteRing {
  /** Those that are in use, oldest first. */
  readonly #blocks: Buffer[] = [];
  readonly #spare: Buffer[] = [];
  /** Bytes of the newest block that are taken. */
  #used = 0;

  /** A copy, which is valid until `releaseBefore` is called with a later one. */
  keep(bytes: Uint8Array): Buffer {
    let block = this.#blocks.at(-1);
    if (!block || this.#used + bytes.length > block.length) {
      const spare = bytes.length <= BLOCK_BYTES ? this.#spare.pop() : undefined;
      block = spare ?? Buffer.allocUnsafeSlow(Math.max(BLOCK_BYTES, bytes.length));
      this.#blocks.push(block);
      this.#used = 0;
    }
    block.set(bytes, this.#used);
    return block.subarray(this.#used, (this.#used += bytes.length));
  }

  /** Gives up every copy that was made before this one. */
  releaseBefore({ buffer }: Uint8Array): void {
    const count = this.#blocks.findIndex((block) => block.buffer === buffer);
    for (const block of this.#blocks.splice(0, count))
      if (block.length === BLOCK_BYTES && this.#spare.length < MAX_SPARE_BLOCKS) this.#spare.push(block);
  }
}
