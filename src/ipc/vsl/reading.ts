// Copies a locked frame out of its host's memory, off the event loop.
import { fstatSync, read } from 'node:fs';
import { promisify } from 'node:util';
import { causeOf, FramewireError, assertDefined } from '../../base/errors.js';
import { type Arrangement, spanOf } from '../../media/description.js';
import { native } from '../../native/addon.js';
import type { LockedFrame } from './client.js';

/** A plane to fill. For compressed data the stride is 0. */
export interface ReadTarget {
  bytes: Uint8Array;
  stride: number;
}

const readAt = promisify(read);

async function readWhole(fd: number, into: Uint8Array, position: number): Promise<void> {
  const { bytesRead } = await readAt(fd, into, 0, into.length, position);
  if (bytesRead < into.length) throw new Error('its descriptor is shorter than it says');
}

function copyPlanes(from: Uint8Array, { planes, extents }: Arrangement, targets: readonly ReadTarget[]): Promise<void> {
  return native().copySamples(
    planes.map(({ stride, rowBytes, rows }, index) => {
      const { offset, size } = assertDefined(extents[index]);
      const grid = { step: 1, width: rowBytes || size, height: rows || 1 };
      return {
        from: { bytes: from, offset, stride, ...grid },
        to: { ...assertDefined(targets[index]), offset: 0, ...grid },
      };
    }),
  );
}

/**
 * VideoStream's hosts do not seal their shared memory. It is read and not mapped, since a mapping of a file that
 * shrinks would kill this process.
 */
async function readUnsealed(
  { fd, event }: LockedFrame,
  layout: Arrangement,
  targets: readonly ReadTarget[],
): Promise<void> {
  if (!fstatSync(fd).isFile()) throw new Error('its descriptor is not memory');
  if (layout.planes.some(({ stride }, index) => stride !== targets[index]?.stride)) {
    const staged = Buffer.allocUnsafeSlow(event.size);
    await readWhole(fd, staged, event.offset);
    return copyPlanes(staged, layout, targets);
  }
  for (const [index, plane] of layout.planes.entries()) {
    const { offset, size } = assertDefined(layout.extents[index]);
    await readWhole(fd, assertDefined(targets[index]).bytes.subarray(0, spanOf(plane) || size), event.offset + offset);
  }
}

/** Throws FRAME_UNREADABLE if the descriptor is not what the event says. */
export async function copyOut(frame: LockedFrame, layout: Arrangement, targets: readonly ReadTarget[]): Promise<void> {
  const { offset, size } = frame.event;
  const region = new (native().Region)(native().duplicate(frame.fd));
  try {
    if (offset + size > region.size) throw new Error('its descriptor is shorter than it says');
    if (region.kind === 'other') return await readUnsealed(frame, layout, targets);
    region.map(false);
    const view = region.begin(false);
    await copyPlanes(new Uint8Array(view, offset, size), layout, targets).finally(() => region.end(false, view));
  } catch (cause) {
    throw new FramewireError('FRAME_UNREADABLE', `Cannot read a frame of the host: ${causeOf(cause)}.`, { cause });
  } finally {
    region.close();
  }
}
