const FIRST_CAPACITY = 2048;

/** Bytes that arrive in pieces, gathered in one buffer that is used again and again. */
export class ByteQueue {
  /** The first `length` bytes are the queue's. The buffer is replaced when it has to grow. */
  bytes = Buffer.alloc(0);
  length = 0;

  append(from: Buffer, start = 0, end = from.length): void {
    const needed = this.length + end - start;
    if (needed > this.bytes.length) {
      const larger = Buffer.allocUnsafeSlow(Math.max(FIRST_CAPACITY, 2 * needed));
      this.bytes.copy(larger, 0, 0, this.length);
      this.bytes = larger;
    }
    this.length += from.copy(this.bytes, this.length, start, end);
  }

  /** Removes bytes from the front. */
  discard(count: number): void {
    if (count > 0) this.bytes.copyWithin(0, count, this.length);
    this.length -= count;
  }

  /** A view of the queue, which is valid until the queue changes. */
  view(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  /** Empties the queue into a buffer of its own. */
  take(): Buffer {
    const taken = Buffer.allocUnsafe(this.length);
    this.bytes.copy(taken, 0, 0, this.length);
    this.length = 0;
    return taken;
  }
}
