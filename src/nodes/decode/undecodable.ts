// Notices a stream that arrives whole, and of which the decoder can make nothing.

const WAIT_MS = 3000;
const LEAST_DROPPED = 3;
/** The reason outlasts the attempt by this long, so that the status still has it after a snapshot has failed. */
const REMEMBER_MS = 60_000;
const REASON =
  'The video cannot be decoded: its pictures are damaged, even from a keyframe on. Turn off any encryption of the video in the camera, or choose another codec or profile.';

export class Undecodable {
  /** The first keyframe since the last picture: when it went in, and the decoder's count of dropped packets then. */
  #keyframe: { at: number; dropped: number } | undefined;
  #lastFailure = -Infinity;

  constructor(private readonly warn: (message: string) => void) {}

  get reason(): string | undefined {
    return performance.now() - this.#lastFailure < REMEMBER_MS ? REASON : undefined;
  }

  /** Call it ahead of decoding each frame. */
  before(keyframe: boolean, dropped: number): void {
    const at = performance.now();
    if (keyframe) this.#keyframe ??= { at, dropped };
    if (!this.#keyframe || at - this.#keyframe.at < WAIT_MS || dropped - this.#keyframe.dropped < LEAST_DROPPED) return;
    if (!this.reason) this.warn(REASON);
    this.#lastFailure = at;
  }

  /** A picture has come out. */
  decoded(): void {
    this.#keyframe = undefined;
    this.#lastFailure = -Infinity;
  }

  /** The decoder has been flushed, and will drop what comes before the next keyframe. */
  reset(): void {
    this.#keyframe = undefined;
  }
}
