// An RTSP camera as a remote source. Its pictures are passed on as they come, and are not decoded here.
import { asError, codeOf, FramewireError, invalid } from '../base/errors.js';
import { Bitstream, type Unit, type VideoCodec } from '../codec/bitstream.js';
import { CODEC_FORMATS, CODEC_NAMES } from '../codec/packet.js';
import { joinNals, type SequenceInfo, splitNals } from '../codec/syntax.js';
import { fromTags } from '../media/colour-tags.js';
import type { PictureOptions } from '../media/description.js';
import { aspectOf } from '../media/details.js';
import { framesPerSecond } from '../media/time.js';
import { RtpClock } from '../net/rtp/clock.js';
import { JpegDepayloader } from '../net/rtp/jpeg.js';
import { LostPictures } from '../net/rtp/lost-pictures.js';
import { NalDepayloader } from '../net/rtp/nal.js';
import type { Depayloader } from '../net/rtp/receiver.js';
import { RtspClient } from '../net/rtsp/client.js';
import type { SdpTrack } from '../net/rtsp/sdp.js';
import { parseStreamUrl, type StreamUrl } from '../net/url.js';
import { type CameraOutput, ipCamera } from './ip-camera.js';
import type { Remote, RemoteOptions } from './remote.js';

export function parseRtspUrl(device: string): StreamUrl {
  return parseStreamUrl(device, 'rtsp://USER:PASSWORD@HOST:554/PATH');
}

function pictureOf(codec: VideoCodec, sequence: SequenceInfo, fps: number | undefined): PictureOptions {
  const { width, height, colour, aspect, rate } = sequence;
  const plausible = rate && framesPerSecond(rate) >= 0.1 && framesPerSecond(rate) <= 240;
  return {
    width,
    height,
    format: CODEC_FORMATS[codec],
    fps: fps ?? (plausible ? rate : undefined),
    colorimetry: colour && fromTags(colour),
    pixelAspect: aspect && aspectOf(...aspect),
  };
}

/** Whether a unit of H.265 is a slice of a leading picture that refers to the GOP before: the types 8 and 9. */
const isRasl = (nal: Buffer): boolean => (nal[0] ?? 0) >> 2 === 4;

/** Reports lost pictures to the output, and keeps `missing` from counting them again. */
function countingIn(missing: LostPictures, output: CameraOutput): CameraOutput['lost'] {
  return (why, count) => {
    missing.counted(count ?? 1);
    output.lost(why, count);
  };
}

function tellingGaps(missing: LostPictures, reader: Depayloader): Depayloader {
  return {
    add: (packet) => reader.add(packet),
    gap(packets) {
      reader.gap(packets);
      missing.gap(packets);
    },
    restart() {
      reader.restart();
      missing.restart();
    },
    end: () => reader.end(),
  };
}

function readVideo(codec: VideoCodec, { parameterSets, fps, clockRate }: SdpTrack, output: CameraOutput): Depayloader {
  const stream = new Bitstream(codec);
  const clock = new RtpClock(clockRate);
  /** Gives the reason in place of a picture that is damaged. */
  const accept = (nals: readonly Buffer[]): Unit | string | undefined => {
    try {
      return stream.accept(nals);
    } catch (error) {
      if (codeOf(error) !== 'FILE_INVALID') throw error;
      return `Its ${CODEC_NAMES[codec]} is damaged: ${asError(error).message}. Choose another codec or profile.`;
    }
  };
  // Many cameras have their parameter sets only in the description. VStarcam's are wrong there, and right in the stream.
  for (const nal of splitNals(joinNals(parameterSets))) accept([nal]);
  let known: { version: number; picture: PictureOptions } | undefined;
  const noSets = `It sends ${CODEC_NAMES[codec]} with no parameter sets so far. Shorten its keyframe (I-frame) interval, and turn off any encryption of the video.`;
  const missing = new LostPictures(clockRate);
  const lost = countingIn(missing, output);
  /** The time of the last keyframe, if that left the pictures before it in use. */
  let openSince: number | undefined;
  const reader = new NalDepayloader(stream.syntax, {
    lost,
    picture({ data, nals }, time) {
      const unit = accept(nals);
      if (typeof unit !== 'object') return lost(unit);
      const { keyframe } = unit;
      const { sequence, sequenceVersion: version, syntax } = stream;
      const hasKeySlice = nals.some((nal) => syntax.isKeySlice(nal));
      if (!sequence || (!keyframe && hasKeySlice)) return lost(output.why ?? noSets);
      if (known?.version !== version) known = { version, picture: pictureOf(codec, sequence, fps) };
      if (keyframe) openSince = hasKeySlice ? undefined : time;
      const leading = codec === 'h265' ? nals.some(isRasl) : ((time - (openSince ?? time)) | 0) < 0;
      if (!keyframe && !leading) openSince = undefined;
      const uncounted = missing.before(time, keyframe);
      if (uncounted > 0) output.lost(undefined, uncounted);
      output.give({ data: keyframe ? joinNals(unit.nals) : data, keyframe }, known.picture, clock.map(time), leading);
    },
  });
  return tellingGaps(missing, reader);
}

function readJpeg({ size, fps, clockRate }: SdpTrack, output: CameraOutput): Depayloader {
  const clock = new RtpClock(clockRate);
  const missing = new LostPictures(clockRate);
  const reader = new JpegDepayloader(size, {
    lost: countingIn(missing, output),
    picture(jpeg, time) {
      const uncounted = missing.before(time, true);
      if (uncounted > 0) output.lost(undefined, uncounted);
      output.giveJpeg(jpeg, fps, clock.map(time));
    },
  });
  return tellingGaps(missing, reader);
}

export async function rtspRemote(device: string, options: RemoteOptions): Promise<Remote> {
  const address = parseRtspUrl(device);
  if (options.transport === 'udp' && address.url.protocol === 'rtsps:')
    throw invalid('UDP would carry the pictures of rtsps:// unencrypted. Use tcp.');
  if (/[?&]enableSrtp(&|=(?!false|0)|$)/i.test(address.url.search)) {
    const why = 'With "?enableSrtp" a UniFi camera sends SRTP. Leave that out of the URL: rtsps:// is still encrypted.';
    throw new FramewireError('FORMAT_UNSUPPORTED', why);
  }
  return ipCamera(address, options, (target, output) => {
    const client = new RtspClient(target, target.url.protocol === 'rtsps:' ? 'tcp' : options.transport);
    const ended = client.play((track) => {
      output.link.connected();
      if (track.hasSound) output.link.notice("The camera's sound is left out: Framewire carries only video.");
      return track.codec === 'mjpeg' ? readJpeg(track, output) : readVideo(track.codec, track, output);
    });
    return {
      ended,
      requestKeyframe: () => client.requestKeyframe(),
      whySilent: () => client.whySilent(),
      close: (reason) => client.close(reason),
    };
  });
}
