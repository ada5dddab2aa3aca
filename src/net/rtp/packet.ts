// RTP and RTCP packets (RFC 3550).

export const RTP_CLOCK = 90_000;
export const RTP_HEADER_BYTES = 12;
/** With its headers, a packet fits an Ethernet frame even inside a VPN. */
export const MAX_PAYLOAD = 1388;
/** Seconds from 1900 to 1970. */
const NTP_EPOCH = 2_208_988_800n;

export interface RtpPacket {
  readonly type: number;
  readonly marker: boolean;
  readonly sequence: number;
  readonly time: number;
  readonly ssrc: number;
  readonly payload: Buffer;
}

/** Undefined for anything else. */
export function parseRtp(bytes: Buffer): RtpPacket | undefined {
  const [first = 0, second = 0] = bytes;
  let start = RTP_HEADER_BYTES + 4 * (first & 15);
  if (first >> 6 !== 2 || bytes.length < start + (first & 16 ? 4 : 0)) return undefined;
  if (first & 16) start += 4 + 4 * bytes.readUInt16BE(start + 2);
  const end = bytes.length - (first & 32 ? (bytes.at(-1) ?? 0) : 0);
  if (end < start) return undefined;
  const sequence = bytes.readUInt16BE(2);
  const time = bytes.readUInt32BE(4);
  const ssrc = bytes.readUInt32BE(8);
  return { type: second & 127, marker: second > 127, sequence, time, ssrc, payload: bytes.subarray(start, end) };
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
