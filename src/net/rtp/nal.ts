// H.264 and H.265 in RTP (RFC 6184 and RFC 7798), without interleaving.
import { ByteQueue } from '../../base/byte-queue.js';
import type { VideoCodec } from '../../codec/bitstream.js';
import { splitNals, START_CODE, type Syntax } from '../../codec/syntax.js';
import { type AccessUnit, AccessUnits } from './access-units.js';
import { MAX_PAYLOAD, MAX_PICTURE_BYTES, type RtpPacket } from './packet.js';
import type { Depayloader, PictureEvents } from './receiver.js';

const START = 0x80;
const END = 0x40;
/** H.264's packet types of the interleaved mode: STAP-B, MTAP16, MTAP24 and FU-B. */
const INTERLEAVED = [25, 26, 27, 29];
/** The header of H.265's video parameter set, with which no unit of H.264 starts. */
const H265_VPS = 0x4001;

/** The size of a unit's header, where its type is in the first byte, and the types that RTP adds. */
const SHAPES = {
  h264: { header: 1, shift: 0, mask: 31, aggregate: 24, fragment: 28 },
  h265: { header: 2, shift: 1, mask: 63, aggregate: 48, fragment: 49 },
};
type Shape = (typeof SHAPES)[VideoCodec];

const typeOf = ({ shift, mask }: Shape, bytes: Buffer, at = 0): number => ((bytes[at] ?? 0) >> shift) & mask;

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

/** Takes NAL units out of their packets. A fragment costs one copy, and no allocation of ours. */
export class NalDepayloader implements Depayloader {
  readonly #shape: Shape;
  readonly #units: AccessUnits;
  /** The unit under way, with its start code. */
  readonly #unit = new ByteQueue();
  /** The timestamp and the marker of that unit's last fragment. */
  #time = 0;
  #marker = false;

  constructor(syntax: Syntax, events: PictureEvents<AccessUnit>) {
    this.#shape = SHAPES[syntax.codec];
    this.#units = new AccessUnits(syntax, events);
  }

  add(packet: RtpPacket): void {
    const { bytes, start, end, time } = packet;
    const shape = this.#shape;
    if (end - start > shape.header) {
      const type = typeOf(shape, bytes, start);
      if (type === shape.fragment) {
        this.#addFragment(packet);
      } else {
        this.#endFragments();
        if (type === shape.aggregate) this.#addAggregate(packet);
        else if (shape === SHAPES.h264 && INTERLEAVED.includes(type))
          this.#units.damaged(time, "It sends H.264 in RTP's interleaved mode. Set its packetization mode to 1.");
        else if (shape === SHAPES.h264 && bytes.readUInt16BE(start) === H265_VPS)
          this.#units.damaged(time, 'It describes its video as H.264, and sends H.265. Set it to H.264.');
        else if (type < shape.aggregate) this.#addWhole(bytes, start, end, time);
      }
    }
    if (packet.marker && this.#unit.length === 0) this.#units.mark();
  }

  gap(): void {
    this.#units.gap();
    if (this.#unit.length > 0) this.#units.damaged(this.#time);
    this.#unit.length = 0;
  }

  restart(): void {
    if (this.#unit.length > 0) this.gap();
    this.#units.restart();
  }

  end(): void {
    this.#units.end();
  }

  #addWhole(bytes: Buffer, start: number, end: number, time: number): void {
    this.#unit.append(START_CODE);
    this.#unit.append(bytes, start, end);
    this.#units.add(this.#unit.take(), time);
  }

  #addAggregate({ bytes, start, end, time }: RtpPacket): void {
    for (let at = start + this.#shape.header, size; at + 2 < end; at += 2 + size) {
      size = bytes.readUInt16BE(at);
      if (at + 2 + size > end) return this.#units.damaged(time);
      if (size > 0) this.#addWhole(bytes, at + 2, at + 2 + size, time);
    }
  }

  /** CostarHD and OpenIPC cameras send a unit as its only fragment. Tiandy's state its type in the first alone. */
  #addFragment({ bytes, start, end, time, marker }: RtpPacket): void {
    const shape = this.#shape;
    const flags = bytes[start + shape.header] ?? 0;
    if (flags & START) {
      this.#endFragments();
      this.#unit.append(START_CODE);
      this.#unit.append(Buffer.from(retyped(shape, bytes.subarray(start, end), flags & shape.mask)));
    } else if (this.#unit.length === 0) {
      return this.#units.damaged(time);
    }
    this.#unit.append(bytes, start + shape.header + 1, end);
    this.#time = time;
    this.#marker = marker;
    // A unit that is too long is handed on unfinished, to be refused with the reason.
    if (flags & END || this.#unit.length > MAX_PICTURE_BYTES) this.#units.add(this.#unit.take(), time);
  }

  /** For a unit whose last fragment has no end bit. The marker shows that the sender had no more of it. */
  #endFragments(): void {
    if (this.#unit.length === 0) return;
    const unit = this.#unit.take();
    if (this.#marker) this.#units.add(unit, this.#time);
    else this.#units.damaged(this.#time);
  }
}
