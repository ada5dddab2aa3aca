// Rule 6, for every node: a frame that goes in either comes out, is left out on purpose, or is counted as lost. The
// count goes on with the node's next frame, so it reaches every output after it.
import { plural } from '../base/text.js';

/** More frames than any node has inside it. Past this, the oldest has been lost. */
const MAX_INSIDE = 1024;
/** An output that is meant to be whole is unhealthy while it lacks this many frames, and this share, of late. */
const UNHEALTHY = { frames: 3, share: 0.01, seconds: 10 };

interface Entry {
  readonly timestamp: bigint;
  /** Frames that were missing just before it. */
  readonly missed: number;
  leftOut: boolean;
}

const lossOf = (entries: readonly Entry[]): number =>
  entries.reduce((total, { missed, leftOut }) => total + missed + Number(!leftOut), 0);

export class Ledger {
  /** For an output: frames that never reached it. */
  lost = 0;
  #inside: Entry[] = [];
  /** Lost frames that the next frame to come out will report. After a node that lowers the rate, it has a fraction. */
  #owed = 0;
  /** For an output: what it has had in each of the last seconds. */
  #recent: { second: number; frames: number; lost: number }[] = [];

  /** A frame has gone into a node that gives frames. */
  entered(timestamp: bigint, missed: number): void {
    if (this.#inside.push({ timestamp, missed, leftOut: false }) > MAX_INSIDE)
      this.#owed += lossOf(this.#inside.splice(0, 1));
  }

  /** Nothing needs to come out for this frame. */
  leaveOut(timestamp: bigint): void {
    const entry = this.#inside.findLast((each) => each.timestamp === timestamp);
    if (entry) entry.leftOut = true;
  }

  /**
   * Notes that a frame has come out, with the capture time of the input frame that it was made from. Returns how many
   * frames are missing before it. A decoder reorders, so an input frame is given up only when a frame comes out that
   * both went in later and was captured later.
   */
  left(timestamp: bigint): number {
    // Mostly the frame is the only one inside, and none is missing.
    const [only] = this.#inside;
    if (this.#inside.length === 1 && only?.timestamp === timestamp && only.missed === 0 && this.#owed === 0) {
      this.#inside.pop();
      return 0;
    }
    const at = this.#inside.findIndex((entry) => entry.timestamp === timestamp);
    const own = this.#inside[at];
    const overtaken = this.#inside.filter((entry, index) => (at < 0 || index < at) && entry.timestamp < timestamp);
    const owed = this.#owed + lossOf(overtaken) + (own?.missed ?? 0);
    const lost = Math.round(owed);
    this.#inside = this.#inside.filter((entry) => entry !== own && !overtaken.includes(entry));
    this.#owed = owed - lost;
    return Math.max(0, lost);
  }

  /** Frames are missing at the end of the node's input. */
  owe(missed: number): void {
    this.#owed += missed;
  }

  /** The node has closed or ended, so what was inside it is lost. */
  emptied(): void {
    this.#owed += lossOf(this.#inside.splice(0));
  }

  /** At the end of the node's stream: the loss that no frame is left to report. */
  settle(): number {
    this.emptied();
    return this.left(0n);
  }

  /** An output has taken some frames, and missed some. */
  arrived(frames: number, missed: number): void {
    const second = Math.floor(performance.now() / 1000);
    let latest = this.#recent.at(-1);
    if (latest?.second !== second)
      this.#recent = [...this.#recent.slice(-UNHEALTHY.seconds), (latest = { second, frames: 0, lost: 0 })];
    latest.frames += frames;
    latest.lost += missed;
    this.lost += missed;
  }

  /** For an output that is meant to be whole: what it lacks of late, if that is more than a stray frame. */
  trouble(): string | undefined {
    const recent = this.#recent.filter(({ second }) => performance.now() / 1000 - second < UNHEALTHY.seconds);
    const lost = recent.reduce((total, each) => total + each.lost, 0);
    const all = recent.reduce((total, each) => total + each.frames, lost);
    if (lost < UNHEALTHY.frames || lost < UNHEALTHY.share * all) return undefined;
    return `${lost} of the last ${plural(all, 'frame')} were lost on their way here. In the status, "dropped" and "failures" show where.`;
  }
}
