// H.264 and H.265 in RTP (RFC 6184 and RFC 7798), without interleaving.
import type { VideoCodec } from '../../codec/bitstream.js';
import { joinNals, splitNals } from '../../codec/syntax.js';
import { MAX_PAYLOAD } from './packet.js';

const START = 0x80;
const END = 0x40;

/** The size of a unit's header, where its type is in the first byte, and the types that RTP adds. */
const SHAPES = {
  h264: { header: 1, shift: 0, mask: 31, aggregate: 24, fragment: 28 },
  h265: { header: 2, shift: 1, mask: 63, aggregate: 48, fragment: 49 },
};
type Shape = (typeof SHAPES)[VideoCodec];

const typeOf = ({ shift, mask }: Shape, nal: Buffer): number => ((nal[0] ?? 0) >> shift) & mask;

/** A unit's header, with another type. */
function retyped({ header, shift, mask }: Shape, nal: Buffer, type: number): number[] {
  return [((nal[0] ?? 0) & ~(mask << shift)) | (type << shift), ...nal.subarray(1, header)];
}

/** The payloads of one picture, each in pieces. */
export function payNals(codec: VideoCodec, picture: Buffer): Buffer[][] {
  const shape = SHAPES[codec];
  return splitNals(picture).flatMap((nal) => {
    if (nal.length <= MAX_PAYLOAD) return [[nal]];
    const head = retyped(shape, nal, shape.fragment);
    const type = typeOf(shape, nal);
    const room = MAX_PAYLOAD - shape.header - 1;
    const [first, middle, last] = [START, 0, END].map((flag) => Buffer.of(...head, flag | type)) as [
      Buffer,
      Buffer,
      Buffer,
    ];
    const payloads = [];
    for (let at = shape.header; at < nal.length; at += room) {
      payloads.push([
        at === shape.header ? first : at + room < nal.length ? middle : last,
        nal.subarray(at, at + room),
      ]);
    }
    return payloads;
  });
}

/** Joins the payloads of one picture into Annex B form. Undefined if a part is missing. */
export function depayNals(codec: VideoCodec, payloads: readonly Buffer[]): Buffer | undefined {
  const shape = SHAPES[codec];
  const nals: Buffer[] = [];
  let pieces: Buffer[] | undefined;
  for (const payload of payloads) {
    const type = typeOf(shape, payload);
    if (type === shape.fragment) {
      const flags = payload[shape.header] ?? 0;
      if (Boolean(flags & START) === Boolean(pieces)) return undefined;
      pieces ??= [Buffer.from(retyped(shape, payload, flags & shape.mask))];
      pieces.push(payload.subarray(shape.header + 1));
      if (!(flags & END)) continue;
      nals.push(Buffer.concat(pieces));
      pieces = undefined;
    } else if (pieces) {
      return undefined;
    } else if (type === shape.aggregate) {
      for (let at = shape.header, size; at + 2 < payload.length; at += 2 + size) {
        size = payload.readUInt16BE(at);
        if (at + 2 + size > payload.length) return undefined;
        nals.push(payload.subarray(at + 2, at + 2 + size));
      }
    } else if (type < shape.aggregate) {
      nals.push(payload);
    }
  }
  return pieces ? undefined : joinNals(nals);
}
