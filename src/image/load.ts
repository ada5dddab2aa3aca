// Loads a JPEG or a PNG as a frame, the right way up.
import { constants, open } from 'node:fs/promises';
import type { AVPixelFormat, SwsFlags } from 'node-av/constants';
import type * as lib from 'node-av/lib';
import { asError, causeOf, FramewireError, invalid, assertDefined } from '../base/errors.js';
import { quote } from '../base/text.js';
import { MAX_DIMENSION } from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import type { Frame } from '../media/frame.js';
import { check, type Libav, loadLibav } from '../media/libav.js';
import { whole } from '../media/picture-copy.js';
import { LocalFrame } from '../memory/local-frame.js';
import { FramePool, type MemoryOptions } from '../memory/frame-pool.js';
import { rotated, sameSize } from './geometry.js';
import type { TransformOptions } from './options.js';
import { layoutOf, planRenderer } from './renderer.js';
import { readStillHeader, type StillHeader } from './still-header.js';

const MAX_FILE_BYTES = 256 * 2 ** 20;
const MAX_PIXELS = 2 ** 27;

/** What puts each of EXIF's orientations upright. */
const UPRIGHT: readonly TransformOptions[] = [
  {},
  { flip: 'horizontal' },
  { rotate: 180 },
  { flip: 'vertical' },
  { flip: 'horizontal', rotate: 270 },
  { rotate: 90 },
  { flip: 'horizontal', rotate: 90 },
  { rotate: 270 },
];

/** The usual kinds of JPEG are converted here, since FFmpeg's scaler shifts the chroma of a picture with an odd side. */
const JPEG_FORMATS: Partial<Record<string, string>> = { yuvj420p: 'YU12', yuvj422p: '422P', yuvj444p: 'YU24' };

type Refusal = (why: string) => FramewireError;

async function readWhole(path: string | URL, refuse: Refusal): Promise<Buffer> {
  // Opening a FIFO would otherwise wait for a writer.
  const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK).catch((cause: unknown) => {
    const message = `Cannot open the image ${quote(String(path))}: ${causeOf(cause)}. Check the path, and its permissions.`;
    throw new FramewireError('SOURCE_NOT_FOUND', message, { cause });
  });
  try {
    const status = await file.stat();
    if (!status.isFile()) throw refuse('is not a regular file. Name a JPEG or a PNG');
    if (status.size > MAX_FILE_BYTES) throw refuse('is larger than the limit of 256 MiB');
    return await file.readFile();
  } finally {
    await file.close();
  }
}

/** Decodes into `picture`, and resolves to the name of its format. */
async function decode(av: Libav, data: Buffer, header: StillHeader, picture: lib.Frame): Promise<string | undefined> {
  const { C } = av;
  const codec = av.Codec.findDecoder(header.kind === 'png' ? C.AV_CODEC_ID_PNG : C.AV_CODEC_ID_MJPEG);
  if (!codec) throw new FramewireError('NO_CODEC', `This build of node-av cannot decode ${header.kind}.`);
  const context = new av.CodecContext();
  const packet = new av.Packet();
  const frame = new av.Frame();
  const scaler = new av.SoftwareScaleContext();
  // Without "explode" a damaged picture is patched up and passed off as whole.
  const options = av.Dictionary.fromObject({ err_detect: 'explode', max_pixels: 2 * MAX_PIXELS });
  try {
    context.allocContext3(codec);
    check(av, await context.open2(codec, options), 'start decoding');
    for (const object of [packet, frame, picture]) object.alloc();
    packet.data = data;
    const decoded = (await context.sendPacket(packet)) >= 0 && (await context.receiveFrame(frame)) >= 0;
    if (!decoded || !sameSize(frame, header)) return undefined;

    const { width, height } = header;
    const from = frame.format as AVPixelFormat;
    const name = av.avGetPixFmtName(from) ?? '';
    const planar = JPEG_FORMATS[name];
    if (planar) {
      check(av, picture.ref(frame), 'keep a picture');
      return planar;
    }
    const alpha = header.kind === 'png' && /^(rgba|ya|pal8)/.test(name);
    const to = alpha ? C.AV_PIX_FMT_RGBA : C.AV_PIX_FMT_RGB24;
    Object.assign(picture, { width, height, format: to });
    check(av, picture.getBuffer(), 'allocate a picture');
    const precise = (C.SWS_BILINEAR | C.SWS_ACCURATE_RND | C.SWS_FULL_CHR_H_INT) as SwsFlags;
    scaler.getContext(width, height, from, width, height, to, precise);
    check(av, await scaler.scaleFrame(picture, frame), 'convert a picture');
    return alpha ? 'AB24' : 'RGB3';
  } finally {
    for (const object of [options, frame, packet]) object.free();
    scaler.freeContext();
    context.freeContext();
  }
}

/**
 * Loads a JPEG or a PNG, from a path or from its bytes, and turns it as its EXIF orientation says. The frame is RGB3, or
 * AB24 (RGBA) for a PNG with alpha or a palette. Release it after use. It needs the optional package node-av.
 */
export async function loadImage(
  source: string | URL | Uint8Array,
  { memory }: Pick<MemoryOptions, 'memory'> = {},
): Promise<Frame> {
  const isPath = typeof source === 'string' || source instanceof URL;
  if (!isPath && !(source instanceof Uint8Array))
    throw invalid(`An image is a path or a Uint8Array, not ${quote(source)}.`);
  const refuse: Refusal = (why) =>
    new FramewireError('FILE_INVALID', `${isPath ? quote(String(source)) : 'The image'} ${why}.`);
  if (!isPath && source.length > MAX_FILE_BYTES) throw refuse('is larger than the limit of 256 MiB');
  const data = isPath ? await readWhole(source, refuse) : Buffer.from(source);
  const header = readStillHeader(data);
  if (!header?.width || !header.height) throw refuse('is not a whole JPEG or PNG. Convert it to one of those');
  if (Math.max(header.width, header.height) > MAX_DIMENSION || header.width * header.height > MAX_PIXELS) {
    throw refuse(
      `is ${header.width}x${header.height}, over the limit of ${MAX_DIMENSION} a side or ${MAX_PIXELS} pixels. Scale it down`,
    );
  }
  const av = await loadLibav().catch((cause: unknown) => {
    throw new FramewireError('DEPENDENCY_MISSING', `Cannot decode an image. ${asError(cause).message}`, { cause });
  });

  const picture = new av.Frame();
  try {
    const decoded = await decode(av, data, header, picture);
    if (!decoded) throw refuse('is damaged or cut short. Get it again, or save it anew');
    const options = assertDefined(UPRIGHT[header.orientation - 1]);
    const size = rotated(header, options);
    using pool = await FramePool.create({ ...size, format: decoded === 'AB24' ? decoded : 'RGB3', memory });
    using frame = await pool.acquire();
    const to = layoutOf(pool.description);
    const format = formatNamed(decoded);
    const views = picture.data ?? [];
    const planes = format.planes.map((_, plane) => ({ stride: assertDefined(picture.linesize[plane]) }));
    // A decoded JPEG is full-range BT.601, which is how the result is labelled too.
    const from = { ...to, width: header.width, height: header.height, format, planes };
    const render = planRenderer(from, to, { crop: whole(header), content: whole(size), options });
    await frame.write((target) => render(views.slice(0, planes.length), target.planes, frame.timestamp));
    return LocalFrame.pin(frame);
  } finally {
    picture.free();
  }
}
