// Links and pad formats as media-ctl writes them.
import { invalid } from '../base/errors.js';
import { didYouMean } from '../base/suggest.js';
import { quote } from '../base/text.js';
import { native } from '../native/addon.js';
import type { PadFormat } from '../native/v4l2.js';

export const MAX_MEDIA_SETTINGS = 64;

export interface NamedPad {
  entity: string;
  index: number;
}

const PAD = String.raw`(?:'([^']+)'|"([^"]+)") *: *(\d{1,3})`;
const padAt = (found: RegExpExecArray, at: number): NamedPad => ({
  entity: found[at] ?? found[at + 1] ?? '',
  index: Number(found[at + 2]),
});

export function parseLink(text: string): { from: NamedPad; to: NamedPad; enabled: boolean } {
  const found = new RegExp(String.raw`^ *${PAD} *-> *${PAD} *(?:\[ *([01]) *\])? *$`).exec(text);
  if (found) return { from: padAt(found, 1), to: padAt(found, 4), enabled: found[7] !== '0' };
  throw invalid(`Expected a link such as 'csi2':4->'rp1-cfe-csi2_ch0':0[1], not ${quote(text)}.`);
}

/** V4L2's field orders, by their numbers. */
const FIELDS = [
  'any',
  'none',
  'top',
  'bottom',
  'interlaced',
  'seq-tb',
  'seq-bt',
  'alternate',
  'interlaced-tb',
  'interlaced-bt',
];

export function parsePadFormat(text: string): { pad: NamedPad; format: PadFormat } {
  const found = new RegExp(
    String.raw`^ *${PAD} *\[ *fmt: *(\w+) */ *(\d{1,5})x(\d{1,5})(?: +field: *([a-z-]+))? *\] *$`,
  ).exec(text);
  const field = FIELDS.indexOf(found?.[7] ?? 'none');
  if (!found || field < 0)
    throw invalid(
      `Expected a pad's format such as 'imx219 10-0010':0[fmt:SRGGB10_1X10/1920x1080], not ${quote(text)}.`,
    );
  const name = found[4] ?? '';
  const codes = new Map(Object.entries(native().busCodes));
  const code = /^0x[\da-f]{4}$/i.test(name) ? Number(name) : codes.get(name.toUpperCase());
  if (code === undefined)
    throw invalid(
      `${quote(name)} is no bus format that Framewire knows by name.${didYouMean(name, [...codes.keys()]) || ' Give its number, as in 0x300f.'}`,
    );
  return { pad: padAt(found, 1), format: { code, field, width: Number(found[5]), height: Number(found[6]) } };
}

export function padFormatName({ code, width, height }: PadFormat): string {
  const name = Object.entries(native().busCodes).find(([, each]) => each === code)?.[0];
  return `${name ?? `0x${code.toString(16).padStart(4, '0')}`}/${width}x${height}`;
}
