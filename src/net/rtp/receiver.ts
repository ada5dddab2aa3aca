// From RTP packets as they arrive, to whole pictures with capture times on this machine's clock.
import { now } from '../../media/time.js';
import { RTP_CLOCK, type RtpPacket } from './packet.js';

/** A packet that is missing is waited for this long, or until this many have come after it. */
const REORDER_MS = 50;
const REORDER_PACKETS = 128;
const MAX_PICTURE_BYTES = 16 * 2 ** 20;
const MAX_PICTURE_PACKETS = 65_536;
/** A step of the sender's clock past one of these, in nanoseconds, is no reordering of B-frames and no jitter. */
const STEP_BACK = 5e8;
const LATENESS = 2e9;
/** How much faster than the sender's clock ours may run. */
const DRIFT = 5e-4;

/** Times that are ahead of their arrival are brought back by this share of each step, which keeps B-frames in order. */
const SLEW = 0.1;

/**
 * Maps a sender's clock to ours. The picture that took least time on its way counts as having taken none.
 * Pictures that come in a burst keep their spacing, so their times may for a while be ahead of the present.
 */
export class RtpClock {
  #last: { time: number; mapped: number } | undefined;
  /** The latest time that it has given. */
  #latest = -Infinity;
  /** Our time is kept as a number from here on. */
  readonly #origin = now();

  map(time: number, arrival = now()): bigint {
    const arrived = Number(arrival - this.#origin);
    const step = this.#last ? (((time - this.#last.time) | 0) * 1e9) / RTP_CLOCK : -Infinity;
    const expected = (this.#last?.mapped ?? 0) + step * (1 + DRIFT);
    const lead = expected - arrived;
    const advance = Math.max(0, expected - this.#latest);
    const jumped = step < -STEP_BACK || lead < -LATENESS || (step > LATENESS && lead > LATENESS);
    const mapped = jumped
      ? Math.max(arrived, this.#latest + 1e6)
      : expected - Math.max(0, Math.min(lead, (lead > LATENESS ? 1 - SLEW : SLEW) * advance));
    this.#last = { time, mapped };
    this.#latest = Math.max(this.#latest, mapped);
    return this.#origin + BigInt(Math.round(mapped));
  }
}

export interface ReceiverEvents {
  /** At least `lost` pictures are missing before it. More may be, if none of their packets came. */
  picture(payloads: Buffer[], time: number, lost: number): void;
}

export class RtpReceiver {
  /** The sender's SSRC. */
  ssrc: number | undefined;
  lostPackets = 0;
  readonly #events: ReceiverEvents;
  readonly #patience: number;
  readonly #early = new Map<number, RtpPacket>();
  #timer: NodeJS.Timeout | undefined;
  #next = 0;
  #picture: { payloads: Buffer[]; time: number; bytes: number; broken: boolean } | undefined;
  #lost = 0;

  /** Only packets that came by UDP can be out of order. */
  constructor(events: ReceiverEvents, reorders: boolean) {
    this.#events = events;
    this.#patience = reorders ? REORDER_PACKETS : 0;
  }

  add(packet: RtpPacket): void {
    const ahead = ((packet.sequence - this.#next) << 16) >> 16;
    if (packet.ssrc !== this.ssrc || ahead < -this.#patience) {
      // The sender has started again.
      this.#early.clear();
      this.#lost += Number(this.ssrc !== undefined);
      this.#picture = undefined;
      this.ssrc = packet.ssrc;
      this.#next = packet.sequence;
    } else if (ahead < 0) {
      return;
    }
    this.#early.set(packet.sequence, packet);
    this.#drain();
    if (this.#early.size > this.#patience) this.#giveUp();
  }

  close(): void {
    clearTimeout(this.#timer);
  }

  #drain(): void {
    for (let packet; (packet = this.#early.get(this.#next)); this.#next = (this.#next + 1) & 0xffff) {
      this.#early.delete(this.#next);
      this.#take(packet);
    }
    if (this.#early.size > 0) return void (this.#timer ??= setTimeout(() => this.#giveUp(), REORDER_MS));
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
    // The missing packets may belong to the picture under way, or to the next picture.
    const { time = 0 } = this.#early.get(this.#next) ?? {};
    if (this.#picture && this.#picture.time !== time) this.#lost++;
    this.#picture = { payloads: [], time, bytes: 0, broken: true };
    this.#drain();
  }

  /** Some cameras never set the marker bit, so a new timestamp ends a picture too. */
  #take({ time, marker, payload }: RtpPacket): void {
    if (this.#picture && this.#picture.time !== time) this.#finish();
    const picture = (this.#picture ??= { payloads: [], time, bytes: 0, broken: false });
    picture.broken ||=
      (picture.bytes += payload.length) > MAX_PICTURE_BYTES || picture.payloads.length > MAX_PICTURE_PACKETS;
    if (!picture.broken && payload.length > 0) picture.payloads.push(payload);
    if (marker) this.#finish();
  }

  #finish(): void {
    const { payloads = [], time = 0, broken = false } = this.#picture ?? {};
    this.#picture = undefined;
    this.#lost += Number(broken);
    if (broken || payloads.length === 0) return;
    this.#events.picture(payloads, time, this.#lost);
    this.#lost = 0;
  }
}
