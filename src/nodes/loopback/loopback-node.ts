// An open loopback node. v4l2loopback takes no dma-bufs, so each frame is drawn once into a buffer of the device's own.
import { assertDefined, causeOf, codeOf, FramewireError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { resolveJob } from '../../image/geometry.js';
import { loadLibyuv } from '../../image/libyuv.js';
import { layoutOf, planRenderer, type Renderer } from '../../image/renderer.js';
import { type Arrangement, sameDescription, type StreamDescription } from '../../media/description.js';
import { formatNamed, fourccCode, fourccName } from '../../media/formats.js';
import type { Frame } from '../../media/frame.js';
import { MappedBuffers } from '../../memory/mapped-buffers.js';
import { native } from '../../native/addon.js';
import type { NodeContext, OpenNode } from '../../pipeline/node.js';
import { NodeQueue } from '../../pipeline/node-queue.js';
import { deviceError, type OpenDevice, openDevice, queueTypes } from '../../v4l2/device.js';
import { arrangementOf, DEFAULT_COLORIMETRY } from '../../v4l2/layout.js';
import { isLoopback } from '../../v4l2/traits.js';
import { openRing, type OutputRing } from './output-ring.js';

/** Every program that opens a webcam takes these. */
const USUAL_FORMATS = ['YUYV', 'YU12'];

function modprobeLine(path: string): string {
  return `sudo modprobe v4l2loopback video_nr=${/video(\d+)$/.exec(path)?.[1] ?? 10} card_label=Framewire exclusive_caps=1 max_buffers=8`;
}

async function openOutput(path: string): Promise<{ device: OpenDevice; type: number }> {
  const device = await openDevice(path).catch((cause: unknown) => {
    if (codeOf(cause) !== 'SOURCE_NOT_FOUND' && codeOf(cause) !== 'NOT_A_CAMERA') throw cause;
    const remedy = `Install v4l2loopback (apt-get install v4l2loopback-dkms), and make one with: ${modprobeLine(path)}`;
    throw new FramewireError('OUTPUT_FAILED', `There is no V4L2 device at ${quote(path)}. ${remedy}`, { cause });
  });
  const type = queueTypes(device.capabilities).output;
  if (type !== undefined) return { device, type };
  await device.handle.close();
  const remedy = `If it is a loopback device, stop the program that writes to it. Otherwise make one, with a free number: ${modprobeLine('')}`;
  throw new FramewireError('OUTPUT_FAILED', `${quote(path)} takes no frames. ${remedy}`);
}

/** What the device has agreed to. It stays so, as its readers could not follow a change. */
interface Agreed {
  picture: { width: number; height: number; format: string };
  arrangement: Arrangement;
}

async function negotiate(
  { path, handle }: OpenDevice,
  type: number,
  input: StreamDescription,
  asked: string | undefined,
): Promise<Agreed> {
  const { width, height, rate } = input;
  const wanted = asked ?? USUAL_FORMATS.find((name) => name === input.format) ?? 'YUYV';
  const driver = await handle.setFormat(type, {
    width,
    height,
    fourcc: fourccCode(wanted),
    ...DEFAULT_COLORIMETRY,
    planes: [],
  });
  const format = fourccName(driver.fourcc);
  const arrangement = arrangementOf(path, driver);
  if ((asked ?? format) !== format || formatNamed(format).family === 'compressed')
    throw new FramewireError(
      'FORMAT_UNSUPPORTED',
      `${quote(path)} chose ${format} for ${wanted}. Close the programs that read it, or give a raw format that it takes.`,
    );
  // Not every driver has a rate to set.
  if (rate) await handle.setInterval(type, rate.denominator, rate.numerator).catch(() => undefined);
  return { picture: { width: driver.width, height: driver.height, format }, arrangement };
}

/**
 * The bytes of picture in each of a buffer's planes. v4l2loopback 0.12 rounds its `sizeimage` up to a page, and hands
 * the payload's size on to readers. FFmpeg discards a frame whose size is not the picture's.
 */
function pictureBytes({ planes, extents, sizes }: Arrangement): number[] {
  const ends = planes.map(({ stride, rows }, at) => assertDefined(extents[at]).offset + stride * rows);
  return sizes.map((_, descriptor) => Math.max(...ends.filter((_, at) => planes[at]?.descriptor === descriptor)));
}

export async function openLoopback(
  path: string,
  format: string | undefined,
  { input, output, log }: NodeContext,
): Promise<OpenNode> {
  const { device, type } = await openOutput(path);
  const { handle } = device;
  const buffers = new MappedBuffers();
  const memory = native().V4L2.MEMORY_MMAP;
  const close = (): Promise<void> => handle.close().then(() => buffers.close());
  const setUp = async (): Promise<Agreed & { ring: OutputRing }> => {
    const agreed = await negotiate(device, type, assertDefined(input), format);
    return { ...agreed, ring: await openRing(device, type, buffers) };
  };
  const { picture, arrangement, ring } = await setUp().catch(async (error: unknown) => {
    await close();
    throw await deviceError(path, error);
  });
  const accelerator = await loadLibyuv().catch(() => undefined);
  const payloads = isLoopback(device.capabilities.driver) ? pictureBytes(arrangement) : arrangement.sizes;
  const counts = { written: 0, refused: 0 };
  let plan: { input: StreamDescription; render: Renderer } | undefined;

  function rendererFor(description: StreamDescription): Renderer {
    if (plan && sameDescription(plan.input, description)) return plan.render;
    // Readers take a webcam's YUV to be of limited range, whatever its driver says.
    const range = formatNamed(picture.format).family === 'yuv' ? 'limited' : undefined;
    const job = resolveJob({ ...picture, range, fit: 'letterbox', padding: 0 }, description);
    plan = {
      input: description,
      render: planRenderer(layoutOf(description), { ...job, planes: arrangement.planes }, job, accelerator),
    };
    return plan.render;
  }

  async function send(frame: Frame): Promise<void> {
    const index = await ring.take();
    // A real output has a rate of its own, and may have no buffer free.
    if (index === undefined) {
      counts.refused++;
      return;
    }
    const planesIn = (views: Buffer[]): Buffer[] =>
      arrangement.planes.map(({ descriptor }, at) =>
        assertDefined(views[descriptor]).subarray(arrangement.extents[at]?.offset),
      );
    try {
      await buffers.access(index, (views) =>
        frame.read(({ planes }) => rendererFor(frame.description)(planes, planesIn(views), frame.timestamp)),
      );
    } catch (error) {
      ring.putBack(index);
      throw error;
    }
    const planes = buffers.planes(index).map((plane, at) => ({ ...plane, end: payloads[at] ?? 0 }));
    await handle.submit(type, memory, index, planes, frame.timestamp);
    if (counts.written++ === 0) await handle.stream(type, true);
  }

  const failed = (cause: unknown): never => {
    if (cause instanceof FramewireError) throw cause;
    throw new FramewireError(
      'OUTPUT_FAILED',
      `Cannot write to ${quote(path)}: ${causeOf(cause)}. Check that nothing else writes to it.`,
      { cause },
    );
  };
  const queue = new NodeQueue(
    output,
    { frame: (frame) => send(frame).catch(failed), tooSlow: () => undefined },
    'latest',
  );
  log.info(`Writing ${picture.width}x${picture.height} ${picture.format} to ${path}.`);
  return {
    sink: queue.sink(),
    trouble: () => queue.trouble(),
    status: () => ({ written: counts.written, copies: counts.written, dropped: queue.dropped + counts.refused }),
    close: () => queue.stop().then(close),
  };
}
