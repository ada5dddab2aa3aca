// What the sending process is told, and what each protocol's code gives it.
import type { VideoCodec } from '../../codec/bitstream.js';
import type { PushTarget } from './target.js';

export interface PushOpening {
  target: PushTarget;
  codec: VideoCodec;
  width: number;
  height: number;
  parameterSets: Uint8Array;
  /** For RTMP: whether the user and the password go into the URL's query, and not into the answer to a challenge. */
  loginInQuery: boolean;
}

/** Times are on the RTP clock. */
export interface PushPicture {
  data: Uint8Array;
  keyframe: boolean;
  shown: number;
  decoded: number;
}

/** Each message is answered when it has been dealt with. */
export type ToSender = { open: PushOpening } | { picture: PushPicture };

export interface Output {
  write(picture: PushPicture): Promise<void> | void;
  close(): Promise<void>;
}

/** `failed` hears of a failure that comes between calls, or that explains one. */
export type OpenOutput = (opening: PushOpening, failed: (error: unknown) => void) => Promise<Output>;
