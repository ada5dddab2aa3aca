import type { SourceOutput } from '../capture/source.js';

/** A source that has gone silent is ended this long after its duration is up. */
const OVERTIME_MS = 1000;

export interface Limits {
  /** Ends after this many frames. 0 is no limit. */
  frames?: number;
  /** Ends after this many milliseconds of capture time. */
  duration?: number;
}

/** Passes a stream on until a limit is reached, then calls `stop`. A file that is read at full speed is not `live`. */
export function limited(output: SourceOutput, limits: Limits, live: boolean, stop: () => void): SourceOutput {
  const { duration = Infinity } = limits;
  const end = (): void => {
    output.end();
    stop();
  };
  let timer: NodeJS.Timeout | undefined;
  const begin = (): void => {
    if (live && duration !== Infinity) timer ??= setTimeout(end, duration + OVERTIME_MS).unref();
  };
  output.stream.limit(limits, end);
  return {
    ...output,
    flowing() {
      begin();
      output.flowing();
    },
    frame(frame) {
      begin();
      output.frame(frame);
    },
  };
}
