// A V4L2 JPEG decoder. It has one picture at a time, so that the next decoder can take over at a picture that it cannot do.
import { asError, codeOf } from '../base/errors.js';
import { readStillHeader } from '../image/still-header.js';
import type { StreamDescription } from '../media/description.js';
import type { MemoryOptions } from '../memory/frame-pool.js';
import { type DecoderSession, type DecoderSessionEvents, isDecodable } from './decoded.js';
import { HardwareDecoder } from './hardware-decoder.js';
import { byHeader, hasEveryRestart, isPlainJpeg, readJpegNotes } from './jpeg.js';
import { type BackendOptions, unencodable } from './settings.js';

/** NXP's decoder takes nothing smaller. */
const LEAST_SIDE = 64;
/** More refusals in a row than this are no damage, but a kind of picture that the device does not take. */
const MOST_REFUSED = 3;

function readKind(jpeg: Buffer): ReturnType<typeof readJpegNotes> & { kind: 'plain' | 'unusual' | 'damaged' } {
  const header = readStillHeader(jpeg);
  const notes = readJpegNotes(jpeg);
  if (!header || !isDecodable(header)) return { ...notes, kind: 'damaged' };
  const fits = [header.width, header.height].every((side) => side >= LEAST_SIDE && side % 2 === 0);
  return { ...notes, kind: fits && header.orientation === 1 && isPlainJpeg(jpeg) ? 'plain' : 'unusual' };
}

/** Its `decode` fails with FORMAT_UNSUPPORTED for a stream that is better left to another decoder. */
export async function openHardwareJpegDecoder(
  path: string,
  input: StreamDescription,
  options: BackendOptions & MemoryOptions,
  events: DecoderSessionEvents,
): Promise<DecoderSession> {
  const kindOf = byHeader(readKind);
  let notes: ReturnType<typeof readJpegNotes> | undefined;
  let hasWorked = false;
  let refused = 0;
  const device = await HardwareDecoder.open(path, 'mjpeg', input, options, {
    ...events,
    // Drivers leave the samples as they are coded, whatever colours they state.
    picture: (surface, _stated, timestamp, _aspect, share) =>
      events.picture(surface, { matrix: 'bt601', range: notes?.range }, timestamp, notes?.pixelAspect, share),
  });
  const { name, backend } = device;
  return {
    name,
    backend,
    async decode(data, timestamp) {
      const { kind } = (notes = kindOf(data));
      if (kind === 'unusual') throw unencodable(`This kind of JPEG is not for ${name}.`);
      // Hardware may paint over what is missing from a scan without a word.
      if (kind === 'damaged' || !hasEveryRestart(data)) return events.damaged();
      const shown = await device.decodeAlone(data, timestamp).catch((error: unknown) => {
        // The Raspberry Pi's takes the pictures of some webcams, and gives nothing for any of them.
        throw hasWorked || codeOf(error) !== 'CODEC_FAILED' ? error : unencodable(asError(error).message);
      });
      hasWorked ||= shown;
      refused = shown ? 0 : refused + 1;
      if (!hasWorked || refused > MOST_REFUSED) throw unencodable(`These JPEGs are refused by ${name}.`);
      if (!shown) events.damaged();
    },
    drain: () => Promise.resolve(),
    close: () => device.close(),
  };
}
