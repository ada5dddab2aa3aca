// What goes with a detector's results inside the daemon: the picture that they are about, and the clip that they caused.
// Both are found by the detector's stream.
import type { Frame } from '../../media/frame.js';
import { BufferFrame } from '../../memory/buffer-frame.js';
import type { Stream } from '../../memory/stream.js';

/** Gives the path of the clip that a recorder is writing, if it is writing one. */
type ClipSource = () => Promise<string> | undefined;

const pictures = new WeakMap<Stream, Frame | undefined>();
const clips = new WeakMap<Stream, Set<ClipSource>>();

/** Lets the readers of `stream` have the picture, for as long as `publish` takes to hand them its results. */
export async function offeringPicture(
  stream: Stream,
  picture: Frame | undefined,
  publish: () => Promise<void>,
): Promise<void> {
  pictures.set(stream, picture);
  try {
    await publish();
  } finally {
    pictures.delete(stream);
  }
}

/**
 * The picture that `results` are about, as a JPEG of at most this width. Call it as the results arrive.
 * Undefined if they are another program's, or the picture was revoked, or is a tensor that no JPEG can be made of.
 */
export async function pictureBehind(
  stream: Stream | undefined,
  results: Frame,
  width: number,
): Promise<Buffer | undefined> {
  const picture = stream && pictures.get(stream);
  if (picture?.timestamp !== results.timestamp) return undefined;
  try {
    using held = BufferFrame.retain(picture);
    return await (await import('./small-jpeg.js')).smallJpeg(held, width);
  } catch {
    return undefined;
  }
}

/** Says that a recorder saves clips of what `stream` finds. Returns the function that takes that back. */
export function offerClips(stream: Stream, source: ClipSource): () => void {
  const sources = clips.get(stream) ?? new Set();
  clips.set(stream, sources.add(source));
  return () => sources.delete(source);
}

/** The clip that is being written of what `stream` finds. */
export function clipOf(stream: Stream | undefined): Promise<string> | undefined {
  return [...((stream && clips.get(stream)) ?? [])].map((source) => source()).find(Boolean);
}
