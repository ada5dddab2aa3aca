// Shows pictures in a Wayland window: in their own dma-bufs where the compositor takes those, and otherwise converted.
import { asError } from '../../base/errors.js';
import { type Reporter, withoutRepeats } from '../../base/reporter.js';
import { Transformer } from '../../image/transformer.js';
import type { StreamDescription } from '../../media/description.js';
import type { Frame } from '../../media/frame.js';
import { NewestPicture } from '../pictures.js';
import { Buffers } from './buffers.js';
import { WaylandConnection } from './connection.js';
import { Window } from './window.js';

/**
 * Enough frames for the screen, for a compositor that is slow to release the previous frame, for a frame on its way,
 * and for a waiting frame.
 */
export const VIEWER_HOLD = 6;

export interface ViewerOptions {
  title: string;
  fullscreen: boolean;
  log: Reporter;
  signal: AbortSignal;
  /** The user has closed the window. */
  onClose: () => void;
}

export class WaylandViewer implements AsyncDisposable {
  readonly #converter = new Transformer({ format: 'XR24', unsealed: true });
  readonly #newest = new NewestPicture(
    (picture) => this.#show(picture),
    (error) => this.connection.close(asError(error)),
  );
  /** The format whose dma-bufs were of no use, so that they are not tried again. */
  #refused: StreamDescription | undefined;
  readonly #log: Reporter;
  #blank = true;
  /** Ends the wait for the compositor to want another picture. */
  #stopWaiting: () => void = () => undefined;
  #counts = { shown: 0, converted: 0 };

  private constructor(
    private readonly connection: WaylandConnection,
    private readonly buffers: Buffers,
    private readonly window: Window,
    private readonly options: ViewerOptions,
  ) {
    this.#converter.on('warning', (message) => options.log.warn(message));
    this.#log = withoutRepeats(options.log, 16);
    window.setTitle(options.title);
  }

  static async open(options: ViewerOptions): Promise<WaylandViewer> {
    const connection = await WaylandConnection.open(options.signal);
    try {
      const buffers = new Buffers(connection);
      return new WaylandViewer(connection, buffers, await Window.open(connection, buffers, options), options);
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  /** Rejects when it can show no more. */
  get broken(): Promise<never> {
    return this.connection.broken;
  }

  get counts(): Record<'shown' | 'converted' | 'buffers', number> {
    return { ...this.#counts, buffers: this.buffers.made };
  }

  /** Shows a picture, and takes over releasing it. */
  readonly put = (picture: Frame): void => {
    if (this.#blank) this.window.setTitle(this.options.title);
    this.#blank = false;
    this.#newest.put(picture);
  };

  /** For when no pictures are coming. */
  blank(): void {
    this.#blank = true;
    void this.#newest.clear();
    this.window.setTitle(`${this.options.title} (no signal)`);
    this.window.blank();
    // A surface with no buffer is not drawn, so what was asked of it before would never be answered.
    this.#stopWaiting();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.connection.close();
    await this.#newest.clear();
    this.buffers.close();
    await this.#converter.close();
  }

  async #show(picture: Frame): Promise<void> {
    const { description } = picture;
    let buffer = this.#refused === description ? undefined : await this.buffers.lendDmabuf(picture);
    if (typeof buffer === 'number') {
      this.#log.info("Showing the stream's own dma-bufs, with no copy.");
    } else {
      if (buffer) this.#log.warn(`Converting each frame into shared memory, as ${buffer}.`);
      this.#refused = description;
      using converted = await this.#converter.convert(picture);
      buffer = this.buffers.lendMemory(converted);
      this.#counts.converted++;
    }
    picture.release();
    const ready = this.window.show(buffer, description);
    this.#counts.shown++;
    await new Promise<void>((resolve, reject) => {
      this.#stopWaiting = resolve;
      ready.then(() => resolve(), reject);
      if (this.#blank) this.blank();
    });
  }
}
