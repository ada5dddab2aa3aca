// The H.264 track that a WebRTC connection sends, to a viewer or to a media server.
import { randomInt } from 'node:crypto';
import type * as rtc from 'node-datachannel';
import { asError, codeOf, FramewireError } from '../../base/errors.js';
import { asBuffer } from '../../codec/packet.js';
import { RTP_CLOCK } from '../rtp/packet.js';

export type Library = typeof rtc;

/** Asks a browser to show each picture as soon as it is whole. */
export const PLAYOUT_DELAY = 'http://www.webrtc.org/experiments/rtp-hdrext/playout-delay';
/** Packets that are kept for a receiver who asks for one again. */
const RESENDABLE = 1024;

/** In SDP's terms. `delay` is the number of the playout delay's header extension, if the receiver knows it. */
export interface VideoFormat {
  mid: string;
  type: number;
  profile: string;
  delay?: number | undefined;
}

export interface VideoTrack {
  readonly track: rtc.Track;
  /** Throws if the track has closed. */
  send(accessUnit: Uint8Array, rtpTime: number): void;
}

export async function loadWebRtc(): Promise<Library> {
  return import('node-datachannel').catch((cause: unknown) => {
    const why =
      codeOf(cause) === 'ERR_MODULE_NOT_FOUND' ? 'is not installed' : `does not load (${asError(cause).message})`;
    const message = `WebRTC needs the optional package node-datachannel, which ${why}. Run "npm install node-datachannel".`;
    throw new FramewireError('DEPENDENCY_MISSING', message, { cause });
  });
}

export function addVideoTrack(
  library: Library,
  connection: rtc.PeerConnection,
  { mid, type, profile, delay }: VideoFormat,
): VideoTrack {
  const ssrc = randomInt(1, 2 ** 31);
  const video = new library.Video(mid, 'SendOnly');
  video.addH264Codec(type, profile);
  video.addSSRC(ssrc, 'framewire', 'framewire', 'video');
  const config = new library.RtpPacketizationConfig(ssrc, 'framewire', type, RTP_CLOCK);
  if (delay !== undefined) {
    video.parseSdpLine(`a=extmap:${delay} ${PLAYOUT_DELAY}`);
    Object.assign(config, { playoutDelayId: delay, playoutDelayMin: 0, playoutDelayMax: 0 });
  }
  const packetizer = new library.H264RtpPacketizer('StartSequence', config);
  packetizer.addToChain(new library.RtcpSrReporter(config));
  packetizer.addToChain(new library.RtcpNackResponder(RESENDABLE));
  const track = connection.addTrack(video);
  track.setMediaHandler(packetizer);
  return {
    track,
    send(accessUnit, rtpTime) {
      config.timestamp = rtpTime;
      track.sendMessageBinary(asBuffer(accessUnit));
    },
  };
}
