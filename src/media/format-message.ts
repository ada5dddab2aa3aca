// A stream's description as the protocol's FORMAT message (docs/protocol.md). The sharing core takes it in this form too.
import { malformed } from '../base/errors.js';
import { printable } from '../base/text.js';
import { LENS_MODELS } from './calibration.js';
import { type Colorimetry, colorimetryFromNumbers, colorimetryToNumbers, HLG } from './colorimetry.js';
import { detailsOf, FIELD_ORDERS, type PictureDetails } from './details.js';
import { MAX_PLANES, type MemoryKind, type StreamDescription } from './description.js';
import { fourccName } from './formats.js';
import { normalView } from './view.js';

export const FORMAT_MESSAGE = 18;
export const MAX_SOURCE_BYTES = 64;
/** A word's position is its number on the wire. */
export const MEMORY_KINDS = ['dmabuf', 'memfd'] as const satisfies readonly MemoryKind[];
/** The source's name may follow. */
const LEAST_BYTES = 112;

/** Where the details are, for a stream that has any. docs/protocol.md has their layout. */
const DETAILS_AT = 180;
const CALIBRATION_AT = 192;
const VIEW_AT = 456;
const MOST_BYTES = VIEW_AT + 6 * 8;
const HLG_IN_H273 = 18;

function writeDetails(message: Buffer, description: StreamDescription): void {
  const { fieldOrder, pixelAspect, calibration, colorimetry, view, undistorted } = description;
  view?.forEach((value, index) => message.writeDoubleLE(value, VIEW_AT + 8 * index));
  const field = fieldOrder ? 1 + FIELD_ORDERS.indexOf(fieldOrder) : 0;
  const model = calibration ? 1 + LENS_MODELS.indexOf(calibration.model) : 0;
  message.set([field, colorimetry.transfer === HLG ? HLG_IN_H273 : 0, model, undistorted ? 1 : 0], DETAILS_AT);
  message.writeUInt32LE(pixelAspect?.numerator ?? 0, DETAILS_AT + 4);
  message.writeUInt32LE(pixelAspect?.denominator ?? 0, DETAILS_AT + 8);
  if (!calibration) return;
  const { fx, fy, cx, cy, distortion, rectification = [], projection = [] } = calibration;
  const lists = { 0: [fx, fy, cx, cy, ...distortion], 12: [...rectification, ...projection] };
  for (const [first, values] of Object.entries(lists)) {
    values.forEach((value, index) => message.writeDoubleLE(value, CALIBRATION_AT + 8 * (Number(first) + index)));
  }
}

/** Details that make no sense count as absent, as a later version may have put something else there. */
function readDetails(message: Buffer): PictureDetails {
  if (message.length < VIEW_AT) return {};
  const width = message.readUInt32LE(8);
  const height = message.readUInt32LE(12);
  const model = LENS_MODELS[message.readUInt8(DETAILS_AT + 2) - 1];
  const numbers = (first: number, length: number): number[] =>
    Array.from({ length }, (_, index) => message.readDoubleLE(CALIBRATION_AT + 8 * (first + index)));
  const [fx = 0, fy = 0, cx = 0, cy = 0] = numbers(0, 4);
  const stereo = numbers(21, 1)[0] ? { rectification: numbers(12, 9), projection: numbers(21, 12) } : {};
  try {
    return detailsOf({
      width,
      height,
      fieldOrder: FIELD_ORDERS[message.readUInt8(DETAILS_AT) - 1],
      view: message.length < MOST_BYTES ? undefined : normalView(numbers((VIEW_AT - CALIBRATION_AT) / 8, 6)),
      undistorted: message[DETAILS_AT + 3] === 1 || undefined,
      pixelAspect: {
        numerator: message.readUInt32LE(DETAILS_AT + 4),
        denominator: message.readUInt32LE(DETAILS_AT + 8),
      },
      calibration: model && {
        width,
        height,
        model,
        fx,
        fy,
        cx,
        cy,
        distortion: numbers(4, model === 'fisheye' ? 4 : 8),
        ...stereo,
      },
    });
  } catch {
    return {};
  }
}

