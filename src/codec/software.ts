// Chooses the library of a software codec: libjpeg-turbo for JPEG where it is installed, and otherwise FFmpeg's.
import { asError, codeOf, FramewireError } from '../base/errors.js';
import { loadLibav } from '../media/libav.js';
import type { DecoderSession, DecoderSessionEvents, Reduction } from './decoded.js';
import type { Codec } from './packet.js';
import type { EncoderSession, EncoderSettings, SessionEvents } from './settings.js';

let advised = false;

/** `advise` hears what to install, once in the life of the process. */
async function preferTurbo<T>(
  turbo: () => Promise<T>,
  ffmpeg: () => Promise<T>,
  advise?: (message: string) => void,
): Promise<T> {
  try {
    return await turbo();
  } catch (missing) {
    if (codeOf(missing) !== 'DEPENDENCY_MISSING') throw missing;
    const { message } = asError(missing);
    const result = await ffmpeg().catch((cause: unknown) => {
      if (codeOf(cause) !== 'NO_CODEC') throw cause;
      throw new FramewireError(
        'NO_CODEC',
        `JPEG needs libjpeg-turbo or node-av. ${message} ${asError(cause).message}`,
        { cause },
      );
    });
    if (!advised) advise?.(`${message} Until then JPEG goes through FFmpeg, which is slower.`);
    advised ||= advise !== undefined;
    return result;
  }
}

/** Loads what `openSoftwareEncoder` will need for JPEG, and fails as that would. */
export async function loadJpegEncoder(advise: (message: string) => void): Promise<void> {
  const turbo = async (): Promise<unknown> => {
    await import('./jpeg-encoder.js');
    return (await import('./turbojpeg.js')).loadTurboJpeg();
  };
  await preferTurbo(turbo, loadLibav, advise);
}

export function openSoftwareEncoder(
  settings: EncoderSettings,
  events: SessionEvents,
  advise?: (message: string) => void,
): Promise<EncoderSession> {
  const ffmpeg = async (): Promise<EncoderSession> =>
    (await import('./software-encoder.js')).openAvEncoder(settings, events);
  const turbo = async (): Promise<EncoderSession> =>
    (await import('./jpeg-encoder.js')).openJpegEncoder(settings, events);
  return settings.codec === 'mjpeg' ? preferTurbo(turbo, ffmpeg, advise) : ffmpeg();
}

export function openSoftwareDecoder(
  codec: Codec,
  events: DecoderSessionEvents,
  reduction: Reduction,
  advise: (message: string) => void,
): Promise<DecoderSession> {
  const ffmpeg = async (): Promise<DecoderSession> =>
    (await import('./software-decoder.js')).openAvDecoder(codec, events);
  const turbo = async (): Promise<DecoderSession> =>
    (await import('./jpeg-decoder.js')).openJpegDecoder(events, reduction, ffmpeg);
  return codec === 'mjpeg' ? preferTurbo(turbo, ffmpeg, advise) : ffmpeg();
}
