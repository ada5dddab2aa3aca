// A known picture, and how far another is from it.
import { createHash } from 'node:crypto';
import { assertDefined } from '../base/errors.js';
import { Transformer } from '../image/transformer.js';
import { drawCells } from '../image/trial.js';
import type { Frame } from '../media/frame.js';
import { FramePool } from '../memory/frame-pool.js';

export const digestOf = (frame: Frame): string =>
  frame.read(({ planes }) => planes.reduce((hash, plane) => hash.update(plane), createHash('sha1')).digest('hex'));

async function converted(frame: Frame, format: string): Promise<Frame> {
  await using transformer = new Transformer({ format, backend: 'software' });
  return await transformer.convert(frame);
}

/** Cells of several colours. */
export async function knownPicture(format: string, size: { width: number; height: number }): Promise<Frame> {
  using pool = await FramePool.create({ ...size, format: 'RGBA', memory: 'memfd', fps: 30 });
  using frame = await pool.acquire();
  frame.write(({ planes }) => planes[0]?.set(drawCells(size, 5)));
  return await converted(frame, format);
}

/**
 * The fraction of samples that differ widely from `expected`. Edges, which filters and codecs soften, make up a few
 * percent.
 */
export async function shareWrong(got: Frame, expected: Frame): Promise<number> {
  if (got.width !== expected.width || got.height !== expected.height) return 1;
  const bytesOf = async (frame: Frame): Promise<Uint8Array> => {
    using rgb = await converted(frame, 'RGB3');
    return rgb.read(({ planes }) => assertDefined(planes[0]).slice());
  };
  const one = await bytesOf(got);
  const other = await bytesOf(expected);
  return one.filter((value, at) => Math.abs(value - (other[at] ?? 0)) > 40).length / one.length;
}

export const MOST_WRONG = 0.06;