export function encodeFormat(description: StreamDescription, source = '', unpaced = false): Buffer {
  const { compressed, interFrame, secure, rate, planes } = description;
  const detailed =
    Boolean(description.fieldOrder ?? description.pixelAspect ?? description.calibration ?? description.undistorted) ||
    description.colorimetry.transfer === HLG;
  const plainBytes = LEAST_BYTES + (source ? 4 + Buffer.byteLength(source) : 0);
  const message = Buffer.alloc(description.view ? MOST_BYTES : detailed ? VIEW_AT : plainBytes);
  if (message.length >= VIEW_AT) writeDetails(message, description);
  message.writeUInt32LE(FORMAT_MESSAGE);
  if (source) message.writeUInt32LE(message.write(source, LEAST_BYTES + 4), LEAST_BYTES);
  message.writeUInt32LE(
    Number(compressed) | (Number(interFrame) << 1) | (Number(secure) << 2) | (Number(unpaced) << 3),
    4,
  );
  message.writeUInt32LE(description.width, 8);
  message.writeUInt32LE(description.height, 12);
  message.writeUInt32LE(description.fourcc, 16);
  message.writeUInt32LE(description.drmFourcc, 20);
  message.writeBigUInt64LE(description.modifier, 24);
  message.writeUInt32LE(rate?.numerator ?? 0, 32);
  message.writeUInt32LE(rate?.denominator ?? 0, 36);
  const { colorspace, transfer, matrix, range } = colorimetryToNumbers(description.colorimetry);
  message.set([colorspace, transfer, matrix, range, MEMORY_KINDS.indexOf(description.memory), planes.length], 40);
  planes.forEach(({ descriptor, stride, rowBytes, rows }, index) => {
    [descriptor, stride, rowBytes, rows].forEach((value, at) => message.writeUInt32LE(value, 48 + 16 * index + 4 * at));
  });
  return message;
}

export function decodeFormat(message: Buffer): StreamDescription {
  if (message.length < LEAST_BYTES)
    throw malformed(`a FORMAT of ${message.length} bytes, where ${LEAST_BYTES} are needed`);
  const word = (at: number): number => message.readUInt32LE(at);
  const [colorspace = 0, transfer = 0, matrix = 0, range = 0, kind = 0, count = 0] = message.subarray(40, 46);
  const colorimetry = colorimetryFromNumbers({ colorspace, transfer, matrix, range });
  const memory = MEMORY_KINDS[kind];
  if (!memory || count < 1 || count > MAX_PLANES || Object.values(colorimetry).some((value) => !value)) {
    throw malformed('a FORMAT with an unknown memory kind, colorimetry or number of planes');
  }
  if (message.length >= VIEW_AT && message[DETAILS_AT + 1] === HLG_IN_H273)
    Object.assign(colorimetry, { transfer: HLG });
  const planes = Array.from({ length: count }, (_, index) => {
    const at = 48 + 16 * index;
    return { descriptor: word(at), stride: word(at + 4), rowBytes: word(at + 8), rows: word(at + 12) };
  });
  if (planes.some((plane) => plane.rowBytes > plane.stride)) throw malformed('a FORMAT with rows that overlap');
  return {
    width: word(8),
    height: word(12),
    format: fourccName(word(16)),
    fourcc: word(16),
    drmFourcc: word(20),
    modifier: message.readBigUInt64LE(24),
    rate: word(32) && word(36) ? { numerator: word(32), denominator: word(36) } : undefined,
    colorimetry: colorimetry as Colorimetry,
    memory,
    compressed: (word(4) & 1) !== 0,
    interFrame: (word(4) & 2) !== 0,
    secure: (word(4) & 4) !== 0,
    planes,
    ...readDetails(message),
    ...((word(4) & 8) !== 0 && { unpaced: true }),
  };
}

/** The name of the source that a FORMAT's frames come from. It is empty if the host gave none. */
export function decodeSourceName(message: Buffer): string {
  const at = LEAST_BYTES + 4;
  const length = message.length < at ? 0 : message.readUInt32LE(LEAST_BYTES);
  const name =
    length > MAX_SOURCE_BYTES || at + length > message.length ? '' : message.toString('utf8', at, at + length);
  // Bytes that are not UTF-8 grow as they are decoded.
  return Buffer.byteLength(name) > MAX_SOURCE_BYTES ? '' : printable(name);
}

/** Shortens a name to the length that a FORMAT or a HELLO message has room for. */
export function sourceName(name: string): string {
  return name.slice(0, new TextEncoder().encodeInto(name, new Uint8Array(MAX_SOURCE_BYTES)).read);
}
