// One WebRTC viewer: a peer connection that sends it H.264.
import { randomInt } from 'node:crypto';
import type * as rtc from 'node-datachannel';
import { asError, codeOf, FramewireError, invalid } from '../../base/errors.js';
import { asBuffer, type Packet } from '../../codec/packet.js';
import { KeyframeGate } from '../../media/keyframe-gate.js';
import type { Feed, FeedListener } from '../feed.js';
import { TIMEOUT_MS } from '../http/limits.js';
import { asksForKeyframe, RTP_CLOCK, rtpTimeOf } from '../rtp/packet.js';

type Library = typeof rtc;

/** Asks a browser to show each picture as soon as it is whole. */
const PLAYOUT_DELAY = 'http://www.webrtc.org/experiments/rtp-hdrext/playout-delay';
/** Packets that are kept for a viewer who asks for one again. */
const RESENDABLE = 1024;

export interface PeerOptions {
  /** The address of this machine that the viewer has reached. */
  address: string;
  /** One UDP port for all viewers. The default is a free one for each. */
  port?: number;
  stun?: readonly string[];
}

export async function loadWebRtc(): Promise<Library> {
  return import('node-datachannel').catch((cause: unknown) => {
    const why =
      codeOf(cause) === 'ERR_MODULE_NOT_FOUND' ? 'is not installed' : `does not load (${asError(cause).message})`;
    const message = `WebRTC needs the optional package node-datachannel, which ${why}. Run "npm install node-datachannel".`;
    throw new FramewireError('DEPENDENCY_MISSING', message, { cause });
  });
}

function videoIn(offer: string): { mid: string; type: number; profile: string; delay: number | undefined } {
  const video = offer.split(/^(?=m=)/m).find((section) => section.startsWith('m=video')) ?? '';
  const formats = [...video.matchAll(/^a=rtpmap:(\d{1,3}) H264\/90000/gim)].map(([, type]) => ({
    type: Number(type),
    profile: new RegExp(`^a=fmtp:${type} ([ -~]*)`, 'm').exec(video)?.[1] ?? 'packetization-mode=1',
  }));
  const [format, mid] = [
    formats.find(({ profile }) => profile.includes('packetization-mode=1')),
    /^a=mid:([!-~]+)/m.exec(video)?.[1],
  ];
  if (!format || mid === undefined)
    throw invalid('The offer must be SDP with a video track that takes H.264 in packetization mode 1.');
  const delay = Number(
    /^a=extmap:(\d+)/.exec(video.split('\n').find((line) => line.includes(PLAYOUT_DELAY)) ?? '')?.[1],
  );
  return { mid, ...format, delay: delay >= 1 && delay <= 14 ? delay : undefined };
}

export class Peer implements FeedListener {
  readonly #feed: Feed;
  readonly #onClose: () => void;
  readonly #connection: rtc.PeerConnection;
  readonly #track: rtc.Track;
  readonly #config: rtc.RtpPacketizationConfig;
  readonly #gate = new KeyframeGate(true);
  readonly #deadline: NodeJS.Timeout;
  #keyframeWanted = false;
  #closed = false;
  /** Resolves to the answer, with all of our candidates in it. */
  readonly answer: Promise<string>;

  constructor(
    library: Library,
    offer: string,
    feed: Feed,
    { address, port, stun = [] }: PeerOptions,
    onClose: () => void,
  ) {
    const { mid, type, profile, delay } = videoIn(offer);
    const ssrc = randomInt(1, 2 ** 31);
    const ports = port ? { portRangeBegin: port, portRangeEnd: port, enableIceUdpMux: true } : {};
    [this.#feed, this.#onClose] = [feed, onClose];
    const connection = new library.PeerConnection('viewer', {
      iceServers: [...stun],
      bindAddress: address,
      disableAutoNegotiation: true,
      ...ports,
    });
    this.#connection = connection;
    const video = new library.Video(mid, 'SendOnly');
    video.addH264Codec(type, profile);
    video.addSSRC(ssrc, 'framewire', 'framewire', 'video');
    this.#config = new library.RtpPacketizationConfig(ssrc, 'framewire', type, RTP_CLOCK);
    if (delay !== undefined) {
      video.parseSdpLine(`a=extmap:${delay} ${PLAYOUT_DELAY}`);
      Object.assign(this.#config, { playoutDelayId: delay, playoutDelayMin: 0, playoutDelayMax: 0 });
    }
    const packetizer = new library.H264RtpPacketizer('StartSequence', this.#config);
    packetizer.addToChain(new library.RtcpSrReporter(this.#config));
    packetizer.addToChain(new library.RtcpNackResponder(RESENDABLE));
    this.#track = connection.addTrack(video);
    this.#track.setMediaHandler(packetizer);
    this.#track.onMessage((bytes) => void (this.#keyframeWanted ||= asksForKeyframe(bytes)));
    this.#track.onOpen(() => {
      clearTimeout(this.#deadline);
      if (!this.#closed) feed.add(this);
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

  packet({ data, timestamp, keyframe }: Packet): void {
    if (keyframe) this.#keyframeWanted = false;
    else if (this.#keyframeWanted || this.#gate.waiting) this.#feed.wantKeyframe();
    if (!this.#gate.admits(keyframe)) return;
    try {
      this.#config.timestamp = rtpTimeOf(timestamp);
      this.#track.sendMessageBinary(asBuffer(data));
    } catch {
      // The track has closed under us.
      this.end();
    }
  }

  end(): void {
    if (this.#closed) return;
    this.#closed = true;
    clearTimeout(this.#deadline);
    this.#feed.remove(this);
    this.#track.close();
    this.#connection.close();
    this.#onClose();
  }
}
