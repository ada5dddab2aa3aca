// Puts one sender's RTP packets in order, and says where some are missing.
import type { RtpPacket } from './packet.js';

/** A packet that is missing is waited for this long, or until this many have come after it. */
const REORDER_MS = 50;
const REORDER_PACKETS = 128;
/** Another SSRC takes over once only that one has been heard for this long, or for this many packets. */
const TAKEOVER_MS = 500;
const TAKEOVER_PACKETS = 2048;

/** Makes pictures of a track's packets. */
export interface Depayloader {
  /** The packet's bytes are valid only during the call. */
  add(packet: RtpPacket): void;
  /** Packets are missing before the next one. */
  gap(packets: number): void;
  /** The sender has started again, with another SSRC or other sequence numbers. */
  restart(): void;
  /** No more packets will come. */
  end(): void;
}

/** What a depayloader gives. */
export interface PictureEvents<Picture> {
  picture(picture: Picture, time: number): void;
  /**
   * Pictures are missing: one, unless `count` is given. With a count of 0 the stream is only broken off. `why` is a
   * sentence for the user, where the cause is not the network.
   */
  lost(why?: string, count?: number): void;
}

const detached = (packet: RtpPacket): RtpPacket => ({
  ...packet,
  bytes: Buffer.from(packet.bytes.subarray(packet.start, packet.end)),
  start: 0,
  end: packet.end - packet.start,
});

export class RtpReceiver {
  /** The sender's SSRC. */
  ssrc: number | undefined;
  /** Packets of the track's payload type. */
  packets = 0;
  lostPackets = 0;
  /** The payload type of the last packet that was not the track's. */
  otherType: number | undefined;
  readonly #type: number;
  readonly #output: Depayloader;
  readonly #patience: number;
  readonly #early = new Map<number, RtpPacket>();
  /** The sequence numbers of recent packets of other payload types, which may or may not share the track's count. */
  readonly #others = new Set<number>();
  #rival: { ssrc: number; since: number; packets: RtpPacket[] } | undefined;
  #timer: NodeJS.Timeout | undefined;
  #next = 0;

  /** Only packets that came by UDP can be out of order. */
  constructor(type: number, output: Depayloader, reorders: boolean) {
    this.#type = type;
    this.#output = output;
    this.#patience = reorders ? REORDER_PACKETS : 0;
  }

  add(packet: RtpPacket): void {
    if (packet.type !== this.#type) return this.#addOther(packet);
    this.packets++;
    if (this.ssrc === undefined) this.#startAt(packet);
    if (packet.ssrc !== this.ssrc) return this.#addRival(packet);
    this.#rival = undefined;
    const ahead = ((packet.sequence - this.#next) << 16) >> 16;
    if (ahead < -1 - this.#patience) {
      this.#output.restart();
      this.#startAt(packet);
    } else if (ahead < 0) {
      return;
    }
    if (packet.sequence === this.#next) {
      this.#next = (this.#next + 1) & 0xffff;
      this.#output.add(packet);
    } else {
      this.#early.set(packet.sequence, detached(packet));
    }
    if (this.#early.size > 0) this.#drain();
    if (this.#early.size > this.#patience) this.#giveUp();
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#output.end();
  }

  #startAt({ ssrc, sequence }: RtpPacket): void {
    this.#early.clear();
    this.#others.clear();
    this.ssrc = ssrc;
    this.#next = sequence;
  }

  /** GeoVision's cameras follow each keyframe with a packet of type 50, which repeats a sequence number. */
  #addOther({ type, ssrc, sequence }: RtpPacket): void {
    this.otherType = type;
    if (ssrc !== this.ssrc || ((sequence - this.#next) & 0xffff) > REORDER_PACKETS) return;
    if (this.#others.size > REORDER_PACKETS) this.#others.clear();
    this.#others.add(sequence);
    if (this.#early.size > 0) this.#drain();
  }

  /** A new SSRC is a sender that has started again, or on a Reolink RLC-410 an old session's packets among ours. */
  #addRival(packet: RtpPacket): void {
    if (this.#rival?.ssrc !== packet.ssrc) this.#rival = { ssrc: packet.ssrc, since: performance.now(), packets: [] };
    const { since, packets } = this.#rival;
    packets.push(detached(packet));
    if (performance.now() - since < TAKEOVER_MS && packets.length < TAKEOVER_PACKETS) return;
    this.#output.restart();
    this.ssrc = undefined;
    for (const held of packets) this.add(held);
  }

  #drain(): void {
    while (this.#early.size > 0) {
      const packet = this.#early.get(this.#next);
      if (!this.#others.delete(this.#next) && !packet) {
        this.#timer ??= setTimeout(() => this.#giveUp(), REORDER_MS);
        return;
      }
      this.#early.delete(this.#next);
      this.#next = (this.#next + 1) & 0xffff;
      if (packet) this.#output.add(packet);
    }
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #giveUp(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#early.size === 0) return;
    const missing = Math.min(...[...this.#early.keys()].map((sequence) => (sequence - this.#next) & 0xffff));
    this.lostPackets += missing;
    this.#next = (this.#next + missing) & 0xffff;
    this.#output.gap(missing);
    this.#drain();
  }
}
