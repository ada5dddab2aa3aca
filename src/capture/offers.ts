// What a camera offers, and the choice of the nearest thing to a request.
import { FramewireError } from '../base/errors.js';
import { quote } from '../base/text.js';
import { formatOfCode, FORMATS, fourccName, type PixelFormat } from '../media/formats.js';
import { formatRate } from '../media/time.js';
import type { Fraction, SizeRange, VideoDevice } from '../native/v4l2.js';

export interface OfferedSize {
  width: number;
  height: number;
}

/** A size, or a range of sizes, with the rates of its largest. */
export interface SizeOffer extends SizeRange {
  /** Frames a second. A discrete rate is a range with equal ends. Empty where the driver does not say. */
  rates: { min: number; max: number }[];
}

export interface FormatOffer {
  format: string;
  fourcc: number;
  description: string;
  /** Whether Framewire's format table has it. */
  supported: boolean;
  /** Empty where the driver does not say. */
  sizes: SizeOffer[];
}

export interface Wish {
  format: PixelFormat | undefined;
  size: OfferedSize;
  /** Whether the user named the size. If not, it may be traded for a raw format at the full rate. */
  sizeMatters: boolean;
  fps: number;
}

const perSecond = (interval: Fraction): number => interval.denominator / interval.numerator;

export function isDiscrete(size: SizeRange): boolean {
  return size.minWidth === size.maxWidth && size.minHeight === size.maxHeight;
}

/** Sizes are listed only for the formats that are `wanted`, as that takes many calls. */
export async function listOffers(
  handle: VideoDevice,
  type: number,
  wanted: (format: PixelFormat | undefined) => boolean = () => true,
  busCode?: number,
): Promise<FormatOffer[]> {
  const sizesOf = async (fourcc: number): Promise<SizeOffer[]> =>
    Promise.all(
      (await handle.listSizes(fourcc)).map(async (size) => {
        const intervals = await handle.listIntervals(fourcc, size.maxWidth, size.maxHeight);
        return { ...size, rates: intervals.map(({ min, max }) => ({ min: perSecond(max), max: perSecond(min) })) };
      }),
    );
  return Promise.all(
    (await handle.listFormats(type, busCode)).map(async ({ fourcc, description }) => {
      const format = formatOfCode(fourcc);
      const sizes = wanted(format) ? await sizesOf(fourcc) : [];
      return { format: fourccName(fourcc), fourcc, description, supported: format !== undefined, sizes };
    }),
  );
}

/** NV12 and NV12M are the same picture, so either answers a request for the other. */
export function satisfies(offered: PixelFormat | undefined, wished: PixelFormat | undefined): boolean {
  return offered !== undefined && (!wished || (offered.twin ?? offered.name) === (wished.twin ?? wished.name));
}

function nearest(range: SizeRange, { width, height }: OfferedSize): OfferedSize {
  const fit = (value: number, min: number, max: number, step: number): number =>
    Math.min(max, min + Math.round(Math.max(0, value - min) / (step || 1)) * (step || 1));
  return {
    width: fit(width, range.minWidth, range.maxWidth, range.stepWidth),
    height: fit(height, range.minHeight, range.maxHeight, range.stepHeight),
  };
}

function compareScores(a: readonly number[], b: readonly number[]): number {
  return a.map((value, index) => value - (b[index] ?? 0)).find((difference) => difference !== 0) ?? 0;
}

export function choose(
  device: string,
  offers: readonly FormatOffer[],
  wish: Wish,
): OfferedSize & { offer: FormatOffer } {
  const candidates = offers.flatMap((offer) => {
    const format = formatOfCode(offer.fourcc);
    if (!format || !satisfies(format, wish.format)) return [];
    return (offer.sizes.length > 0 ? offer.sizes : [undefined]).map((range) => {
      const size = range ? nearest(range, wish.size) : wish.size;
      const distance = Math.abs(size.width - wish.size.width) + Math.abs(size.height - wish.size.height);
      // A driver lists the rates of a size range for its largest size only, so they say little about the smaller sizes.
      const rates = range && isDiscrete(range) ? range.rates : [];
      const fastest = rates.length > 0 ? Math.max(...rates.map((rate) => rate.max)) : Infinity;
      const shortfall = fastest >= wish.fps * 0.99 ? 0 : wish.fps - fastest;
      const compressed = Number(format.family === 'compressed');
      const rank = format === wish.format ? -1 : FORMATS.indexOf(format);
      const score = wish.sizeMatters
        ? [distance, shortfall, compressed, rank]
        : [shortfall, compressed, distance, rank];
      return { ...size, offer, score };
    });
  });
  const [best] = candidates.sort((a, b) => compareScores(a.score, b.score));
  if (best) return best;
  const names = (supported: boolean): string =>
    offers.flatMap((offer) => (offer.supported === supported ? offer.format : [])).join(' ');
  throw new FramewireError(
    'FORMAT_UNSUPPORTED',
    wish.format && names(true)
      ? `The camera ${quote(device)} has no ${wish.format.name}. It offers: ${names(true)}.`
      : `The camera ${quote(device)} offers no format that Framewire knows, only: ${names(false) || 'none'}.`,
  );
}

export function describeSize(size: SizeRange): string {
  const largest = `${size.maxWidth}x${size.maxHeight}`;
  return isDiscrete(size) ? largest : `${size.minWidth}x${size.minHeight} to ${largest}`;
}

export function describeRates({ rates }: SizeOffer): string {
  return rates.map(({ min, max }) => (min === max ? '' : `${formatRate(min)} to `) + formatRate(max)).join(', ');
}
