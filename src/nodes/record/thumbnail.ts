// A small picture of the moment that triggered a clip.
import { withDeadline } from '../../base/waiters.js';
import type { Frame } from '../../media/frame.js';
import { BufferFrame } from '../../memory/buffer-frame.js';
import type { NodeContext } from '../../pipeline/node.js';
import { writeWhole } from '../../record/output-file.js';
import { thumbnailOf } from '../../record/store/series.js';
import { smallJpeg } from '../detect/small-jpeg.js';
import { THUMBNAIL_WIDTH } from './triggers.js';

/** A decoder that has only now been started may have to wait for a keyframe. */
const WAIT_MS = 10_000;

async function nextPicture({ subscribe }: NodeContext, input: string): Promise<Frame | undefined> {
  let settle: ((frame: Frame | undefined) => void) | undefined;
  const coming = new Promise<Frame | undefined>((resolve) => (settle = resolve));
  const frame = (given: Frame): void => {
    settle?.(BufferFrame.retain(given));
    settle = undefined;
  };
  const subscription = await subscribe(input, { frame, end: () => settle?.(undefined) }, 'raw');
  return withDeadline(coming, WAIT_MS, () => undefined).finally(() => subscription.close());
}

async function nextJpeg(context: NodeContext, input: string): Promise<Buffer | undefined> {
  const frame = await nextPicture(context, input);
  return frame && smallJpeg(frame, THUMBNAIL_WIDTH);
}

/**
 * `cause` is the picture that caused the clip. Without it, the next picture of the recorder's `input` is taken.
 * `mark` goes into a comment, as the proof that the picture is the clip's to delete.
 */
export async function saveThumbnail(
  context: NodeContext,
  input: string,
  clip: Promise<string>,
  cause: Promise<Buffer | undefined>,
  mark: string,
): Promise<void> {
  const jpeg = (await cause) ?? (await nextJpeg(context, input));
  if (!jpeg) return;
  const comment = Buffer.concat([Buffer.of(0xff, 0xfe, 0, 2 + mark.length), Buffer.from(mark)]);
  // A JFIF segment has to stay the first.
  const at = jpeg[3] === 0xe0 ? 4 + jpeg.readUInt16BE(4) : 2;
  await writeWhole(thumbnailOf(await clip), { overwrite: false }, (file) =>
    file.write([jpeg.subarray(0, at), comment, jpeg.subarray(at)], 0),
  );
}
