import { now } from '../media/time.js';
import type { LapListener } from '../memory/dispatch.js';

const WINDOW_NS = 1e9;

/** Counts frames, and gives their rate and latency over the last second or so. It needs no timer. */
export class Gauge {
  #frames = 0;
  #last = 0;
  #window = { start: 0, frames: 0, latency: 0 };
  #previous: { fps: number; latencyUs: number } | undefined;

  count(timestamp: bigint): void {
    this.#add(1, Number(timestamp), Number(now()));
  }

  /** Counts frames that a courier has sent. The latency of the last stands for all. */
  readonly passed: LapListener = (frames, { held: { content } }) =>
    this.#add(frames, Number(content.timestamp), Number(content.published));

  read(): { frames: number; fps: number; latencyUs?: number } {
    const figures = this.#isSilent(Number(now())) ? undefined : (this.#previous ?? this.#figures());
    return { frames: this.#frames, fps: 0, ...figures };
  }

  #add(frames: number, timestamp: number, time: number): void {
    this.#frames += frames;
    if (this.#isSilent(time)) {
      this.#window = { start: time, frames: 0, latency: 0 };
      this.#previous = undefined;
    } else {
      this.#window.frames += frames;
      this.#window.latency += frames * Math.max(0, time - timestamp);
    }
    this.#last = time;
    if (time - this.#window.start < WINDOW_NS) return;
    this.#previous = this.#figures();
    this.#window = { start: time, frames: 0, latency: 0 };
  }

  /** For three intervals, and at least two windows. Until an interval is known any gap counts as one. */
  #isSilent(time: number): boolean {
    const fps = (this.#previous ?? this.#figures())?.fps;
    return this.#last === 0 || (fps !== undefined && time - this.#last > Math.max(2 * WINDOW_NS, 3e9 / fps));
  }

  #figures(): { fps: number; latencyUs: number } | undefined {
    const { start, frames, latency } = this.#window;
    if (frames === 0) return undefined;
    const fps = Number(((frames * 1e9) / (this.#last - start)).toPrecision(3));
    return { fps, latencyUs: Math.round(latency / frames / 1000) };
  }
}
