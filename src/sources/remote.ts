// What a transport gives a remote source.
import type { CameraOptions } from '../capture/camera-source.js';
import type { Packet } from '../codec/packet.js';
import type { PictureOptions } from '../media/description.js';
import type { FrameOrigin } from '../media/frame.js';

export const DEFAULT_TIMEOUT_MS = 3000;

/** For a source that is another program's stream. */
export interface RemoteRequest {
  /** Milliseconds that opening waits for its first frame. */
  timeout?: number;
  /** Abandons that wait. */
  signal?: AbortSignal;
  /** Whether every frame is wanted, however late, as for a recording. Otherwise it skips to stay close to live. */
  complete?: boolean;
  /** For a Framewire host: as for `connect`, but that the default is `queue`, with the highest hold limit. */
  mode?: 'latest' | 'queue' | 'auto';
  hold?: number;
  queue?: number;
  /** Whether any DRM modifier will do. */
  tiled?: boolean;
  /**
   * Whether to wait for a host that has ended its stream to start again. A host that was stopped is always waited for.
   */
  lasting?: boolean;
  /** Whether the source is opened each time that it gets a listener, who is then waiting. */
  onDemand?: boolean;
  /** Whether the frames go on to other processes, or to code that may pass them on. */
  isSharedOn?: () => boolean;
  /** What a Framewire host calls this consumer. */
  name?: string;
  /** For an IP camera: how the pictures come, its certificate's SHA-256, and a file with the user's password. */
  transport?: 'tcp' | 'udp';
  fingerprint?: string;
  passwordFile?: string;
}

export type RemoteOptions = CameraOptions & RemoteRequest;

/** A frame that is still in the transport's hands. Reading it may fail with FRAME_UNREADABLE. */
export interface Arrival {
  readonly picture: PictureOptions;
  /** Rises by one with each frame that was sent. */
  readonly index: number;
  /** The sender's own number for the frame. */
  readonly sequence: number;
  /** The capture time, on this machine's clock. */
  readonly timestamp: bigint;
  /** The parts of the frame's origin that the transport carries. */
  readonly origin?: Partial<Pick<FrameOrigin, 'source' | 'wallClock'>>;
  /** For a compressed frame that the transport has parsed. It keeps the promises of `Packet`, and never changes. */
  readonly parsed?: Pick<Packet, 'data' | 'keyframe'>;
  /** Whether it is shown before the last keyframe, and may refer to frames that came before that. */
  readonly leading?: boolean;
  /** For any other compressed frame. */
  bytes?(): Promise<Buffer>;
  /** For a raw frame. */
  copyTo?(planes: readonly { bytes: Uint8Array; stride: number }[]): Promise<void>;
  /** Called once, whether or not it was read. */
  release?(): void;
}

export interface RemoteEvents {
  arrival(arrival: Arrival): void;
  /**
   * So many frames will not arrive, and the next one's index passes over them. This counts them at once. Even with a
   * count of 0, the stream goes on only from a keyframe.
   */
  missed(count: number): void;
  connected(): void;
  disconnected(): void;
  /** Something that the link carries on after. */
  trouble(error: Error): void;
  /** Something for the log to say once. */
  notice(message: string, level?: 'info' | 'warn'): void;
}

/** A connection that reconnects by itself until it is closed. */
export interface RemoteConnection {
  requestKeyframe?(): void;
  /** What the sender sends in place of pictures, and what to do about it, if that is known. */
  whySilent?(): string | undefined;
  close(): void;
}

export interface Remote {
  /** For the status. It has no keys. */
  readonly device: string;
  /** For messages, as in "Waiting for …". */
  readonly what: string;
  /** What to do if nothing answers, and if something does but sends no frame. */
  readonly ifAbsent: string;
  readonly ifSilent: string;
  /** Whether the transport's capture times are used uncorrected. They may then go backwards, as B-frames' times do. */
  readonly keepsTimes?: boolean;
  /** The least time between requests for a keyframe, in milliseconds. */
  readonly keyframeSpacing?: number;
  /** The shortest silence that counts as a loss by default, in milliseconds, where that is not the usual. */
  readonly leastStall?: number;
  connect(events: RemoteEvents): Promise<RemoteConnection>;
}
