// What one client is sent. It waits for nobody, and nobody waits for it.
import { randomBytes } from 'node:crypto';
import type { Socket as UdpSocket } from 'node:dgram';
import type { Socket } from 'node:net';
import type { Backlog } from '../../media/slow-reader.js';
import type { FeedReader } from '../feed.js';
import { interleaved } from './messages.js';
import type { Mount, RtpPicture } from './mount.js';
import { bindBeside } from './udp.js';

const REPORT_MS = 5000;
/** A client usually plays just after the keyframe that its description was made from. */
const RECENT_KEYFRAME_MS = 300;

export interface RtpTransport {
  /** Bytes that the kernel has yet to take. */
  readonly waiting: number;
  send(picture: RtpPicture): void;
  report(packet: Buffer): void;
  close?(): void;
}

export function overTcp(socket: Socket, channel: number, reportChannel: number): RtpTransport {
  return {
    get waiting() {
      return socket.writableLength;
    },
    send: (picture) => void socket.write(picture.onChannel(channel)),
    report: (packet) => void socket.write(interleaved(reportChannel, packet)),
  };
}

/**
 * Each UDP client has its own socket on the server's RTP port, so that packets queued for one client hold up no other.
 */
export function overUdp(
  [shared, rtcp]: readonly [UdpSocket, UdpSocket],
  address: string,
  port: number,
  reportPort: number,
): RtpTransport {
  const rtp = bindBeside(shared);
  return {
    get waiting() {
      return rtp.getSendQueueSize();
    },
    send({ packets }) {
      for (const packet of packets) rtp.send(packet, port, address);
    },
    report: (packet) => rtcp.send(packet, reportPort, address),
    close: () => rtp.close(),
  };
}

export interface Totals {
  sent: number;
  sentBytes: number;
  skipped: number;
}

export class RtspSession {
  readonly id = randomBytes(8).toString('hex');
  playing = false;
  /** When the kernel last had taken all, as `performance.now()` counts. */
  drained = 0;
  readonly #reader: FeedReader;
  #transport: RtpTransport | undefined;
  #reported = -Infinity;
  #packets = 0;
  #bytes = 0;

  constructor(
    readonly mount: Mount,
    private readonly totals: Totals,
    disconnect: () => void,
  ) {
    this.#reader = mount.feed.join({
      backlog: () => this.#backlog(),
      send: (picture) => this.#send(picture),
      skipped: () => totals.skipped++,
      end: (error) => mount.refuse(error) || disconnect(),
    });
  }

  get transport(): RtpTransport | undefined {
    return this.#transport;
  }

  set transport(transport: RtpTransport | undefined) {
    this.#transport?.close?.();
    this.#transport = transport;
  }

  play(): void {
    if (this.playing) return;
    this.playing = true;
    this.#reported = -Infinity;
    this.drained = performance.now();
    this.#reader.play(RECENT_KEYFRAME_MS);
  }

  pause(): void {
    this.playing = false;
    this.#reader.pause();
  }

  close(): void {
    this.#reader.close();
    this.transport = undefined;
  }

  #backlog(): Backlog {
    const bytes = this.#transport?.waiting ?? 0;
    if (bytes === 0) this.drained = performance.now();
    return { bytes, milliseconds: performance.now() - this.drained };
  }

  #send(picture: RtpPicture): void {
    if (performance.now() - this.#reported > REPORT_MS) {
      this.#reported = performance.now();
      this.#transport?.report(this.mount.reportFor(picture, this.#packets, this.#bytes));
    }
    this.#transport?.send(picture);
    this.#packets += picture.count;
    this.#bytes += picture.bytes.length - 16 * picture.count;
    this.totals.sent++;
    this.totals.sentBytes += picture.bytes.length;
  }
}
