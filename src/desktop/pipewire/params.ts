// The formats and buffers that the camera offers, as PipeWire's parameters. The numbers are those of SPA's headers.
import type { StreamDescription } from '../../media/description.js';
import { formatNamed } from '../../media/formats.js';
import {
  choice,
  DONT_FIXATE,
  fraction,
  id,
  int,
  long,
  MANDATORY,
  object,
  type Pod,
  propertiesOf,
  rectangle,
} from './pod.js';

export const PARAM = { enumFormat: 3, format: 4, buffers: 5, meta: 6 };
export const DATA = { memfd: 2, dmabuf: 3 };
export const META_HEADER = { type: 1, size: 32 };
/** PipeWire's links take no more, as it is usually set up. */
export const MAX_BUFFERS = 16;

const OBJECT = { format: 0x40003, buffers: 0x40004, meta: 0x40005 };
const FORMAT = { mediaType: 1, mediaSubtype: 2, format: 0x20001, modifier: 0x20002, size: 0x20003, rate: 0x20004 };
const COLOUR = { range: 0x2000c, matrix: 0x2000d };
const LIMITED_RANGE = 2;
const MATRICES = { bt709: 3, bt601: 4 };
const VIDEO = 2;
const RAW = 1;
const LINEAR = 0n;

const VIDEO_FORMATS = new Map(
  Object.entries({
    YU12: 2,
    YV12: 3,
    YUYV: 4,
    UYVY: 5,
    XB24: 7,
    XR24: 8,
    BX24: 9,
    RX24: 10,
    AB24: 11,
    AR24: 12,
    BA24: 13,
    RA24: 14,
    RGB3: 15,
    BGR3: 16,
    '422P': 18,
    YVYU: 19,
    YU24: 20,
    NV12: 23,
    NV21: 24,
    GREY: 25,
  }),
);

/** A video format, either as offered to PipeWire or as negotiated for a link. */
export interface Offer {
  format: string;
  width: number;
  height: number;
  rate: StreamDescription['rate'];
  /** For YUV, which is always of limited range: most readers assume that, whatever they are told. */
  matrix: keyof typeof MATRICES | undefined;
  /** Whether it has a modifier, which means that its buffers are dma-bufs. */
  dmabuf: boolean;
  /** With a modifier: whether that has been settled. */
  fixed?: boolean;
}

/** The stream's own format first, in dma-bufs if those can be had. Then the two that every program takes. */
export function offersFor(description: StreamDescription, dmabuf: boolean): Offer[] {
  const { format, width, height, rate, compressed, colorimetry } = description;
  const matrixOf = (name: string): Offer['matrix'] =>
    formatNamed(name).family !== 'yuv' ? undefined : colorimetry.matrix === 'bt601' ? 'bt601' : 'bt709';
  const own = compressed ? 'NV12' : (formatNamed(format).twin ?? format);
  const formats = [...new Set([own, 'YUYV', 'YU12'])].filter((name) => VIDEO_FORMATS.has(name));
  const plain = formats.map((name) => ({ format: name, width, height, rate, matrix: matrixOf(name), dmabuf: false }));
  return dmabuf && plain[0]?.format === own ? [{ ...plain[0], dmabuf }, ...plain] : plain;
}

export function formatParam({ format, width, height, rate, matrix, dmabuf, fixed }: Offer): Pod {
  const modifier = fixed
    ? ([FORMAT.modifier, long(LINEAR), MANDATORY] as const)
    : ([FORMAT.modifier, choice('enum', long(LINEAR), long(LINEAR)), MANDATORY | DONT_FIXATE] as const);
  return object(OBJECT.format, PARAM.enumFormat, [
    [FORMAT.mediaType, id(VIDEO)],
    [FORMAT.mediaSubtype, id(RAW)],
    [FORMAT.format, id(VIDEO_FORMATS.get(format) ?? 0)],
    ...(dmabuf ? [modifier] : []),
    [FORMAT.size, rectangle(width, height)],
    // Browsers pass over a camera that names no rate.
    [FORMAT.rate, fraction(rate?.numerator ?? 30, rate?.denominator ?? 1)],
    ...(matrix
      ? ([
          [COLOUR.range, id(LIMITED_RANGE)],
          [COLOUR.matrix, id(MATRICES[matrix])],
        ] as const)
      : []),
  ]);
}

/** Which of the offers a link has chosen. */
export function chosenOf(body: Buffer, offers: readonly Offer[]): Offer | undefined {
  const properties = propertiesOf(body);
  const format = properties.get(FORMAT.format)?.value.readUInt32LE();
  const modifier = properties.get(FORMAT.modifier);
  const offer = offers.find(
    (each) => VIDEO_FORMATS.get(each.format) === format && each.dmabuf === (modifier !== undefined),
  );
  return offer && { ...offer, fixed: !((modifier?.flags ?? 0) & DONT_FIXATE) };
}

export function bufferParams({
  count,
  blocks,
  size,
  stride,
  type,
}: Record<'count' | 'blocks' | 'size' | 'stride' | 'type', number>): Pod[] {
  const values = [
    choice('range', int(count), int(2), int(MAX_BUFFERS)),
    int(blocks),
    int(size),
    int(stride),
    int(16),
    choice('flags', int(1 << type)),
  ];
  return [
    object(
      OBJECT.buffers,
      PARAM.buffers,
      values.map((value, at) => [at + 1, value]),
    ),
    object(OBJECT.meta, PARAM.meta, [
      [1, id(META_HEADER.type)],
      [2, int(META_HEADER.size)],
    ]),
  ];
}
