// The session description of one video track, written and read.
import { FramewireError } from '../../base/errors.js';
import { printable } from '../../base/text.js';
import { Bitstream } from '../../codec/bitstream.js';
import { splitNals } from '../../codec/syntax.js';
import type { Size } from '../../image/geometry.js';
import { MAX_DIMENSION } from '../../media/description.js';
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
  /** Ticks of its timestamps in a second. */
  readonly clockRate: number;
  readonly parameterSets: Buffer[];
  readonly fps: number | undefined;
  readonly size: Size | undefined;
  /** What to set up, and what to play. Each may be relative, or `*`. */
  readonly control: string;
  readonly sessionControl: string;
  /** Whether it is described as SRTP. mediamtx does that over TLS, and still gives plain RTP when asked. */
  readonly offersSrtp: boolean;
  /** Whether the session has sound too. */
  readonly hasSound: boolean;
}

const unsupported = (why: string): FramewireError => new FramewireError('FORMAT_UNSUPPORTED', why);

export const srtpRefused = (): FramewireError =>
  unsupported('It sends its video only as SRTP. Turn that off. rtsps:// encrypts the whole connection.');

/** The value of the first attribute that starts so. */
function attribute(lines: readonly string[], start: string): string | undefined {
  return lines
    .find((line) => line.toLowerCase().startsWith(`a=${start}`))
    ?.slice(start.length + 2)
    .trim();
}

function sizeIn(lines: readonly string[]): Size | undefined {
  const text = attribute(lines, 'x-dimensions:') ?? attribute(lines, 'framesize:') ?? '';
  const [width = 0, height = 0] = /(\d{1,5}) ?[,-] ?(\d{1,5})$/.exec(text)?.slice(1).map(Number) ?? [];
  return [width, height].every((side) => side >= 1 && side <= MAX_DIMENSION) ? { width, height } : undefined;
}

/** The first track that we can read. */
export function findTrack(sdp: string): SdpTrack {
  const tidied = sdp.split(/[\r\n]+/).map((line) => line.trim().replace(/\s+/g, ' '));
  const [session = [], ...media] = `\n${tidied.join('\n')}`.split(/\n(?=m=)/).map((part) => part.split('\n'));
  const offered: string[] = [];
  for (const lines of media) {
    const [kind = '', , profile = '', ...types] = (lines[0] ?? '').split(' ', 32);
    for (const type of types) {
      const map = attribute(lines, `rtpmap:${type} `) ?? (type === '26' ? 'JPEG' : kind.slice(2));
      const [name = '', clockRate] = map.toUpperCase().split('/');
      const [codec] = Object.entries(ENCODINGS).find(([, encoding]) => encoding === name.replace('HEVC', 'H265')) ?? [];
      offered.push(name);
      if (!codec) continue;
      if (attribute(lines, 'crypto:') !== undefined) throw srtpRefused();
      // Some cameras put the video's fmtp line under another track.
      const parameters = parametersOf(attribute([...lines, ...tidied], `fmtp:${type} `));
      if (Number(parameters.get('sprop-max-don-diff')) > 0)
        throw unsupported('It sends H.265 out of decoding order (sprop-max-don-diff). Set it to H.264.');
      const sets = ['parameter-sets', 'vps', 'sps', 'pps'].flatMap(
        (set) => parameters.get(`sprop-${set}`)?.split(',') ?? [],
      );
      const fps = Number(attribute(lines, 'framerate:') ?? attribute(lines, 'x-framerate:'));
      return {
        codec: codec as RtpCodec,
        payloadType: Number(type),
        clockRate: Number(clockRate) >= 1000 && Number(clockRate) <= 1e8 ? Number(clockRate) : RTP_CLOCK,
        fps: fps >= 0.1 && fps <= 1000 ? fps : undefined,
        size: sizeIn([...lines, ...session]),
        parameterSets: sets.map((set) => Buffer.from(set, 'base64')).filter(({ length }) => length > 1),
        control: attribute(lines, 'control:') ?? '*',
        sessionControl: attribute(session, 'control:') ?? '*',
        offersSrtp: /SAVP/i.test(profile),
        hasSound: media.some(([first]) => first?.startsWith('m=audio')),
      };
    }
  }
  const what = printable(offered.slice(0, 8).join(', ').slice(0, 200)) || 'no track';
  throw unsupported(`It offers ${what}. Set the camera to H.264, H.265 or MJPEG.`);
}

const ORIGIN = /^rtsps?:\/\/[^/?]*/i;

/** A control is added to the base as text, query and all, since that is what cameras expect. */
function joined(base: string, control: string): string {
  if (control === '*' || control === '') return base;
  if (ORIGIN.test(control)) return control.replace(ORIGIN, (own) => ORIGIN.exec(base)?.[0] ?? own);
  return control.startsWith('?') ? base + control : `${base.replace(/\/$/, '')}/${control.replace(/^\//, '')}`;
}

/**
 * The URLs for SETUP and for PLAY. `contentBase` is the header of the answer to DESCRIBE. They are only named in
 * requests: whatever host they have, the connection stays the same.
 */
export function controlUrls(
  url: URL,
  contentBase: string | undefined,
  { control, sessionControl }: SdpTrack,
): { setUp: string; play: string } {
  const given = (ORIGIN.test(sessionControl) ? sessionControl : contentBase) ?? '';
  // Anjvision's cameras leave the scheme out, and others have it twice.
  const bare = given.replace(/^(rtsps?:\/\/)+/i, '');
  const scheme = /^rtsps?:/i.exec(given)?.[0] ?? url.protocol;
  const base = bare === '' ? url.href : `${scheme}//${bare.startsWith('/') ? url.host : ''}${bare}`;
  return { setUp: joined(base, control), play: joined(base, sessionControl) };
}
