import type { Sink } from '../capture/source.js';

/** A source that has gone silent is ended this long after its duration is up. */
const OVERTIME_MS = 1000;

export interface Limits {
  /** Ends after this many frames. 0 is no limit. */
  frames?: number;
  /** Ends after this many milliseconds of capture time. */
  duration?: number;
}

/** Passes a stream on until a limit is reached, then calls `stop`. A file that is read at full speed is not `live`. */
export function limited(output: Sink, { frames, duration = Infinity }: Limits, live: boolean, stop: () => void): Sink {
  let [count, first] = [0, 0n];
  const end = (): void => {
    output.end();
    stop();
  };
  return {
    ...output,
    // Only its time of capture says whether a frame is within the duration, so none may go out unseen.
    // A count allows one to be sent ahead, but has to see each.
    expect: duration === Infinity ? (upcoming) => output.expect?.(upcoming) === true && !frames : undefined,
    frame(frame) {
      if (count === 0) first = frame.timestamp;
      if (count === 0 && live && duration !== Infinity) setTimeout(end, duration + OVERTIME_MS).unref();
      // The slack is for a frame whose time is the duration itself, less a rounding.
      if (Number(frame.timestamp - first) / 1e6 > duration - 1 && count > 0) return end();
      output.frame(frame);
      if (++count === frames) end();
    },
  };
}
