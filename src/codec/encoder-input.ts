// Agrees with a hardware encoder on its input: a frame's own dma-bufs if it can take them, and else a copy.
import { assertDefined, tolerate } from '../base/errors.js';
import { colorimetryToNumbers } from '../media/colorimetry.js';
import { alignUp, type Arrangement } from '../media/description.js';
import { formatNamed, formatOfCode, fourccCode, type PixelFormat } from '../media/formats.js';
import type { Frame, Plane } from '../media/frame.js';
import type { DriverFormat, Rectangle, SubmittedPlane } from '../native/v4l2.js';
import { ABSENT } from '../v4l2/device.js';
import { arrangementOf } from '../v4l2/layout.js';
import type { Mem2Mem } from '../v4l2/mem2mem.js';
import { formatsOf } from './find-codecs.js';
import { copyPicture, isByteYuv, samePixels, surfaceOf, whole } from '../media/picture-copy.js';
import { type EncoderSettings, unencodable } from './settings.js';

/** Room for a coded frame. Overflow is fatal on some drivers, and Hantro takes at most 8 MiB. */
const codedSize = ({ width, height }: Rectangle): number =>
  Math.min(8 * 2 ** 20, Math.max(2 ** 20, width * height * 1.5));

/** A frame's planes, with the size of the descriptor that each is in. */
export type SizedPlane = Plane & { length: number };

/** What the encoder has been set up to read. */
export interface Input {
  readonly format: PixelFormat;
  readonly driver: DriverFormat;
  readonly arrangement: Arrangement;
}

/** Sets both formats, the rate and the crop, in the order that every known driver needs. A string says what it refused. */
async function configure(
  codec: Mem2Mem,
  settings: EncoderSettings,
  wanted: { format: PixelFormat; width: number; height: number; strides: number[]; crop: Rectangle },
): Promise<Input | string> {
  const { handle, traits } = codec;
  const { format, crop } = wanted;
  // Hantro writes into the stream the colours of whichever call came last.
  const colours = colorimetryToNumbers(settings.colorimetry);
  const fourcc = fourccCode(assertDefined(formatsOf('encoder', settings.codec)[0]));
  // The specification ignores this size, but old Hantro drivers encode it, and coda refuses a wrong one.
  const coded = {
    width: crop.width,
    height: crop.height,
    fourcc,
    ...colours,
    planes: [{ stride: 0, size: codedSize(crop) }],
  };
  await handle.setFormat(codec.capture, coded);

  const width = alignUp(wanted.width, traits.sizeStep);
  const height = alignUp(wanted.height, traits.sizeStep);
  const planes = wanted.strides.map((stride) => ({ stride, size: 0 }));
  const driver = await handle.setFormat(codec.output, {
    width,
    height,
    fourcc: fourccCode(format.name),
    ...colours,
    planes,
  });
  if (driver.fourcc !== fourccCode(format.name)) return `it does not take ${format.name}`;
  if (driver.width < crop.x + crop.width || driver.height < crop.y + crop.height) {
    return `the nearest valid size is ${Math.min(driver.width, crop.width)}x${Math.min(driver.height, crop.height)}`;
  }

  const { numerator, denominator } = settings.rate;
  for (const type of [codec.output, codec.capture]) {
    await handle.setInterval(type, denominator, numerator).catch(tolerate(...ABSENT));
  }
  const got = (await handle.setCrop(crop).catch(tolerate(...ABSENT))) ?? whole(driver);
  if (got.x !== crop.x || got.y !== crop.y) return `it cannot crop from ${crop.x},${crop.y}`;
  if (got.width !== crop.width || got.height !== crop.height)
    return `the nearest valid size is ${got.width}x${got.height}`;
  return { format, driver, arrangement: arrangementOf(codec.device.path, driver) };
}

