// One stream in one form. Each picture is made into RTP packets once, and every client is sent the same bytes.
import { randomInt } from 'node:crypto';
import { FramewireError } from '../../base/errors.js';
import { byteLength } from '../../base/views.js';
import { Waiters } from '../../base/waiters.js';
import type { Sink, Subscription } from '../../media/sink.js';
import { asBuffer, codecOf, type Packet } from '../../codec/packet.js';
import type { StreamDescription } from '../../media/description.js';
import { wallClockOf } from '../../media/time.js';
import { Feed, type Pack } from '../feed.js';
import { payJpeg } from '../rtp/jpeg.js';
import { payNals } from '../rtp/nal.js';
import { RTP_HEADER_BYTES, rtpTimeOf, senderReport } from '../rtp/packet.js';
import { QUEUE, TIMEOUT_MS } from './limits.js';
import { describeTrack, PAYLOAD_TYPES, type RtpCodec } from './sdp.js';

/** Ahead of each packet on a TCP connection. */
const FRAMING_BYTES = 4;

export class RtpPicture {
  /** The picture's RTP packets, interleaved as on channel 0 of a TCP connection. */
  readonly bytes: Buffer;
  readonly #starts: number[];
  #packets: Buffer[] | undefined;

  constructor(
    readonly source: Omit<Packet, 'data'>,
    payloads: readonly Buffer[][],
    { type, sequence, time, ssrc }: { type: number; sequence: number; time: number; ssrc: number },
  ) {
    const sizes = payloads.map((pieces) => RTP_HEADER_BYTES + byteLength(pieces));
    const bytes = (this.bytes = Buffer.allocUnsafe(sizes.reduce((total, size) => total + FRAMING_BYTES + size, 0)));
    let at = 0;
    this.#starts = payloads.map((pieces, index) => {
      const start = at;
      bytes.writeUInt32BE(0x24000000 + (sizes[index] ?? 0), at);
      bytes.writeUInt16BE(0x8000 + (index === payloads.length - 1 ? 128 : 0) + type, at + 4);
      bytes.writeUInt16BE((sequence + index) & 0xffff, at + 6);
      bytes.writeUInt32BE(time, at + 8);
      at = bytes.writeUInt32BE(ssrc, at + 12);
      for (const piece of pieces) at += piece.copy(bytes, at);
      return start;
    });
  }

  get count(): number {
    return this.#starts.length;
  }

  get packets(): Buffer[] {
    return (this.#packets ??= this.#starts.map((start, index, all) =>
      this.bytes.subarray(start + FRAMING_BYTES, all[index + 1]),
    ));
  }

  onChannel(channel: number): Buffer {
    if (channel === 0) return this.bytes;
    const copy = Buffer.from(this.bytes);
    for (const start of this.#starts) copy[start + 1] = channel;
    return copy;
  }
}

export class Mount {
  readonly ssrc = randomInt(2 ** 32);
  readonly feed: Feed<RtpPicture>;
  readonly #described: Waiters<string>;
  readonly #timeOffset = randomInt(2 ** 32);
  #sequence = randomInt(2 ** 16);
  #latest: { codec: RtpCodec; keyframe: Buffer; description: StreamDescription } | undefined;

  /** `reason` says why no picture comes. */
  constructor(subscribe: (sink: Partial<Sink>) => Subscription, reason: () => string) {
    const newPacker = (): Pack<RtpPicture> => {
      this.#latest = undefined;
      return (packet, description) => this.#pack(packet, description);
    };
    this.feed = new Feed(subscribe, newPacker, QUEUE);
    this.#described = new Waiters(() => new FramewireError('TIMEOUT', reason()));
  }

  /** The session description, which takes a keyframe. For a client that has joined the feed. */
  async describe(signal: AbortSignal, timeout = TIMEOUT_MS): Promise<string> {
    const latest = this.#latest;
    return latest
      ? describeTrack(latest.codec, latest.keyframe, latest.description.rate)
      : this.#described.wait({ timeout, signal });
  }

  /** Tells the clients that wait for a description why none will come. False if the stream has been described. */
  refuse(error: Error): boolean {
    this.#described.rejectAll(error);
    return this.#latest === undefined;
  }

  /** Pairs a picture's RTP time with the time of day of its capture. */
  reportFor(
    { source: { timestamp, wallClock = wallClockOf(timestamp) } }: RtpPicture,
    packets: number,
    bytes: number,
  ): Buffer {
    return senderReport(this.ssrc, wallClock, this.#timeOf(timestamp), packets, bytes);
  }

  #timeOf(timestamp: bigint): number {
    return (rtpTimeOf(timestamp) + this.#timeOffset) >>> 0;
  }

  #pack({ data, ...source }: Packet, description: StreamDescription): RtpPicture | undefined {
    const codec = codecOf(description.format);
    if (codec === undefined || codec === 'fwht')
      throw new FramewireError('FORMAT_UNSUPPORTED', 'RTSP carries pictures, and this stream has none.');
    // A client has to ask for the description again.
    if (codec !== (this.#latest?.codec ?? codec)) throw new FramewireError('CLOSED', 'The codec has changed.');
    if (!source.keyframe && !this.#latest) return undefined;
    const payloads = codec === 'mjpeg' ? payJpeg(asBuffer(data)) : payNals(codec, asBuffer(data));
    const header = {
      type: PAYLOAD_TYPES[codec],
      sequence: this.#sequence,
      time: this.#timeOf(source.timestamp),
      ssrc: this.ssrc,
    };
    const picture = new RtpPicture(source, payloads, header);
    this.#sequence = (this.#sequence + picture.count) & 0xffff;
    if (source.keyframe) this.#latest = { codec, keyframe: asBuffer(data), description };
    if (this.#described.size > 0) this.#described.resolveAll(describeTrack(codec, asBuffer(data), description.rate));
    return picture;
  }
}
