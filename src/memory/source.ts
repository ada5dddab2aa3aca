// What every source is, be it a camera, a file or another program. A source hands out buffers, so this is beside them.
import type { GivenCalibration } from '../media/calibration.js';
import type { StreamDescription } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import type { Sink } from '../media/sink.js';
import type { FrameRate } from '../media/time.js';
import type { MemoryChoice } from './allocators.js';
import type { MemoryOptions } from './frame-pool.js';
import type { PoolStatus } from './pool.js';
import type { Stream } from './stream.js';

/** What to ask of a source. What is left out is negotiated. */
export interface PictureRequest extends MemoryOptions {
  /** Give both or neither. */
  width?: number;
  height?: number;
  /** A V4L2 fourcc or a common alias. */
  format?: string;
  fps?: number | FrameRate;
  /** The camera's intrinsics, for consumers. They are scaled to the size that the source gives. */
  calibration?: GivenCalibration;
}

export const DEFAULT_PICTURE = { width: 1920, height: 1080, format: 'NV12', fps: 30 } as const;

/** Where a source puts its stream. */
export interface SourceOutput extends Sink {
  /** A source that has a thread of its own publishes here, and never calls `frame`. */
  readonly stream: Stream;
  /**
   * A source with its own thread calls this in place of `frame`, at its first frame after starting or after being lost.
   */
  flowing(): void;
  /** Says that the source waits for `ready` from now on, so that nothing after it need drop a frame. */
  markUnpaced?(): void;
  isUnpaced?(): boolean;
  /** For a node: says that nothing needs to come out for this frame of its input, so that it does not count as lost. */
  leaveOut?(frame: Pick<Frame, 'timestamp'>): void;
}

/** A snapshot of a source. */
export interface SourceStatus extends PoolStatus {
  device: string;
  memory: string;
  /** Frames delivered. */
  frames: number;
  /** Frames that the driver skipped, or marked as damaged. */
  dropped: number;
  /** Frames whose pixels had to be copied. */
  copies: number;
  /** Times that capture was started again. */
  restarts: number;
}

/** Something that makes frames. It is ready when it has been opened, and silent until it is started. */
export interface Source {
  readonly description: StreamDescription;
  readonly memory: MemoryChoice;
  /** Whether its compressed frames keep the promises of `Packet` as they are. */
  readonly parsed?: boolean;
  /** The camera that its frames will say they are from, where that is known before the first. */
  readonly camera?: string;
  start(sink: SourceOutput): Promise<void>;
  /** Asks whoever encodes its frames to make the next one a keyframe. */
  requestKeyframe?(): void;
  status(): SourceStatus;
  /** The sink hears nothing more. Safe to call twice. */
  close(): Promise<void>;
}
