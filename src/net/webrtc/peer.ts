// One WebRTC viewer: a peer connection that sends it H.264.
import type * as rtc from 'node-datachannel';
import { asError, invalid } from '../../base/errors.js';
import type { Packet } from '../../codec/packet.js';
import type { Feed, FeedReader, FeedClient } from '../feed.js';
import { TIMEOUT_MS } from '../http/limits.js';
import { asksForKeyframe, rtpTimeOf } from '../rtp/packet.js';
import { addVideoTrack, type Library, PLAYOUT_DELAY, type VideoFormat, type VideoTrack } from './video-track.js';

export interface PeerOptions {
  /** The only address of this machine to bind. Undefined for all. */
  address: string | undefined;
  /** A single UDP port for all viewers. By default each viewer gets a free port. */
  port?: number;
  stun?: readonly string[];
}

function videoIn(offer: string): VideoFormat {
  const video = offer.split(/^(?=m=)/m).find((section) => section.startsWith('m=video')) ?? '';
  const formats = [...video.matchAll(/^a=rtpmap:(\d{1,3}) H264\/90000/gim)].map(([, type]) => ({
    type: Number(type),
    profile: new RegExp(`^a=fmtp:${type} ([ -~]*)`, 'm').exec(video)?.[1] ?? 'packetization-mode=1',
  }));
  const format = formats.find(({ profile }) => profile.includes('packetization-mode=1'));
  const mid = /^a=mid:([!-~]+)/m.exec(video)?.[1];
  if (!format || mid === undefined)
    throw invalid('The offer must be SDP with a video track that takes H.264 in packetization mode 1.');
  const delay = Number(
    /^a=extmap:(\d+)/.exec(video.split('\n').find((line) => line.includes(PLAYOUT_DELAY)) ?? '')?.[1],
  );
  return { mid, ...format, delay: delay >= 1 && delay <= 14 ? delay : undefined };
}

export class WebRtcPeer implements FeedClient<Packet> {
  readonly #onClose: () => void;
  readonly #connection: rtc.PeerConnection;
  readonly #video: VideoTrack;
  readonly #deadline: NodeJS.Timeout;
  #reader: FeedReader | undefined;
  #closed = false;
  /** Resolves to the answer, with all of our candidates in it. */
  readonly answer: Promise<string>;

  constructor(
    library: Library,
    offer: string,
    feed: Feed<Packet>,
    { address, port, stun = [] }: PeerOptions,
    onClose: () => void,
  ) {
    const format = videoIn(offer);
    const ports = port ? { portRangeBegin: port, portRangeEnd: port, enableIceUdpMux: true } : {};
    this.#onClose = onClose;
    const connection = new library.PeerConnection('viewer', {
      iceServers: [...stun],
      ...(address !== undefined && { bindAddress: address }),
      disableAutoNegotiation: true,
      ...ports,
    });
    this.#connection = connection;
    this.#video = addVideoTrack(library, connection, format);
    this.#video.track.onMessage((bytes) => asksForKeyframe(bytes) && feed.wantKeyframe());
    this.#video.track.onOpen(() => {
      clearTimeout(this.#deadline);
      if (!this.#closed) (this.#reader = feed.join(this)).play();
    });
    connection.onStateChange((state) => ['disconnected', 'failed', 'closed'].includes(state) && this.end());
    this.#deadline = setTimeout(() => this.end(), TIMEOUT_MS);
    this.answer = new Promise((resolve, reject) => {
      connection.onGatheringStateChange(
        (state) => state === 'complete' && resolve(connection.localDescription()?.sdp ?? ''),
      );
      try {
        // An offer could name anybody's address. The viewer's own checks tell where it is, unless both ends are behind NAT.
        connection.setRemoteDescription(
          stun.length > 0 ? offer : offer.replace(/^a=(candidate:|end-of-candidates).*\r?\n?/gm, ''),
          'offer',
        );
        connection.setLocalDescription('answer');
      } catch (error) {
        reject(invalid(`The offer cannot be answered: ${asError(error).message}.`));
      }
    });
  }

  send({ data, timestamp }: Packet): void {
    try {
      this.#video.send(data, rtpTimeOf(timestamp));
    } catch {
      // The track has closed under us.
      this.end();
    }
  }

  end(): void {
    if (this.#closed) return;
    this.#closed = true;
    clearTimeout(this.#deadline);
    this.#reader?.close();
    this.#video.track.close();
    this.#connection.close();
    this.#onClose();
  }
}
