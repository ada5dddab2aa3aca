// Sets a camera's format, size and rate, and reads back what the driver made of them.
import { isDeepStrictEqual } from 'node:util';
import { tolerate } from '../base/errors.js';
import { fieldOrderOf, pixelAspectOf } from '../v4l2/picture-details.js';
import { colorimetryFromNumbers } from '../media/colorimetry.js';
import { alignUp, type Arrangement, type PictureOptions } from '../media/description.js';
import { formatNamed, fourccName } from '../media/formats.js';
import { formatRate, type FrameRate, framesPerSecond, MAX_FPS, MIN_FPS, toFrameRate } from '../media/time.js';
import type { Fraction } from '../native/v4l2.js';
import { ABSENT, type OpenDevice } from '../v4l2/device.js';
import { arrangementOf, DEFAULT_COLORIMETRY } from '../v4l2/layout.js';
import { runsAtShortestInterval, takesWholeRates } from '../v4l2/traits.js';
import type { MediaPipeline } from './media-pipeline.js';
import { choose, describeRates, describeSize, type FormatOffer, isDiscrete, listOffers, satisfies } from './offers.js';
import { DEFAULT_PICTURE, type PictureRequest } from '../memory/source.js';

/** What a camera has been set to. */
export interface Setting {
  picture: PictureOptions;
  arrangement: Arrangement;
  /** Sentences about where it differs from the request. */
  adjustments: string[];
}

/** Asks for a rate. Many drivers of SoCs neither take nor say one, and then the `others` tell it, if anything does. */
async function setRate(
  { handle, capabilities }: OpenDevice,
  type: number,
  rate: FrameRate,
  others: () => Promise<Fraction | undefined>,
): Promise<FrameRate | undefined> {
  const whole = { numerator: Math.max(1, Math.round(framesPerSecond(rate))), denominator: 1 };
  const asked = takesWholeRates(capabilities.driver) ? whole : rate;
  await handle.setInterval(type, asked.denominator, asked.numerator).catch(tolerate(...ABSENT));
  const interval = (await handle.getInterval(type).catch(tolerate(...ABSENT))) ?? (await others());
  const actual = interval && { numerator: interval.denominator, denominator: interval.numerator };
  return actual && framesPerSecond(actual) >= MIN_FPS && framesPerSecond(actual) <= MAX_FPS ? actual : undefined;
}

/** The interval of a size for which the driver lists just one, or runs at just one. */
async function onlyInterval(
  { handle, capabilities }: OpenDevice,
  fourcc: number,
  width: number,
  height: number,
): Promise<Fraction | undefined> {
  const [only, other] = await handle.listIntervals(fourcc, width, height);
  if (runsAtShortestInterval(capabilities.driver)) return only?.min;
  return only && !other && isDeepStrictEqual(only.min, only.max) ? only.min : undefined;
}

function adjustmentsOf(request: PictureRequest, got: PictureOptions, offer: FormatOffer, strides: number[]): string[] {
  const notes: string[] = [];
  const note = (asked: string, gives: string, offers?: string): void =>
    void notes.push(`Asked for ${asked}, but the camera gives ${gives}.${offers ? ` It offers: ${offers}.` : ''}`);
  if (request.format !== undefined && formatNamed(request.format).name !== got.format) {
    note(formatNamed(request.format).name, got.format);
  }
  if (request.width !== undefined && (request.width !== got.width || request.height !== got.height)) {
    note(`${request.width}x${request.height}`, `${got.width}x${got.height}`, offer.sizes.map(describeSize).join(', '));
  }
  const asked = request.fps && framesPerSecond(toFrameRate(request.fps));
  const fps = got.fps && framesPerSecond(toFrameRate(got.fps));
  if (asked && !(fps && Math.abs(fps / asked - 1) < 0.0005)) {
    const size = offer.sizes.find(({ maxWidth, maxHeight }) => maxWidth === got.width && maxHeight === got.height);
    note(`${formatRate(asked)} fps`, fps ? `${formatRate(fps)} fps` : 'a rate of its own', size && describeRates(size));
  }
  if (strides.some((stride) => stride % (request.strideAlignment ?? 1) !== 0)) {
    note(`strides that are a multiple of ${request.strideAlignment}`, strides.join(' and '));
  }
  return notes;
}

/** `onClaimed` runs once the camera is known to be free, and before the format is final: it may set controls. */
export async function negotiate(
  device: OpenDevice,
  type: number,
  request: PictureRequest,
  onClaimed: () => Promise<void>,
  pipeline?: MediaPipeline,
): Promise<Setting> {
  const { handle, path } = device;
  // An HDMI receiver has to be told to follow its signal.
  const signal = await handle.followTimings().catch(tolerate(...ABSENT));
  const format = request.format === undefined ? undefined : formatNamed(request.format);
  // A flip changes the order of a sensor's mosaic, so there the controls come first. A new mode may reset them again.
  if (pipeline) await onClaimed();
  const pad = await pipeline?.configure(type, request);
  const offers = await listOffers(handle, type, (offered) => !pad && satisfies(offered, format), pad?.code);

  // With no list of sizes the current one is the signal's.
  const listed = offers.some((offer) => offer.sizes.some(isDiscrete));
  const usual = pad ?? (listed ? DEFAULT_PICTURE : await handle.getFormat(type));
  const size = pad ?? { width: request.width ?? usual.width, height: request.height ?? usual.height };
  const rate = toFrameRate(request.fps ?? DEFAULT_PICTURE.fps);
  const wish = { format, size, sizeMatters: request.width !== undefined, fps: framesPerSecond(rate) };
  const { offer, width, height } = choose(path, offers, wish);

  const wanted = { width, height, fourcc: offer.fourcc, ...DEFAULT_COLORIMETRY };
  const { planes } = await handle.setFormat(type, { ...wanted, planes: [] });
  if (request.strideAlignment) {
    const padded = planes.map(({ stride }) => ({ stride: alignUp(stride, request.strideAlignment ?? 1), size: 0 }));
    await handle.setFormat(type, { ...wanted, planes: padded });
  }
  const others = async (): Promise<Fraction | undefined> =>
    signal ?? (await pipeline?.interval(rate)) ?? onlyInterval(device, offer.fourcc, width, height);
  const fps = await setRate(device, type, rate, others);
  await onClaimed();

  // Read again, since a flip changes the order of a Bayer mosaic and a rotation swaps the sides.
  const driver = await handle.getFormat(type);
  const arrangement = arrangementOf(path, driver);
  const picture = {
    width: driver.width,
    height: driver.height,
    format: fourccName(driver.fourcc),
    fps,
    colorimetry: colorimetryFromNumbers(driver),
    pixelAspect: await pixelAspectOf(device, type, driver),
    fieldOrder: fieldOrderOf(driver),
    calibration: request.calibration,
  };
  const strides = driver.planes.map((plane) => plane.stride);
  return { picture, arrangement, adjustments: adjustmentsOf(request, picture, offer, strides) };
}
