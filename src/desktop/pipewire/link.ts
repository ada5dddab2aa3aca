// What happens while something is linked to the camera: frames are read from the host, and sent on.
import { setTimeout as sleep } from 'node:timers/promises';
import { withDeadline } from '../../base/waiters.js';
import type { Reporter } from '../../base/reporter.js';
import type { Client } from '../../ipc/client.js';
import type { Frame } from '../../media/frame.js';
import { forEachPicture, NewestPicture } from '../pictures.js';
import { type BufferSet, MOST_LENT } from './buffer-set.js';
import type { PipeWire } from './stream.js';

/** The frames lent to PipeWire, plus three: the frame being copied, a waiting frame, and the next to arrive. */
export const LINK_HOLD = MOST_LENT + 3;
/** The longest that a consumer is kept waiting while the host's buffers are learnt. */
const LEARN_MS = 2500;
/** The buffers are taken to be known when this many frames in a row have come in known ones. */
const SETTLED = 8;
const RETRY_MS = 1000;

export type Counts = Record<'lent' | 'copied' | 'dropped', number>;

export interface LinkOptions {
  pipewire: PipeWire;
  /** Connects to the host, and waits for it if it is not running yet. */
  connect(signal: AbortSignal): Promise<Client>;
  counts: Counts;
  log: Reporter;
  failed(error: unknown): void;
}

export class PipeWireLink {
  readonly set: BufferSet;
  readonly #options: LinkOptions;
  readonly #newest: NewestPicture;
  #reading: AbortController | undefined;
  #take: (picture: Frame) => void;

  constructor(set: BufferSet, options: LinkOptions) {
    this.set = set;
    this.#options = options;
    this.#newest = new NewestPicture(
      async (picture) => {
        options.counts[await set.send(options.pipewire, picture)]++;
      },
      (error) => options.failed(error),
    );
    this.#take = (picture) => picture.release();
  }

  /** Watches the stream for a moment, holding as many frames as lending will, to see which buffers it then uses. */
  async learn(): Promise<void> {
    const held: Frame[] = [];
    let known = 0;
    const settled = new Promise<void>((resolve) => {
      this.#take = (picture) => {
        if (held.push(picture) >= MOST_LENT) held.shift()?.release();
        known = !this.set.suits(picture) ? SETTLED : this.set.learn(picture) ? 0 : known + 1;
        if (known >= SETTLED) resolve();
      };
    });
    this.read(true);
    await withDeadline(settled, LEARN_MS, () => undefined);
    this.#take = (picture) => picture.release();
    for (const picture of held) picture.release();
  }

  /** Whether frames are sent on. */
  stream(on: boolean): void {
    this.#take = on ? this.#newest.put : (picture) => picture.release();
    if (!on) void this.#newest.clear();
  }

  /** Whether it is a consumer of the host. */
  read(on: boolean): void {
    if (on === (this.#reading !== undefined)) return;
    this.#reading?.abort();
    this.#reading = on ? new AbortController() : undefined;
    const signal = this.#reading?.signal;
    if (signal) this.#readUntil(signal).catch((error: unknown) => signal.aborted || this.#options.failed(error));
  }

  async close(): Promise<void> {
    this.stream(false);
    await this.#newest.clear();
    this.read(false);
    await this.set.close();
  }

  async #readUntil(signal: AbortSignal): Promise<void> {
    for (;;) {
      using client = await this.#options.connect(signal);
      await forEachPicture(client, this.#options.log, (picture) =>
        signal.aborted ? picture.release() : this.#take(picture),
      );
      // The stream has ended, as a file does. Another may take its place.
      await sleep(RETRY_MS, undefined, { signal });
    }
  }
}
