// The JSON header of a frame, written and read.
import { readFileSync } from 'node:fs';
import { checkInteger } from '../../base/check.js';
import { asError, FramewireError, invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { type Colorimetry, resolveColorimetry } from '../../media/colorimetry.js';
import { arrange, checkSize, packedSize, type PictureOptions } from '../../media/description.js';
import { detailsOf, type PictureDetails } from '../../media/details.js';
import { formatNamed } from '../../media/formats.js';
import type { Frame } from '../../media/frame.js';
import { type FrameRate, toFrameRate } from '../../media/time.js';
import { isSourceName } from '../../memory/frame-info.js';

const MAX_HEADER_BYTES = 16_384;

let bootId: string | undefined;

/** Names this machine's monotonic clock, which starts anew with each boot. Empty if it is not known. */
export function ownClock(): string {
  try {
    return (bootId ??= readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').slice(0, 13));
  } catch {
    return (bootId = '');
  }
}

/** All but `index` and `published`, which are known only when it is sent. */
export function headerOf(frame: Frame): object {
  const { width, height, format, rate, colorimetry, pixelAspect, fieldOrder, calibration, view, undistorted } =
    frame.description;
  return {
    sequence: frame.sourceSequence,
    timestamp: frame.timestamp,
    unix_time: Math.round(Number(frame.wallClock) / 1e6) / 1000,
    // Sent as text, since a JSON number cannot hold nanoseconds exactly.
    wall_clock: String(frame.wallClock),
    source: frame.source,
    width,
    height,
    format: formatNamed(format).twin ?? format,
    keyframe: frame.keyframe,
    rate,
    colorimetry,
    clock: ownClock(),
    pixel_aspect: pixelAspect,
    field_order: fieldOrder,
    calibration,
    view,
    undistorted,
  };
}

/** Times are on the publisher's clock. */
export interface ZmqHeader {
  picture: PictureOptions;
  sequence: number;
  index: number;
  timestamp: bigint;
  published: bigint;
  clock: string | undefined;
  origin: { source?: string; wallClock?: bigint };
}

function count(name: string, value: unknown): number {
  return checkInteger(name, value, 0, Number.MAX_SAFE_INTEGER);
}

/** Past 104 days a double loses the last few nanoseconds, which matters to nobody. */
function time(name: string, value: unknown): bigint {
  if (typeof value === 'number' && value >= 0 && value < 2 ** 62) return BigInt(Math.round(value));
  throw invalid(`${name} must be a number of nanoseconds.`);
}

function fieldsOf(value: unknown, name: string): Partial<Record<string, unknown>> {
  if (typeof value === 'object' && value !== null && !Array.isArray(value)) return value;
  throw invalid(`${name} must be a JSON object.`);
}

function pictureIn(fields: Partial<Record<string, unknown>>, payloadBytes: number): PictureOptions {
  const width = count('width', fields['width']);
  const height = count('height', fields['height']);
  checkSize(width, height);
  const named = formatNamed(fields['format'] as string);
  const format = formatNamed(named.twin ?? named.name);
  const needed = format.family === 'compressed' ? undefined : packedSize(arrange(format, width, height).planes);
  if (payloadBytes === 0 || payloadBytes !== (needed ?? payloadBytes))
    throw invalid(`The payload has ${payloadBytes} bytes, and the picture needs ${needed ?? 'some'}.`);
  const fps = fields['rate'] == null ? undefined : toFrameRate(fields['rate'] as FrameRate);
  const given = fieldsOf(fields['colorimetry'] ?? {}, 'colorimetry') as Partial<Colorimetry>;
  const { pixel_aspect: pixelAspect, field_order: fieldOrder, calibration, view, undistorted } = fields;
  const details = detailsOf({
    width,
    height,
    ...({ pixelAspect, fieldOrder, calibration, view, undistorted } as PictureDetails),
  });
  return {
    width,
    height,
    format: format.name,
    fps,
    colorimetry: resolveColorimetry(given, format, height),
    ...details,
  };
}

/** Throws PROTOCOL_ERROR for a header that is wrong, or does not go with a payload of that size. */
export function parseHeader(bytes: Buffer, payloadBytes: number): ZmqHeader {
  try {
    if (bytes.length > MAX_HEADER_BYTES) throw invalid(`The header has more than ${MAX_HEADER_BYTES} bytes.`);
    const fields = fieldsOf(JSON.parse(bytes.toString()), 'The header');
    const { sequence, timestamp, index = sequence, published = timestamp, clock, source, wall_clock: wall } = fields;
    return {
      picture: pictureIn(fields, payloadBytes),
      sequence: count('sequence', sequence),
      index: count('index', index),
      timestamp: time('timestamp', timestamp),
      published: time('published', published),
      clock: typeof clock === 'string' && clock !== '' ? clock : undefined,
      origin: {
        source: isSourceName(source) ? source : undefined,
        wallClock: typeof wall === 'string' && /^([1-8]\d{18}|\d{1,18})$/.test(wall) ? BigInt(wall) : undefined,
      },
    };
  } catch (cause) {
    const why = cause instanceof FramewireError ? cause.message : `${quote(asError(cause).message)}.`;
    throw new FramewireError('PROTOCOL_ERROR', `A message is not a frame: ${why}`, { cause });
  }
}
