// An open loopback node. It gives the device one write() for each frame, as v4l2loopback takes no dma-bufs.
import { write } from 'node:fs';
import { promisify } from 'node:util';
import { assertDefined, causeOf, codeOf, FramewireError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { Transformer } from '../../image/transformer.js';
import { type Arrangement, type StreamDescription, sum } from '../../media/description.js';
import { formatNamed, fourccCode, fourccName } from '../../media/formats.js';
import type { Frame } from '../../media/frame.js';
import type { NodeContext, OpenNode } from '../../pipeline/node.js';
import { NodeQueue } from '../../pipeline/node-queue.js';
import { deviceError, type OpenDevice, openDevice, queueTypes } from '../../v4l2/device.js';
import { arrangementOf, DEFAULT_COLORIMETRY } from '../../v4l2/layout.js';

/** Every program that opens a webcam takes these. */
const USUAL_FORMATS = ['YUYV', 'YU12'];

function modprobeLine(path: string): string {
  return `sudo modprobe v4l2loopback video_nr=${/video(\d+)$/.exec(path)?.[1] ?? 10} card_label=Framewire exclusive_caps=1`;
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
  if ((asked ?? format) !== format || arrangement.sizes.length > 1 || formatNamed(format).family === 'compressed')
    throw new FramewireError(
      'FORMAT_UNSUPPORTED',
      `${quote(path)} chose ${format} for ${wanted}. Close the programs that read it, or give a raw format that it takes.`,
    );
  // Not every driver has a rate to set.
  if (rate) await handle.setInterval(type, rate.denominator, rate.numerator).catch(() => undefined);
  return { picture: { width: driver.width, height: driver.height, format }, arrangement };
}

export async function openLoopback(
  path: string,
  format: string | undefined,
  { input, output, log }: NodeContext,
): Promise<OpenNode> {
  const { device, type } = await openOutput(path);
  const { picture, arrangement } = await negotiate(device, type, assertDefined(input), format).catch(
    async (error: unknown) => {
      await device.handle.close();
      throw await deviceError(path, error);
    },
  );
  // Readers take a webcam's YUV to be of limited range, whatever its driver says.
  const range = formatNamed(picture.format).family === 'yuv' ? 'limited' : undefined;
  const converter = new Transformer({ ...picture, range, fit: 'letterbox', padding: 0, memory: 'memfd' });
  const size = sum(arrangement.sizes);
  const counts = { frames: 0, copies: 0, refused: 0 };
  let padded: Buffer | undefined;

  const isPicture = ({ width, height, format: own, description }: Frame): boolean =>
    width === picture.width &&
    height === picture.height &&
    own === picture.format &&
    (range ?? description.colorimetry.range) === description.colorimetry.range;

  /** The frame's own memory if it is laid out as the device wants, and otherwise a copy. */
  function bytesOf({ planes }: Frame, views: readonly Uint8Array[]): Uint8Array {
    const { buffer, byteOffset } = assertDefined(views[0]);
    const inPlace = planes.every(
      ({ stride }, at) =>
        views[at]?.buffer === buffer &&
        stride === arrangement.planes[at]?.stride &&
        views[at].byteOffset - byteOffset === arrangement.extents[at]?.offset,
    );
    if (inPlace && byteOffset + size <= buffer.byteLength) return new Uint8Array(buffer, byteOffset, size);
    counts.copies++;
    const copy = (padded ??= Buffer.alloc(size));
    planes.forEach(({ stride, rowBytes, rows }, at) => {
      const [view, { offset }, to] = [
        assertDefined(views[at]),
        assertDefined(arrangement.extents[at]),
        assertDefined(arrangement.planes[at]),
      ];
      for (let row = 0; row < rows; row++)
        copy.set(view.subarray(row * stride, row * stride + rowBytes), offset + row * to.stride);
    });
    return copy;
  }

  async function frame(given: Frame): Promise<void> {
    using converted = isPicture(given) ? undefined : await converter.convert(given);
    const ready = converted ?? given;
    try {
      await ready.read(({ planes }) => promisify(write)(device.fd, bytesOf(ready, planes)));
      [counts.frames, counts.copies] = [counts.frames + 1, counts.copies + (converted ? 2 : 1)];
    } catch (cause) {
      if (cause instanceof FramewireError) throw cause;
      // A real output has a rate of its own, and no room for more.
      if (codeOf(cause) === 'EAGAIN') return void counts.refused++;
      throw new FramewireError(
        'OUTPUT_FAILED',
        `Cannot write to ${quote(path)}: ${causeOf(cause)}. Check that nothing else writes to it.`,
        { cause },
      );
    }
  }

  const queue = new NodeQueue(output, { frame, tooSlow: () => undefined }, 'latest');
  log.info(`Writing ${picture.width}x${picture.height} ${picture.format} to ${path}.`);
  return {
    sink: queue.sink(),
    trouble: () => queue.trouble(),
    status: () => ({ written: counts.frames, copies: counts.copies, dropped: queue.dropped + counts.refused }),
    async close() {
      await queue.stop();
      await Promise.all([converter.close(), device.handle.close()]);
    },
  };
}
