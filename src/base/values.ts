// Values as people type them. Each parser throws an error that says what it expects.
import { invalid } from './errors.js';

const NUMBER = String.raw`\d{1,13}(?:\.\d{1,9})?`;

const NAMED_SIZES = new Map([
  ['360p', '640x360'],
  ['480p', '640x480'],
  ['vga', '640x480'],
  ['720p', '1280x720'],
  ['1080p', '1920x1080'],
  ['1440p', '2560x1440'],
  ['2160p', '3840x2160'],
  ['4k', '3840x2160'],
]);

function match(text: string, pattern: string, expected: string): (string | undefined)[] {
  const found = new RegExp(`^${pattern}$`, 'i').exec(text.trim());
  if (!found) throw invalid(`Expected ${expected}.`);
  return found.slice(1);
}

export function parseInteger(text: string, min: number, max: number): number {
  const expected = `a whole number from ${min} to ${max}`;
  const value = Number(match(text, String.raw`(\d{1,16})`, expected)[0]);
  if (value < min || value > max) throw invalid(`Expected ${expected}.`);
  return value;
}

export function parseResolution(text: string): { width: number; height: number } {
  const size = NAMED_SIZES.get(text.trim().toLowerCase()) ?? text;
  const [width, height] = match(
    size,
    String.raw`(\d{1,9}) *[x×*] *(\d{1,9})`,
    'WIDTHxHEIGHT, as in 1920x1080, or 720p',
  );
  return { width: Number(width), height: Number(height) };
}

export function parseRate(text: string): number | { numerator: number; denominator: number } {
  const pattern = String.raw`(?:(${NUMBER})|(\d{1,9})[/:](\d{1,9}))(?: *fps)?`;
  const [plain, numerator, denominator] = match(text, pattern, 'a rate such as 30, 29.97 or 30000/1001');
  return plain === undefined ? { numerator: Number(numerator), denominator: Number(denominator) } : Number(plain);
}

/** K, M, G and T are powers of 1024. */
export function parseBytes(text: string): number {
  const [number, unit] = match(text, `(${NUMBER}) *(?:([kmgt])i?)?b?`, 'a size such as 256M or 1G');
  return Math.floor(Number(number) * 1024 ** (unit ? 'kmgt'.indexOf(unit.toLowerCase()) + 1 : 0));
}

const MILLISECONDS = new Map(Object.entries({ ms: 1, s: 1e3, m: 6e4, min: 6e4, h: 3.6e6, d: 8.64e7 }));

/** In milliseconds. A plain number is seconds. */
export function parseDuration(text: string, maxDays = 24): number {
  const expected = `seconds, or a time such as 500ms, 90s, 10m or 2h, of at most ${maxDays} days`;
  const [number, unit = 's'] = match(text, `(${NUMBER}) *(ms|s|min|m|h|d)?`, expected);
  const value = Math.ceil(Number(number) * (MILLISECONDS.get(unit.toLowerCase()) ?? 0));
  if (value > maxDays * 8.64e7) throw invalid(`Expected ${expected}.`);
  return value;
}

export function parseFileMode(text: string): number {
  return parseInt(match(text, '(?:0o?)?([0-7]{3})', 'three octal digits, as in 660')[0] ?? '', 8);
}

/** In bits a second. A plain number is kbit/s. */
export function parseBitrate(text: string): number {
  const expected = 'kbit/s, as in 8000, or a rate such as 8M or 500k';
  const [number, unit = 'k'] = match(text, `(${NUMBER}) *(?:([kmg])(?:b|bps|bit|bit/s|b/s)?)?`, expected);
  return Math.round(Number(number) * 1000 ** ('kmg'.indexOf(unit.toLowerCase()) + 1));
}

export function parseRectangle(text: string): { x: number; y: number; width: number; height: number } {
  const pattern = String.raw`(\d{1,9})[x×](\d{1,9})(?:\+(\d{1,9})\+(\d{1,9}))?`;
  const [width, height, x = 0, y = 0] = match(text, pattern, 'WIDTHxHEIGHT+LEFT+TOP, as in 1280x720+320+180');
  return { x: Number(x), y: Number(y), width: Number(width), height: Number(height) };
}

/** An age in milliseconds, or a size. It decides what is deleted, so nothing that could mean either is taken. */
export function parseKeep(text: string): { age: number } | { bytes: number } {
  const unit = /[a-z]*$/i.exec(text.trim())?.[0] ?? '';
  const keep = /^(s|min|h|d)$/i.test(unit) ? { age: parseDuration(text, 36_500) } : undefined;
  const size = unit !== 'm' && /^[kmgt](i?b)?$/i.test(unit) ? { bytes: parseBytes(text) } : undefined;
  if (keep?.age) return keep;
  if (size?.bytes) return size;
  throw invalid('Expected an age above 0 such as 30min, 12h or 7d, or a size such as 500M or 20G.');
}

/** A size, or a share of the disk. */
export function parseMinFree(text: string): { bytes: number } | { share: number } {
  const expected = 'a size such as 500M or 2G, or a share of the disk from 1% to 99%';
  const [number, unit = ''] = match(text, `(${NUMBER}) *(%|[kmgt](?:i?b)?)`, expected);
  if (unit === '%' && Number(number) >= 1 && Number(number) <= 99) return { share: Number(number) / 100 };
  if (unit !== '%' && parseBytes(text) > 0) return { bytes: parseBytes(text) };
  throw invalid(`Expected ${expected}.`);
}

export function parseControl(text: string): [string, string] {
  const at = text.indexOf('=');
  if (at < 1) throw invalid('Expected NAME=VALUE, as in brightness=128. "framewire info" lists the controls.');
  return [text.slice(0, at), text.slice(at + 1)];
}

export function parseShare(text: string): number {
  if (/^(0?\.\d{1,17}|0|1(\.0*)?)$/.test(text.trim())) return Number(text);
  throw invalid('Expected a number from 0 to 1, such as 0.25.');
}

const METRES = new Map(Object.entries({ mm: 1e-3, cm: 1e-2, m: 1, in: 0.0254 }));

/** In metres. A plain number is metres. */
export function parseLength(text: string): number {
  const expected = 'metres, or a length such as 50mm, 5cm or 2in, from 0.1mm to 10m';
  const [number, unit = 'm'] = match(text, `(${NUMBER}) *(mm|cm|m|in)?`, expected);
  const value = Number((Number(number) * (METRES.get(unit.toLowerCase()) ?? 0)).toFixed(9));
  if (value < 1e-4 || value > 10) throw invalid(`Expected ${expected}.`);
  return value;
}

/** Any decimal number, perhaps with an exponent. */
export function parseNumber(text: string): number {
  match(text, String.raw`[-+]?(?:\d{1,17}\.?\d{0,24}|\.\d{1,24})(?:e[-+]?\d{1,2})?`, 'a number, such as 4.8 or -8e-7');
  return Number(text);
}
