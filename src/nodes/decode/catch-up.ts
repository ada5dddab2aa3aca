// Lets a decoder start between two keyframes of an IP camera.
import { GopReader } from '../../codec/gop.js';
import type { Packet } from '../../codec/packet.js';
import type { Frame } from '../../media/frame.js';
import { QUEUE_LENGTH } from '../../media/leaky-queue.js';

/** The frames that may wait while the decoder works through the earlier ones. */
const LONG_QUEUE = 512;

export class CatchUp {
  /** The length that the decoder's queue needs for now, where that is not the usual. */
  queueLength: number | undefined;
  readonly #reader = new GopReader();
  /** The capture times of the pictures that are decoded only for the sake of later ones. */
  #hidden = new Set<bigint>();

  /** Call it ahead of decoding each frame. */
  async before(frame: Frame, decode: (packet: Packet) => Promise<void>): Promise<void> {
    const earlier = this.#reader.before(frame);
    if (earlier.length === 0) {
      if (this.#reader.behind < QUEUE_LENGTH.interFrame / 2) this.queueLength = undefined;
      return;
    }
    this.queueLength = LONG_QUEUE;
    this.#hidden = new Set(earlier.map(({ timestamp }) => timestamp));
    for (const packet of earlier) await decode(packet);
  }

  /** Whether a decoded picture is from before the decoder was wanted, and so is not to be passed on. */
  hides({ timestamp }: Frame): boolean {
    return this.#hidden.delete(timestamp);
  }

  /** The decoder has been flushed. */
  reset(): void {
    this.#reader.reset();
  }
}
