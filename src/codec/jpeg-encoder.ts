// Encodes JPEG with libjpeg-turbo.
import { alignUp } from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import { planJpegInput } from './jpeg-input.js';
import { qualityOf, setPixelAspect, setSize, withVisibleEnd } from './jpeg.js';
import type { EncoderSession, EncoderSettings, SessionEvents } from './settings.js';
import { TurboJpeg } from './turbojpeg.js';

/** The pixels along each side of the blocks that 4:2:0 is coded in. */
const BLOCK = 16;

/** Fails with DEPENDENCY_MISSING, and the remedy, without libjpeg-turbo. */
export async function openJpegEncoder(settings: EncoderSettings, events: SessionEvents): Promise<EncoderSession> {
  const { input, area, qp } = settings;
  // The library would copy each row of a picture that ends within a block. So it is given whole blocks, and the true
  // size is then put in the header.
  const padded = { width: alignUp(area.width, BLOCK), height: alignUp(area.height, BLOCK) };
  const format = formatNamed('YU12');
  const planes = format.planes.map(({ across, down }) => {
    const stride = alignUp(padded.width, 128) / across;
    return { bytes: new Uint8Array((stride * padded.height) / down), stride };
  });
  const targets = planes.map(({ bytes }) => bytes);
  const render = await planJpegInput(settings, { ...padded, format, planes });
  const turbo = await TurboJpeg.open('compressor');
  const compress = turbo.planCompress(planes, padded, qualityOf(qp));
  return {
    backend: 'software',
    forcesKeyframes: true,
    name: 'the software encoder libjpeg-turbo',
    async encode(given, timestamp) {
      {
        using frame = given;
        await frame.read((pixels) => render(pixels.planes, targets, timestamp));
      }
      events.copied();
      const jpeg = await compress();
      setSize(jpeg, area);
      if (input.pixelAspect) setPixelAspect(jpeg, input.pixelAspect);
      events.output(withVisibleEnd(jpeg), timestamp);
    },
    setBitrate: () => Promise.resolve(false),
    drain: () => Promise.resolve(),
    close: () => Promise.resolve(turbo.close()),
  };
}
