// An RTSP camera as a remote source. Its pictures are passed on as they come, and are not decoded here.
import { setTimeout as sleep } from 'node:timers/promises';
import { Backoff, retryAfter } from '../base/backoff.js';
import { asError, causeOf, codeOf, FramewireError, invalid } from '../base/errors.js';
import { redact } from '../base/secrets.js';
import { Bitstream } from '../codec/bitstream.js';
import { CODEC_FORMATS } from '../codec/packet.js';
import { joinNals, splitNals } from '../codec/syntax.js';
import { readStillHeader } from '../image/still-header.js';
import { fromTags } from '../media/colour-tags.js';
import { MAX_DIMENSION, type PictureOptions } from '../media/description.js';
import { aspectOf } from '../media/details.js';
import { framesPerSecond } from '../media/time.js';
import { jpegDepayloader } from '../net/rtp/jpeg.js';
import { depayNals } from '../net/rtp/nal.js';
import { type ReceiverEvents, RtpClock } from '../net/rtp/receiver.js';
import { RtspClient } from '../net/rtsp/client.js';
import type { SdpTrack } from '../net/rtsp/sdp.js';
import { parseStreamUrl, readPassword, type StreamUrl } from '../net/url.js';
import type { RemoteEvents, Remote, RemoteOptions } from './remote.js';

/** Milliseconds between attempts. Cameras lock an account after a few wrong passwords, so those are tried seldom. */
const RETRY = { first: 250, longest: 4000, refused: 30_000 };
const LEAST_SILENCE_MS = 5000;
const KEYFRAME_SPACING_MS = 1000;

export function parseRtspUrl(device: string): StreamUrl {
  return parseStreamUrl(device, 'rtsp://USER:PASSWORD@HOST:554/PATH');
}

/** Gives the function that makes a picture of its payloads, and learns the picture's format. */
function pictureReader({
  codec,
  parameterSets,
  fps,
}: SdpTrack): (payloads: Buffer[]) => { data: Buffer; picture?: PictureOptions } | undefined {
  const format = CODEC_FORMATS[codec];
  if (codec === 'mjpeg') {
    const depay = jpegDepayloader();
    return (payloads) => {
      const data = depay(payloads);
      const header = data && readStillHeader(data);
      return header && { data, picture: { width: header.width, height: header.height, format, fps } };
    };
  }
  const stream = new Bitstream(codec);
  const accept = (data: Buffer): Buffer | undefined => {
    try {
      const unit = stream.accept(splitNals(data));
      return unit?.keyframe ? joinNals(unit.nals) : data;
    } catch (error) {
      if (codeOf(error) !== 'FILE_INVALID') throw error;
      return undefined;
    }
  };
  // Many cameras have their parameter sets only in the description.
  accept(joinNals(parameterSets));
  return (payloads) => {
    const whole = depayNals(codec, payloads);
    const data = whole && accept(whole);
    if (!data || !stream.sequence) return data && { data };
    const { width, height, colour, aspect, rate } = stream.sequence;
    if (![width, height].every((side) => side >= 1 && side <= MAX_DIMENSION)) return undefined;
    const plausible = rate && framesPerSecond(rate) >= 0.1 && framesPerSecond(rate) <= 240;
    const details = { colorimetry: colour && fromTags(colour), pixelAspect: aspect && aspectOf(...aspect) };
    return { data, picture: { width, height, format, fps: fps ?? (plausible ? rate : undefined), ...details } };
  };
}

function arrivals(track: SdpTrack, link: RemoteEvents, count: { index: number }): ReceiverEvents {
  const read = pictureReader(track);
  const clock = new RtpClock();
  return {
    picture(payloads, time, lost) {
      const { data, picture } = read(payloads) ?? {};
      const index = (count.index += 1 + lost);
      if (!data || !picture) return;
      const copyTo = (): Promise<void> => Promise.reject(new Error('A compressed picture has no planes.'));
      link.arrival({
        picture,
        index,
        sequence: index,
        timestamp: clock.map(time),
        bytes: () => Promise.resolve(data),
        copyTo,
      });
    },
  };
}

export async function rtspRemote(device: string, options: RemoteOptions): Promise<Remote> {
  const { url, user, password: inUrl } = parseRtspUrl(device);
  const { transport = 'tcp', fingerprint, passwordFile, stallTimeout = 0 } = options;
  if (transport === 'udp' && url.protocol === 'rtsps:')
    throw invalid('UDP would carry the pictures of rtsps:// unencrypted. Use tcp.');
  if (passwordFile !== undefined && user === undefined)
    throw invalid('A password needs a user. Write the URL as rtsp://USER@HOST/PATH.');
  const password = passwordFile === undefined ? (inUrl ?? '') : await readPassword(passwordFile);
  const credentials = user === undefined ? undefined : { user, password };
  const silence = Math.min(2 ** 31 - 1, Math.max(LEAST_SILENCE_MS, stallTimeout));
  const shown = redact(url.href);
  return {
    device: shown,
    what: `the camera at ${shown}`,
    keepsTimes: true,
    keyframeSpacing: KEYFRAME_SPACING_MS,
    ifAbsent: 'Check its address, and that it is on.',
    ifSilent: 'It answers, but sends no picture. Check its stream settings.',
    connect(link) {
      const closed = new AbortController();
      const count = { index: -1 };
      let client: RtspClient | undefined;
      const backoff = new Backoff(RETRY.first, RETRY.longest);
      const run = async (): Promise<void> => {
        for (;;) {
          const before = count.index;
          client = new RtspClient({ url, credentials, transport, fingerprint, silence });
          const error = await client.play((track) => (link.connected(), arrivals(track, link, count))).catch(asError);
          closed.signal.throwIfAborted();
          link.disconnected();
          const code = error instanceof FramewireError ? error.code : 'NO_HOST';
          const message = `Cannot read ${shown}: ${causeOf(error).replace(/([^.\da-f]|\))$/, '$1.')}`;
          const failure = retryAfter(code === 'ACCESS_DENIED' ? RETRY.refused : 0, new FramewireError(code, message));
          link.trouble(failure);
          if (count.index > before) backoff.reset();
          await sleep(backoff.next(failure), undefined, closed);
        }
      };
      run().catch((error: unknown) => closed.signal.aborted || link.trouble(asError(error)));
      return Promise.resolve({
        requestKeyframe: () => client?.requestKeyframe(),
        close: () => (closed.abort(), client?.close()),
      });
    },
  };
}
