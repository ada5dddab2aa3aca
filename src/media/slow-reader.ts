// The one policy for a reader of encoded video that may fall behind: a viewer, a media server, a disk.
import { KeyframeGate } from './keyframe-gate.js';

/** What a reader has been given and has yet to take: its size, and how long the oldest of it has waited. */
export interface Backlog {
  readonly bytes: number;
  readonly milliseconds: number;
}

export const NO_BACKLOG: Backlog = { bytes: 0, milliseconds: 0 };

export interface SlowReaderEvents {
  /** Called once for each gap, when the reader has room for a keyframe. */
  wantKeyframe(): void;
  /** A picture is left out. Those before the reader's first keyframe are no loss, and are not reported. */
  skipped(): void;
}

/** Past its limit a reader gets nothing more. It resumes at a keyframe, once it is back within half of the limit. */
export class SlowReader {
  /** Whether the last picture was left out because of the backlog. */
  behind = false;
  readonly #gate = new KeyframeGate(true);
  #started = false;
  #asked = false;

  constructor(
    private readonly limit: Backlog,
    private readonly events: SlowReaderEvents,
  ) {}

  /** Whether it can go on only from a keyframe. */
  get waiting(): boolean {
    return this.#gate.waiting;
  }

  /** Whether the reader is to get this picture. */
  admits(keyframe: boolean, { bytes, milliseconds } = NO_BACKLOG): boolean {
    const share = this.behind ? 0.5 : 1;
    this.behind = bytes > share * this.limit.bytes || milliseconds > share * this.limit.milliseconds;
    if (this.behind) {
      this.gap();
    } else if (this.#gate.admits(keyframe)) {
      return (this.#started = true);
    } else if (!this.#asked) {
      this.#asked = true;
      this.events.wantKeyframe();
    }
    if (this.#started || this.behind) this.events.skipped();
    return false;
  }

  /** The reader has missed a picture for some other reason. */
  gap(): void {
    this.#gate.gap();
    this.#asked = false;
  }
}
