import { asError, assertDefined } from '../base/errors.js';
import { Serial } from '../base/serial.js';
import type { Sink } from '../media/sink.js';
import type { Packet } from '../codec/packet.js';
import { pictureOf, type StreamDescription } from '../media/description.js';
import type { WritableFrame } from '../media/frame.js';
import { ChangingPool } from '../memory/changing-pool.js';
import { LocalFrame } from '../memory/local-frame.js';

/** Puts packets into shareable frames, in order. */
export class PacketOutput {
  readonly #serial = new Serial();
  readonly #pool = new ChangingPool({}, () => undefined);
  /** Packets that wait for a buffer, or for those before them. */
  #waiting = 0;
  #closed = false;

  constructor(private readonly output: Pick<Sink, 'frame' | 'end'>) {}

  /** Whether a packet has yet to be passed on. */
  get busy(): boolean {
    return this.#waiting > 0;
  }

  /** The packet's data is kept, and must not change. */
  put(packet: Packet, description: StreamDescription): void {
    if (this.#closed) return;
    const picture = pictureOf(description);
    try {
      const frame = this.#waiting === 0 ? this.#pool.tryAcquire(picture, packet.data.length) : undefined;
      if (frame) return this.#deliver(packet, frame);
    } catch (error) {
      return this.output.end(asError(error));
    }
    this.#waiting++;
    void this.#serial.run(async () => {
      try {
        if (!this.#closed) this.#deliver(packet, await this.#pool.acquire(picture, packet.data.length));
      } catch (error) {
        this.output.end(asError(error));
      }
      this.#waiting--;
    });
  }

  /** Resolves when every packet so far has been passed on. */
  idle(): Promise<void> {
    return this.#serial.run(() => Promise.resolve());
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.idle();
    this.#pool.close();
  }

  #deliver(packet: Packet, given: WritableFrame): void {
    const { data, source, sourceSequence, timestamp, wallClock, keyframe } = packet;
    using frame = given;
    frame.write(({ planes }) => planes[0]?.set(data));
    frame.set({ source, sourceSequence, timestamp, wallClock, keyframe, size: data.length });
    assertDefined(LocalFrame.infoOf(frame)).packet = data;
    this.output.frame(frame);
  }
}
