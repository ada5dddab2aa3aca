// What one client is sent. It waits for nobody, and nobody waits for it.
import { randomBytes } from 'node:crypto';
import type { Socket as UdpSocket } from 'node:dgram';
import type { Socket } from 'node:net';
import { KeyframeGate } from '../../media/keyframe-gate.js';
import { QUEUE } from './limits.js';
import { interleaved } from './messages.js';
import type { Mount, MountClient, RtpPicture } from './mount.js';

const REPORT_MS = 5000;
/** A client that joins is given a keyframe that is up to this old. Otherwise it waits this long for a new one first. */
const JOIN_MS = 300;

export interface Transport {
  /** Bytes that the kernel has yet to take. */
  readonly waiting: number;
  send(picture: RtpPicture): void;
  report(packet: Buffer): void;
}

export function overTcp(socket: Socket, channel: number, reportChannel: number): Transport {
  return {
    get waiting() {
      return socket.writableLength;
    },
    send: (picture) => void socket.write(picture.onChannel(channel)),
    report: (packet) => void socket.write(interleaved(reportChannel, packet)),
  };
}

export function overUdp(
  [rtp, rtcp]: readonly [UdpSocket, UdpSocket],
  address: string,
  port: number,
  reportPort: number,
): Transport {
  return {
    get waiting() {
      return rtp.getSendQueueSize();
    },
    send({ packets }) {
      for (const packet of packets) rtp.send(packet, port, address);
    },
    report: (packet) => rtcp.send(packet, reportPort, address),
  };
}

export interface Totals {
  sent: number;
  sentBytes: number;
  skipped: number;
}

export class Session implements MountClient {
  readonly id = randomBytes(8).toString('hex');
  readonly mount: Mount;
  readonly end: () => void;
  transport: Transport | undefined;
  /** When the kernel last had taken all, as `performance.now()` counts. */
  drained = 0;
  readonly #totals: Totals;
  readonly #gate = new KeyframeGate(true);
  #playing = false;
  #joining: NodeJS.Timeout | undefined;
  #reported = -Infinity;
  #packets = 0;
  #bytes = 0;

  constructor(mount: Mount, totals: Totals, end: () => void) {
    [this.mount, this.#totals, this.end] = [mount, totals, end];
  }

  get playing(): boolean {
    return this.#playing;
  }

  play(): void {
    if (this.#playing) return;
    [this.#playing, this.#reported, this.drained] = [true, -Infinity, performance.now()];
    this.#gate.gap();
    const catchUp = (): void => {
      if (this.#gate.waiting) for (const picture of this.mount.gop) this.offer(picture);
    };
    if (performance.now() - (this.mount.gop[0]?.arrived ?? -Infinity) < JOIN_MS) return catchUp();
    this.mount.wantKeyframe();
    this.#joining = setTimeout(catchUp, JOIN_MS);
  }

  pause(): void {
    this.#playing = false;
    clearTimeout(this.#joining);
  }

  offer(picture: RtpPicture): void {
    const { transport } = this;
    if (!this.#playing || !transport) return;
    const { waiting } = transport;
    if (waiting === 0) this.drained = picture.arrived;
    const behind =
      waiting > 0 &&
      (this.#gate.waiting || waiting > QUEUE.bytes || picture.arrived - this.drained > QUEUE.milliseconds);
    if (behind) this.#gate.gap();
    if (behind || !this.#gate.admits(picture.keyframe)) {
      if (this.#packets > 0) this.#totals.skipped++;
      if (!behind) this.mount.wantKeyframe();
      return;
    }
    if (picture.arrived - this.#reported > REPORT_MS) {
      this.#reported = picture.arrived;
      transport.report(this.mount.reportFor(picture, this.#packets, this.#bytes));
    }
    transport.send(picture);
    this.#packets += picture.count;
    this.#bytes += picture.bytes.length - 16 * picture.count;
    this.#totals.sent++;
    this.#totals.sentBytes += picture.bytes.length;
  }
}
