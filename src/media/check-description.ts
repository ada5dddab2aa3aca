import { invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import { type Colorimetry, colorimetryToNumbers } from './colorimetry.js';
import { MAX_DIMENSION, MAX_PLANES, type StreamDescription } from './description.js';
import { detailsOf, type PictureDetails } from './details.js';

type Fields = Partial<Record<string, unknown>>;

const isWhole =
  (least: number, most = 2 ** 32 - 1) =>
  (value: unknown): boolean =>
    Number.isInteger(value) && (value as number) >= least && (value as number) <= most;
const isBoolean = (value: unknown): boolean => typeof value === 'boolean';
const hasWholes = (value: unknown, least: number, ...names: string[]): boolean =>
  typeof value === 'object' && value !== null && names.every((name) => isWhole(least)((value as Fields)[name]));

const CHECKS: Record<
  Exclude<keyof StreamDescription, keyof PictureDetails | 'unpaced'>,
  (value: unknown) => boolean
> = {
  width: isWhole(1, MAX_DIMENSION),
  height: isWhole(1, MAX_DIMENSION),
  format: (value) => typeof value === 'string',
  fourcc: isWhole(1),
  drmFourcc: isWhole(0),
  modifier: (value) => typeof value === 'bigint' && value === BigInt.asUintN(64, value),
  rate: (value) => value === undefined || hasWholes(value, 1, 'numerator', 'denominator'),
  colorimetry: (value) =>
    typeof value === 'object' &&
    value !== null &&
    Object.values(colorimetryToNumbers(value as Colorimetry)).every(isWhole(1)),
  memory: (value) => value === 'dmabuf' || value === 'memfd',
  compressed: isBoolean,
  interFrame: isBoolean,
  secure: isBoolean,
  planes: (value) =>
    Array.isArray(value) &&
    isWhole(1, MAX_PLANES)(value.length) &&
    value.every((plane) => hasWholes(plane, 0, 'descriptor', 'stride', 'rowBytes', 'rows')),
};

/** For a description that a program has handed over, and that may not be a whole one. */
export function checkDescription(description: StreamDescription): void {
  const fields: Fields = { ...description };
  for (const [name, check] of Object.entries(CHECKS)) {
    if (check(fields[name])) continue;
    const what = fields[name] === undefined ? `has no ${quote(name)}` : `has a wrong ${quote(name)}`;
    throw invalid(`The description ${what}. Give a whole one, such as a FramePool's or the input's.`);
  }
  detailsOf(description);
}
