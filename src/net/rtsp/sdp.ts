// The session description of one video track, written and read.
import { FramewireError } from '../../base/errors.js';
import { printable } from '../../base/text.js';
import { Bitstream } from '../../codec/bitstream.js';
import { splitNals } from '../../codec/syntax.js';
import { formatRate, type FrameRate, framesPerSecond } from '../../media/time.js';
import { RTP_CLOCK } from '../rtp/packet.js';
import { parametersOf } from './messages.js';

export type RtpCodec = 'h264' | 'h265' | 'mjpeg';

export const PAYLOAD_TYPES = { h264: 96, h265: 96, mjpeg: 26 };
export const TRACK = 'trackID=0';
const ENCODINGS = { h264: 'H264', h265: 'H265', mjpeg: 'JPEG' };

function formatLine(codec: RtpCodec, keyframe: Buffer): string[] {
  if (codec === 'mjpeg') return [];
  const stream = new Bitstream(codec);
  stream.accept(splitNals(keyframe));
  const sets = (kind: string): Buffer[] => stream.parameterSets.filter((nal) => stream.syntax.kindOf(nal) === kind);
  const text = (nals: Buffer[]): string => nals.map((nal) => nal.toString('base64')).join(',');
  const parameters =
    codec === 'h264'
      ? [
          'packetization-mode=1',
          `profile-level-id=${sets('sps')[0]?.toString('hex', 1, 4)}`,
          `sprop-parameter-sets=${text(stream.parameterSets)}`,
        ]
      : ['vps', 'sps', 'pps'].map((kind) => `sprop-${kind}=${text(sets(kind))}`);
  return [`a=fmtp:${PAYLOAD_TYPES[codec]} ${parameters.join(';')}`];
}

export function describeTrack(codec: RtpCodec, keyframe: Buffer, rate: FrameRate | undefined): string {
  const type = PAYLOAD_TYPES[codec];
  return [
    'v=0',
    'o=- 0 0 IN IP4 0.0.0.0',
    's=Framewire',
    'c=IN IP4 0.0.0.0',
    't=0 0',
    'a=control:*',
    'a=range:npt=now-',
    `m=video 0 RTP/AVP ${type}`,
    `a=rtpmap:${type} ${ENCODINGS[codec]}/${RTP_CLOCK}`,
    ...formatLine(codec, keyframe),
    ...(rate ? [`a=framerate:${formatRate(framesPerSecond(rate))}`] : []),
    `a=control:${TRACK}\r\n`,
  ].join('\r\n');
}

export interface SdpTrack {
  readonly codec: RtpCodec;
  readonly payloadType: number;
  readonly parameterSets: Buffer[];
  readonly fps: number | undefined;
  /** What to set up, and what to play. Each may be relative, or `*`. */
  readonly control: string;
  readonly sessionControl: string;
}

/** The first track that we can read. */
export function findTrack(sdp: string): SdpTrack {
  const [session = [], ...media] = sdp.split(/^(?=m=)/m).map((part) => part.split('\n').map((line) => line.trim()));
  const attribute = (lines: string[], start: string): string | undefined =>
    lines
      .find((line) => line.startsWith(`a=${start}`))
      ?.slice(start.length + 2)
      .trim();
  const offered: string[] = [];
  for (const lines of media) {
    const [kind = '', , , ...types] = (lines[0] ?? '').split(/ +/, 32);
    for (const type of types) {
      const name =
        attribute(lines, `rtpmap:${type} `)?.replace(/\/.*/s, '').toUpperCase() ??
        (type === '26' ? 'JPEG' : kind.slice(2));
      const [codec] = Object.entries(ENCODINGS).find(([, encoding]) => encoding === name.replace('HEVC', 'H265')) ?? [];
      offered.push(name);
      if (!codec) continue;
      const parameters = parametersOf(attribute(lines, `fmtp:${type} `));
      const sets = ['parameter-sets', 'vps', 'sps', 'pps'].flatMap(
        (set) => parameters.get(`sprop-${set}`)?.split(',') ?? [],
      );
      const fps = Number(attribute(lines, 'framerate:'));
      return {
        codec: codec as RtpCodec,
        payloadType: Number(type),
        fps: fps >= 0.1 && fps <= 1000 ? fps : undefined,
        parameterSets: sets.map((set) => Buffer.from(set, 'base64')).filter(({ length }) => length > 1),
        control: attribute(lines, 'control:') ?? '*',
        sessionControl: attribute(session, 'control:') ?? '*',
      };
    }
  }
  const what = printable(offered.slice(0, 8).join(', ').slice(0, 200)) || 'no track';
  throw new FramewireError('FORMAT_UNSUPPORTED', `It offers ${what}. Set the camera to H.264, H.265 or MJPEG.`);
}