/** The planes to queue for a frame, or why the encoder would read them wrongly. */
export function importPlanes(
  codec: Mem2Mem,
  { arrangement }: Input,
  planes: readonly SizedPlane[],
): SubmittedPlane[] | string {
  const submitted: SubmittedPlane[] = [];
  for (const [index, plane] of planes.entries()) {
    const { descriptor, stride } = assertDefined(arrangement.planes[index]);
    if (plane.stride !== stride) return `it needs a stride of ${stride}, not ${plane.stride}`;
    // Two of the driver's planes may share a descriptor. Offset, end and length all count from its start.
    const { fd, length, offset } = plane;
    const into = (submitted[descriptor] ??= {
      fd,
      length,
      offset,
      end: offset + assertDefined(arrangement.sizes[descriptor]),
    });
    const expected = into.offset + assertDefined(arrangement.extents[index]).offset;
    if (into.fd !== fd || expected !== offset) return 'it needs the planes laid out otherwise';
    if (into.offset > 0 && !codec.traits.dataOffset) return 'it cannot start at an offset in a buffer';
    if (into.end > length) return `it needs buffers of ${into.end} bytes, not ${length}`;
  }
  return submitted;
}

async function offeredFormats(codec: Mem2Mem): Promise<PixelFormat[]> {
  return (await codec.handle.listFormats(codec.output)).flatMap(({ fourcc }) => formatOfCode(fourcc) ?? []);
}

/** Sets the encoder up for frames laid out like these. A string says why it cannot take them. */
export async function configureImport(
  codec: Mem2Mem,
  settings: EncoderSettings,
  planes: readonly SizedPlane[],
): Promise<Input | string> {
  const { input, area } = settings;
  if (input.memory !== 'dmabuf') return 'the frames are not dma-bufs';
  if ((area.x > 0 || area.y > 0) && !codec.traits.cropOrigin) return `it cannot crop from ${area.x},${area.y}`;
  const source = formatNamed(input.format);
  const luma = assertDefined(planes[0]);
  const chroma = planes[1];
  // 1080 rows in a buffer of 1088 are described as 1088, and cropped.
  const rows = chroma?.fd === luma.fd ? Math.floor((chroma.offset - luma.offset) / luma.stride) : 0;
  const wanted = {
    width: input.width,
    height: Math.max(input.height, rows),
    strides: planes.map(({ stride }) => stride),
    crop: area,
  };

  let why = `it does not take ${source.name}`;
  const formats = (await offeredFormats(codec)).filter((format) => samePixels(format, source));
  for (const format of formats.sort((a, b) => Number(b === source) - Number(a === source))) {
    const result = await configure(codec, settings, { ...wanted, format });
    const outcome = typeof result === 'string' ? result : importPlanes(codec, result, planes);
    if (typeof outcome !== 'string') return result;
    why = outcome;
  }
  return why;
}

/** Sets the encoder up for copies, which are cropped on the way and padded as it likes. For JPEG they are converted too. */
export async function configureCopy(codec: Mem2Mem, settings: EncoderSettings): Promise<Input> {
  const { input, area } = settings;
  const source = formatNamed(input.format);
  const offered = await offeredFormats(codec);
  const subsampled = (format: PixelFormat): boolean => isByteYuv(format) && format.planes[1]?.down === 2;
  const format =
    settings.codec === 'mjpeg'
      ? offered.find(subsampled)
      : (offered.find((other) => samePixels(other, source)) ??
        (isByteYuv(source) ? offered.find(subsampled) : undefined));
  if (!format) {
    throw unencodable(
      `${source.name} is not for ${codec.name}, which takes: ${offered.map(({ name }) => name).join(' ')}.`,
    );
  }
  const result = await configure(codec, settings, { format, ...whole(area), strides: [], crop: whole(area) });
  if (typeof result !== 'string') return result;
  throw unencodable(`${area.width}x${area.height} ${source.name} is not for ${codec.name}: ${result}.`);
}

/** Copies a frame into the planes of one of the encoder's own buffers. */
export type CopyInto = (frame: Frame, planes: Uint8Array[]) => Promise<void>;

export async function planCopy(settings: EncoderSettings, { format, driver, arrangement }: Input): Promise<CopyInto> {
  const area = whole(driver);
  if (settings.codec === 'mjpeg') {
    const { planJpegInput } = await import('./jpeg-input.js');
    const render = await planJpegInput(settings, { ...area, format, planes: arrangement.planes });
    return (frame, planes) => frame.read((pixels) => render(pixels.planes, planes, frame.timestamp));
  }
  return (frame, views) => {
    const planes = arrangement.planes.map(({ stride }, plane) => ({ bytes: assertDefined(views[plane]), stride }));
    return frame.read((pixels) =>
      copyPicture(surfaceOf(frame, pixels.planes, settings.area), { format, area, planes }),
    );
  };
}
