// RTP and RTCP packets (RFC 3550).

export const RTP_CLOCK = 90_000;
export const RTP_HEADER_BYTES = 12;
/** With its RTP, UDP and IPv6 headers a packet fits in 1280 bytes, which is all that some VPNs carry. */
export const MAX_PAYLOAD = 1200;
/** The largest picture that is taken from a camera. */
export const MAX_PICTURE_BYTES = 16 * 2 ** 20;
/** Seconds from 1900 to 1970. */
const NTP_EPOCH = 2_208_988_800n;

export interface RtpPacket {
  readonly type: number;
  readonly marker: boolean;
  readonly sequence: number;
  readonly time: number;
  readonly ssrc: number;
  /** The payload is from `start` to `end` of `bytes`. A view of its own would cost more than all the parsing. */
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;
}

/** Reads the packet that is between `from` and `to`. Undefined for anything but RTP. */
export function parseRtp(bytes: Buffer, from = 0, to = bytes.length): RtpPacket | undefined {
  const first = bytes[from] ?? 0;
  const second = bytes[from + 1] ?? 0;
  let start = from + RTP_HEADER_BYTES + 4 * (first & 15);
  if (first >> 6 !== 2 || to < start + (first & 16 ? 4 : 0)) return undefined;
  if (first & 16) start += 4 + 4 * bytes.readUInt16BE(start + 2);
  const end = to - (first & 32 ? (bytes[to - 1] ?? 0) : 0);
  if (end < start) return undefined;
  const sequence = bytes.readUInt16BE(from + 2);
  const time = bytes.readUInt32BE(from + 4);
  const ssrc = bytes.readUInt32BE(from + 8);
  return { type: second & 127, marker: second > 127, sequence, time, ssrc, bytes, start, end };
}

/** A time in nanoseconds on the RTP clock. */
export const rtpTimeOf = (nanoseconds: bigint): number => Number(BigInt.asUintN(32, (nanoseconds * 9n) / 100_000n));

function rtcp(type: number, count: number, ...words: number[]): Buffer {
  const bytes = Buffer.alloc(4 + 4 * words.length);
  bytes.writeUInt32BE((0x80 + count) * 2 ** 24 + (type << 16) + words.length);
  words.forEach((word, index) => bytes.writeUInt32BE(word >>> 0, 4 + 4 * index));
  return bytes;
}

/** Every compound packet has to name its sender. This says "framewire". */
const nameOf = (ssrc: number): Buffer => rtcp(202, 1, ssrc, 0x01096672, 0x616d6577, 0x69726500);

/** Says that the RTP time `time` is the time of day `wallClock`, in nanoseconds. */
export function senderReport(ssrc: number, wallClock: bigint, time: number, packets: number, bytes: number): Buffer {
  const seconds = wallClock / 1_000_000_000n + NTP_EPOCH;
  const fraction = ((wallClock % 1_000_000_000n) << 32n) / 1_000_000_000n;
  return Buffer.concat([rtcp(200, 0, ssrc, Number(seconds), Number(fraction), time, packets, bytes), nameOf(ssrc)]);
}

/** An empty report, which shows that a receiver is alive. With `keyframeOf`, it asks that sender for a keyframe. */
export function receiverReport(ssrc: number, keyframeOf?: number): Buffer {
  const request = keyframeOf === undefined ? [] : [rtcp(206, 1, ssrc, keyframeOf)];
  return Buffer.concat([rtcp(201, 0, ssrc), nameOf(ssrc), ...request]);
}

/** Whether a compound packet has a picture loss indication or a full intra request (RFC 4585, RFC 5104). */
export function asksForKeyframe(bytes: Buffer): boolean {
  for (let at = 0; at + 4 <= bytes.length; at += 4 + 4 * bytes.readUInt16BE(at + 2)) {
    if (bytes[at + 1] === 206 && [1, 4].includes(bytes.readUInt8(at) & 31)) return true;
  }
  return false;
}
