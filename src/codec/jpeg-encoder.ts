// Encodes JPEG with libjpeg-turbo. A transform's steps first bring the frame into the full-range BT.601 that readers assume.
import { assertDefined } from '../base/errors.js';
import { loadLibyuv } from '../image/libyuv.js';
import type { Accelerator } from '../image/plan.js';
import { layoutOf, planRenderer, type Renderer } from '../image/renderer.js';
import { alignUp } from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import type { Frame } from '../media/frame.js';
import { type Surface, whole } from '../media/picture-copy.js';
import { setPixelAspect, withVisibleEnd } from './jpeg.js';
import { type EncoderSession, type EncoderSettings, type SessionEvents, unencodable } from './settings.js';
import { TurboJpeg } from './turbojpeg.js';

/**
 * libjpeg's quality for one of FFmpeg's quantizers, so that a `qp` gives a like picture with either library. Each step
 * of `qp` is a tenth of the standard's tables.
 */
function qualityOf(qp: number): number {
  return qp <= 10 ? 100 - 5 * qp : Math.round(500 / qp);
}

class JpegEncoder implements EncoderSession {
  readonly backend = 'software';
  readonly forcesKeyframes = true;
  readonly name = 'the software encoder libjpeg-turbo';
  readonly #turbo: TurboJpeg;
  readonly #settings: EncoderSettings;
  readonly #events: SessionEvents;
  readonly #planes: Surface['planes'];
  readonly #render: Renderer;

  constructor(turbo: TurboJpeg, settings: EncoderSettings, events: SessionEvents, accelerator?: Accelerator) {
    this.#turbo = turbo;
    this.#settings = settings;
    this.#events = events;
    const { input, area, colorimetry } = settings;
    const { width, height } = area;
    const format = formatNamed('YU12');
    const planes = (this.#planes = format.planes.map(({ across, down }) => {
      const stride = alignUp(width, 128) / across;
      return { bytes: new Uint8Array((stride * alignUp(height, 2)) / down), stride };
    }));
    const geometry = { crop: area, content: whole(area), options: {} };
    this.#render = planRenderer(layoutOf(input), { width, height, format, colorimetry, planes }, geometry, accelerator);
  }

  async encode(given: Frame, timestamp: bigint): Promise<void> {
    const { input, area, qp } = this.#settings;
    {
      using frame = given;
      const targets = this.#planes.map(({ bytes }) => bytes);
      await frame.read(({ planes }) => this.#render(planes, targets, timestamp));
    }
    this.#events.copied();
    this.#repeatOddEdges();
    const jpeg = await this.#turbo.compress(this.#planes, area, qualityOf(qp));
    if (input.pixelAspect) setPixelAspect(jpeg, input.pixelAspect);
    this.#events.output(withVisibleEnd(jpeg), timestamp);
  }

  setBitrate(): Promise<boolean> {
    return Promise.resolve(false);
  }

  drain(): Promise<void> {
    return Promise.resolve();
  }

  close(): Promise<void> {
    return Promise.resolve(this.#turbo.close());
  }

  /** libjpeg-turbo reads luma up to an even size. Black there would ring into the picture's last column and row. */
  #repeatOddEdges(): void {
    const { width, height } = this.#settings.area;
    const { bytes, stride } = assertDefined(this.#planes[0]);
    if (width % 2) for (let end = width; end < bytes.length; end += stride) bytes[end] = bytes[end - 1] ?? 0;
    if (height % 2) bytes.copyWithin(height * stride, (height - 1) * stride, height * stride);
  }
}

/** Fails with DEPENDENCY_MISSING, and the remedy, without libjpeg-turbo. */
export async function openJpegEncoder(settings: EncoderSettings, events: SessionEvents): Promise<EncoderSession> {
  const { format } = settings.input;
  if (formatNamed(format).tensor)
    throw unencodable(`The software encoder cannot read ${format}. Have the source give a format such as NV12.`);
  const accelerator = await loadLibyuv().catch(() => undefined);
  return new JpegEncoder(await TurboJpeg.open('compressor'), settings, events, accelerator);
}
