// From a stream's frames to ROS 2 messages. A log and the ros2 node both get theirs here.
import { assertDefined } from '../../base/errors.js';
import { byteLength } from '../../base/views.js';
import { codecOf } from '../../codec/packet.js';
import { arrange, rowsOf, type StreamDescription, sum } from '../../media/description.js';
import { formatNamed } from '../../media/formats.js';
import type { Frame } from '../../media/frame.js';
import { surfaceOf, whole } from '../../media/picture-copy.js';
import { documentOf, isResults } from '../../media/results.js';
import { encodeCameraInfo } from './camera-info.js';
import { type Packing, packingOf } from './raw-encodings.js';
import { encodeContent } from './ros-messages.js';
import { encodeDetections, encodeTransforms, type Placement } from './ros-results.js';
import type { FrameKind, Kind } from './ros-types.js';

export function kindOf(description: StreamDescription): FrameKind {
  if (isResults(description)) return 'results';
  return description.interFrame ? 'video' : description.compressed ? 'compressed' : 'image';
}

export interface MessageOptions {
  /** Leaves raw pictures in their own format, whether cv_bridge knows it or not. */
  readonly native?: boolean;
  /** Whether a message is kept after `use` has returned. Otherwise its pieces may be views of the frame. */
  readonly kept: boolean;
}

/** Makes the messages of one stream. */
export class FrameMessages {
  #raw: { description: StreamDescription; packing: Packing } | undefined;
  #scratch = Buffer.alloc(0);

  constructor(private readonly options: MessageOptions) {}

  /** Hands the message to `use`, unless the frame has none of that kind. Throws `FRAME_REVOKED`, even after `use`. */
  encode(frame: Frame, kind: Kind, placement: Placement, use: (pieces: Uint8Array[]) => void): void {
    const header = { stamp: frame.wallClock, frameId: placement.frameId };
    if (kind === 'cameraInfo') return use([encodeCameraInfo(header, frame.description)]);
    if (kind === 'detections' || kind === 'transforms') {
      const document = documentOf(frame) ?? {};
      const message =
        kind === 'detections'
          ? encodeDetections(header, document, frame, placement)
          : encodeTransforms(header, document, placement);
      return message && use([message]);
    }
    frame.read(({ planes }) => {
      if (kind !== 'image') {
        const codec = codecOf(frame.format);
        const encoding = codec === 'mjpeg' ? 'jpeg' : (codec ?? '');
        return use(encodeContent(kind, header, { encoding }, this.#owned(planes)));
      }
      const { encoding, step, height, data } = this.#pixelsOf(frame, planes);
      use(
        encodeContent(kind, header, { encoding, layout: { width: frame.width, height, step, bigEndian: false } }, data),
      );
    });
  }

  #owned(views: readonly Uint8Array[]): readonly Uint8Array[] {
    return this.options.kept ? [Buffer.concat(views)] : views;
  }

  /** With no padding. */
  #pixelsOf(
    frame: Frame,
    views: readonly Uint8Array[],
  ): { encoding: string; step: number; height: number; data: readonly Uint8Array[] } {
    const { description, width, height } = frame;
    const { native, kept } = this.options;
    if (this.#raw?.description !== description)
      this.#raw = { description, packing: packingOf(formatNamed(frame.format), native) };
    const { encoding, repacked } = this.#raw.packing;
    if (!repacked) {
      const rows = description.planes.flatMap((plane, at) => rowsOf(assertDefined(views[at]), plane));
      const step = description.planes[0]?.rowBytes ?? 0;
      const stacked = native ? height : Math.floor(byteLength(rows) / step);
      return { encoding, step, height: stacked, data: this.#owned(rows) };
    }
    const { planes, sizes } = arrange(repacked.format, width, height);
    const step = planes[0]?.stride ?? 0;
    const bytes = kept || this.#scratch.length !== sum(sizes) ? Buffer.allocUnsafeSlow(sum(sizes)) : this.#scratch;
    if (!kept) this.#scratch = bytes;
    const target = { format: repacked.format, area: whole(frame), planes: [{ bytes, stride: step }] };
    repacked.pack(surfaceOf(frame, views), target);
    return { encoding, step, height, data: [bytes] };
  }
}
