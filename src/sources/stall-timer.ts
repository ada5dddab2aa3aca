// Notices that another program's stream has gone silent while its connection stays open.
import { type FrameRate, framesPerSecond } from '../media/time.js';

const LEAST_STALL_MS = 2000;
const STALL_FRAMES = 3;

export class StallTimer {
  #timer: NodeJS.Timeout | undefined;
  #wait = 0;
  #check: NodeJS.Immediate | undefined;

  constructor(private readonly onStall: (reason: string) => void) {}

  /** Starts the wait for the next frame. The default `timeout` is `least`, or the time of three frames if that is more. */
  expectFrame(rate: FrameRate | undefined, timeout?: number, least = LEAST_STALL_MS): void {
    const wait = timeout ?? Math.max(least, rate ? (STALL_FRAMES * 1000) / framesPerSecond(rate) : 0);
    if (this.#timer && wait === this.#wait) return this.refresh();
    this.clear();
    this.#wait = wait;
    if (wait === Infinity) return;
    // Timers run before I/O. After a pause of the process, what has arrived meanwhile gets its turn first.
    this.#timer = setTimeout(() => {
      this.#check = setImmediate(() => this.onStall(`No frame has come for ${Math.round(wait)} ms.`));
    }, wait);
  }

  /** A frame has come. If one was expected, the same wait starts again. */
  refresh(): void {
    clearImmediate(this.#check);
    this.#timer?.refresh();
  }

  clear(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    clearImmediate(this.#check);
  }
}
