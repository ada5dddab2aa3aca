// The times in a log. Other tools order messages by `log_time` and show `publish_time` as a date, and a replay needs
// the capture times exactly. So:
//
// | Field              | Is                                                                                        |
// | ------------------ | ----------------------------------------------------------------------------------------- |
// | the header's stamp | the time of day of capture                                                                |
// | `log_time`         | the same, but that within a stream and a file it only rises: the order is that of decoding |
// | `publish_time`     | the monotonic time of capture, plus the constant in the channel's `framewire.epoch`       |
import type { FrameOrigin } from '../../media/frame.js';

/** The keys of a channel's metadata that say what ROS's messages do not. */
export const PICTURE_KEY = 'framewire.picture';
export const SOURCE_KEY = 'framewire.source';
/** The time of day at which the monotonic clock was 0. Without it, as in release 0.1.0, `publish_time` is that clock. */
export const EPOCH_KEY = 'framewire.epoch';

/** When the time of day has moved by more against the monotonic clock, the stream gets a new epoch. */
const MAX_DRIFT = 1_000_000_000n;
/** A smaller step back is absorbed by the few messages after it. */
const STEP = 50_000_000n;

type Times = Pick<FrameOrigin, 'wallClock' | 'timestamp'>;

export const epochOf = ({ wallClock, timestamp }: Times): bigint => wallClock - timestamp;
export const haveDrifted = (a: bigint, b: bigint): boolean => a - b > MAX_DRIFT || b - a > MAX_DRIFT;

/** Gives the `log_time` of each frame of one stream in one file. */
export class LogClock {
  #latestEpoch: bigint | undefined;
  #last = -1n;

  next(times: Times): bigint {
    const epoch = epochOf(times);
    if (this.#latestEpoch === undefined || epoch > this.#latestEpoch) this.#latestEpoch = epoch;
    // After the wall clock has stepped back, the log goes on by the clock as it was.
    const time = this.#latestEpoch - epoch > STEP ? times.timestamp + this.#latestEpoch : times.wallClock;
    this.#last = time > this.#last ? time : this.#last + 1n;
    return this.#last;
  }
}

/** The capture times of a message that Framewire wrote. Results have no `stamp`. */
export function capturedAt(
  { logTime, publishTime }: { logTime: bigint; publishTime: bigint },
  metadata: ReadonlyMap<string, string>,
  stamp?: bigint,
): Times {
  const epoch = metadata.get(EPOCH_KEY) ?? '';
  if (!/^-?\d{1,20}$/.test(epoch)) return { timestamp: publishTime, wallClock: logTime };
  const wallClock = stamp ?? (haveDrifted(logTime, publishTime) ? publishTime : logTime);
  return { timestamp: publishTime - BigInt(epoch), wallClock };
}
