// A pipe of Y4M or raw frames as a source.
import { assertDefined, FramewireError } from '../base/errors.js';
import { plural } from '../base/text.js';
import { rowsOf } from '../media/description.js';
import type { WritableFrame } from '../media/frame.js';
import { MAX_HEADER_BYTES, Y4M_MAGIC } from '../media/y4m.js';
import { FramePool } from '../memory/frame-pool.js';
import { type FileRequest, rawLayout, y4mLayout } from './file-source.js';
import { type Filler, PacedSource } from './paced-source.js';
import type { Pipe } from './pipe.js';
import type { Reporter } from '../base/reporter.js';
import { DEFAULT_PICTURE, type Source } from '../memory/source.js';

const MAX_MARKER_BYTES = 256;

function readerOf(pipe: Pipe, markers: boolean, reporter: Reporter): Filler {
  let frames = 0;
  async function fill(frame: WritableFrame): Promise<boolean> {
    const marker = markers ? await pipe.peekLine(MAX_MARKER_BYTES) : '';
    if (markers && marker === '') return false;
    if (markers && !/^FRAME( .*)?\n/.test(marker)) {
      throw new FramewireError(
        'FILE_INVALID',
        `Cannot read ${pipe.name}: after ${plural(frames, 'whole frame')} comes no FRAME line. Check what feeds it.`,
      );
    }
    await pipe.fill(Buffer.alloc(marker.length));
    const pixels = frame.write();
    try {
      const views = frame.description.planes.flatMap((plane, index) =>
        rowsOf(assertDefined(pixels.planes[index]), plane),
      );
      for (const [index, view] of views.entries()) {
        const count = await pipe.fill(view);
        if (count === view.length) continue;
        if (index + count > 0 && !pipe.closed)
          reporter.warn(
            `After ${plural(frames, 'whole frame')}, ${pipe.name} ended within the next. Check its size and format.`,
          );
        return false;
      }
    } finally {
      pixels.end();
    }
    frames++;
    return true;
  }
  return { fill, interrupt: () => pipe.close() };
}

/** Undefined if what comes is neither Y4M nor raw. Nothing has been taken from the pipe then. */
export async function openPipe(
  path: string,
  pipe: Pipe,
  request: FileRequest,
  reporter: Reporter,
): Promise<Source | undefined> {
  const start = await pipe.peekLine(12);
  if (start === '') throw new FramewireError('FILE_INVALID', `Nothing came from ${pipe.name}. Check what feeds it.`);
  const layout = start.startsWith(Y4M_MAGIC)
    ? y4mLayout(path, await pipe.peekLine(MAX_HEADER_BYTES), request)
    : rawLayout(path, start, request);
  if (!layout) return undefined;
  await pipe.fill(Buffer.alloc(layout.start));
  const pool = await FramePool.create({
    ...request,
    ...layout.picture,
    fps: request.fps ?? layout.picture.fps ?? DEFAULT_PICTURE.fps,
  });
  return new PacedSource(path, pool, readerOf(pipe, layout.markers, reporter), reporter, request.unpaced);
}
