// A host's stream as raw pictures, whatever it is sent as.
import { codeOf, FramewireError } from '../base/errors.js';
import type { Reporter } from '../base/reporter.js';
import type { Decoder } from '../codec/public.js';
import type { Client } from '../ipc/client.js';
import type { StreamDescription } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { isResults } from '../media/results.js';
import { BufferFrame } from '../memory/buffer-frame.js';

export function requirePictures(description: StreamDescription): void {
  if (isResults(description))
    throw new FramewireError(
      'FORMAT_UNSUPPORTED',
      'This socket has results, and no pictures. Name the socket of a camera, or of an overlay node.',
    );
}

/** Until the stream ends or the client is closed. `take` has to release each picture. */
export async function forEachPicture(client: Client, log: Reporter, take: (picture: Frame) => void): Promise<void> {
  let decoding: { format: string; decoder: Decoder } | undefined;
  try {
    for (;;) {
      using frame = await client.next();
      if (!frame) return;
      const { description, format } = frame;
      requirePictures(description);
      if (!description.compressed) {
        take(BufferFrame.retain(frame));
        continue;
      }
      if (decoding?.format !== format) {
        await decoding?.decoder.close();
        const decoder = await (await import('../codec/public.js')).Decoder.open(description);
        decoding = { format, decoder: decoder.on('frame', take).on('warning', (message) => log.warn(message)) };
      }
      await decoding.decoder.decode(frame).catch(unlessRevoked);
    }
  } finally {
    await decoding?.decoder.close();
  }
}

/** A `.catch` handler that ignores FRAME_REVOKED: a frame that the host took back is simply not shown. */
export function unlessRevoked(error: unknown): undefined {
  if (codeOf(error) !== 'FRAME_REVOKED') throw error;
  return undefined;
}

/** Works on one picture at a time. Of the pictures that arrive meanwhile, only the newest is kept. */
export class NewestPicture {
  #waiting: Frame | undefined;
  #busy: Promise<void> | undefined;

  /** The picture is released when `work` settles. */
  constructor(
    private readonly work: (picture: Frame) => Promise<void>,
    private readonly failed: (error: unknown) => void,
  ) {}

  readonly put = (picture: Frame): void => {
    this.#waiting?.release();
    this.#waiting = picture;
    this.#busy ??= this.#drain();
  };

  /** Resolves when the work on the present picture is over. */
  async clear(): Promise<void> {
    this.#waiting?.release();
    this.#waiting = undefined;
    await this.#busy;
  }

  async #drain(): Promise<void> {
    while (this.#waiting) {
      using picture = this.#waiting;
      this.#waiting = undefined;
      await this.work(picture).catch(unlessRevoked).catch(this.failed);
    }
    this.#busy = undefined;
  }
}
