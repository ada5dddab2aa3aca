// Lets a decoder start between two keyframes of an IP camera, and gives it time to work through earlier packets.
import type { Decoding } from '../../codec/decoding.js';
import { GopReader } from '../../codec/gop.js';
import type { Frame } from '../../media/frame.js';
import { QUEUE_LENGTH } from '../../media/leaky-queue.js';

/** The frames that may wait while the decoder works through the earlier ones. */
const LONG_QUEUE = 512;

export class CatchUp {
  /** The length that the decoder's queue needs for now, where that is not the usual. */
  queueLength: number | undefined;
  readonly #reader = new GopReader();
  /** The sequence number of the last frame that was put in the decoder's queue. */
  #newest = 0;

  constructor(private readonly decoding: Pick<Decoding, 'backlog' | 'catchUp'>) {}

  queued({ sequence }: Frame): void {
    this.#newest = sequence;
  }

  /** Call it ahead of decoding each frame. */
  async before(frame: Frame): Promise<void> {
    const earlier = this.#reader.before(frame);
    if (earlier.length > 0 || this.decoding.backlog > 0) this.queueLength = LONG_QUEUE;
    else if (this.#newest - frame.sequence < QUEUE_LENGTH.interFrame / 2) this.queueLength = undefined;
    for (const packet of earlier) await this.decoding.catchUp(packet, frame.description);
  }

  /** The decoder has been flushed. */
  reset(): void {
    this.#reader.reset();
  }
}
