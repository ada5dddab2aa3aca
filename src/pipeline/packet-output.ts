import { asError, assertDefined } from '../base/errors.js';
import { Serial } from '../base/serial.js';
import type { Sink } from '../capture/source.js';
import type { Packet } from '../codec/packet.js';
import type { StreamDescription } from '../media/description.js';
import type { WritableFrame } from '../media/frame.js';
import { LocalFrame } from '../memory/local-frame.js';
import { FramePool } from '../memory/frame-pool.js';

const FIRST_SIZE = 2 ** 17;

/** Puts packets into shareable frames. Their buffers start small, and are replaced when a packet outgrows them. */
export class PacketOutput {
  readonly #output: Pick<Sink, 'frame' | 'end'>;
  readonly #serial = new Serial();
  #pool: { frames: FramePool; description: StreamDescription; size: number } | undefined;
  /** Packets that wait for a buffer, or for those before them. */
  #waiting = 0;
  #closed = false;

  constructor(output: Pick<Sink, 'frame' | 'end'>) {
    this.#output = output;
  }

  /** The packet's data is kept, and must not change. */
  put(packet: Packet, description: StreamDescription): void {
    if (this.#closed) return;
    try {
      const frame = this.#waiting === 0 ? this.#poolFor(packet, description)?.tryAcquire() : undefined;
      if (frame) return this.#deliver(packet, frame);
    } catch (error) {
      return this.#output.end(asError(error));
    }
    this.#waiting++;
    this.#serial
      .run(() => this.#putLater(packet, description))
      .catch((error: unknown) => this.#output.end(asError(error)));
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

  #poolFor({ data }: Packet, description: StreamDescription): FramePool | undefined {
    const pool = this.#pool;
    return pool?.description === description && data.length <= pool.size ? pool.frames : undefined;
  }

  async #putLater(packet: Packet, description: StreamDescription): Promise<void> {
    try {
      if (this.#closed) return;
      const pool = this.#poolFor(packet, description) ?? (await this.#replacePool(packet, description));
      this.#deliver(packet, await pool.acquire());
    } finally {
      this.#waiting--;
    }
  }

  async #replacePool({ data }: Packet, description: StreamDescription): Promise<FramePool> {
    const size = Math.max(FIRST_SIZE, 2 ** Math.ceil(Math.log2(data.length * 1.5)));
    const frames = await FramePool.create({
      ...description,
      fps: description.rate,
      memory: 'memfd',
      maxFrameSize: size,
    });
    this.#pool?.frames.close();
    this.#pool = { frames, description, size };
    return frames;
  }

  #deliver({ data, ...facts }: Packet, frame: WritableFrame): void {
    try {
      frame.write(({ planes }) => planes[0]?.set(data));
      frame.set({ ...facts, size: data.length });
      assertDefined(LocalFrame.infoOf(frame)).packet = data;
      this.#output.frame(frame);
    } finally {
      frame.release();
    }
  }
}
