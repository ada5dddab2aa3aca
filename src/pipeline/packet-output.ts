import { asError } from '../base/errors.js';
import { Serial } from '../base/serial.js';
import type { Sink } from '../capture/source.js';
import type { Packet } from '../codec/packet.js';
import type { StreamDescription } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { FramePool } from '../memory/frame-pool.js';
import { announcing } from './stage.js';

const FIRST_SIZE = 2 ** 17;

/** Puts packets into shareable frames. Their buffers start small, and are replaced when a packet outgrows them. */
export class PacketOutput {
  readonly #output: Sink;
  readonly #pass: (frame: Frame) => void;
  readonly #serial = new Serial();
  #pool: { frames: FramePool; description: StreamDescription; size: number } | undefined;
  #closed = false;

  constructor(output: Sink, initial: StreamDescription) {
    this.#output = output;
    this.#pass = announcing(output, initial);
  }

  put(packet: Packet, description: StreamDescription): void {
    this.#serial.run(() => this.#put(packet, description)).catch((error: unknown) => this.#output.end(asError(error)));
  }

  /** Resolves when every packet so far has been passed on. */
  idle(): Promise<void> {
    return this.#serial.run(() => Promise.resolve());
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.idle();
    this.#pool?.frames.close();
  }

  async #put({ data, ...facts }: Packet, description: StreamDescription): Promise<void> {
    if (this.#closed) return;
    if (this.#pool?.description !== description || data.length > this.#pool.size) {
      const size = Math.max(FIRST_SIZE, 2 ** Math.ceil(Math.log2(data.length * 1.5)));
      const frames = await FramePool.create({
        ...description,
        fps: description.rate,
        memory: 'memfd',
        maxFrameSize: size,
      });
      this.#pool?.frames.close();
      this.#pool = { frames, description, size };
    }
    const frame = await this.#pool.frames.acquire();
    try {
      frame.write(({ planes }) => planes[0]?.set(data));
      frame.set({ ...facts, size: data.length });
      this.#pass(frame);
    } finally {
      frame.release();
    }
  }
}
