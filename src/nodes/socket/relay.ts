// Shares another host's frames, with one copy. That host could revoke one of its own, and this one's consumers would not
// hear of it.
import { requirePacket } from '../../codec/packet.js';
import type { Host } from '../../ipc/host.js';
import { sameDescription, type StreamDescription } from '../../media/description.js';
import type { Frame } from '../../media/frame.js';
import { copyPicture, surfaceOf } from '../../media/picture-copy.js';
import { FramePool } from '../../memory/frame-pool.js';
import type { NodeContext } from '../../pipeline/node.js';
import { NodeQueue } from '../../pipeline/node-queue.js';
import { PacketOutput } from '../../pipeline/packet-output.js';

export class Relay {
  readonly push: (frame: Frame) => void;
  readonly #host: Host;
  readonly #queue: NodeQueue;
  readonly #packets: PacketOutput;
  #stock: { input: StreamDescription; pool: FramePool } | undefined;
  #copies = 0;
  #active = false;

  constructor(host: Host, { output, log }: NodeContext) {
    this.#host = host;
    this.#packets = new PacketOutput({ frame: (frame) => this.#publish(frame), end: (error) => output.end(error) });
    this.#queue = new NodeQueue(output, {
      frame: (frame) => this.#copy(frame),
      flush: () => this.#packets.idle(),
      tooSlow: () => log.warn('Copying has fallen behind, so frames are being dropped.'),
    });
    this.push = this.#queue.sink().frame;
  }

  /** From now on the consumers get the copies, and miss nothing when the input's own stream counts a frame. */
  takeOver(): void {
    this.#active = true;
    this.#host.linkOwn();
  }

  /** The input has changed. Copies that are still on their way must not take the socket back from it. */
  standDown(): void {
    this.#active = false;
  }

  flush(): Promise<void> {
    return this.#queue.flush();
  }

  status(): object {
    return { copies: this.#copies, dropped: this.#queue.dropped };
  }

  async close(): Promise<void> {
    await Promise.all([this.#queue.stop(), this.#packets.close()]);
    this.#stock?.pool.close();
  }

  #publish(frame: Frame): void {
    if (!this.#active || !this.#host.open) return;
    this.#copies++;
    this.#host.publish(frame);
  }

  async #copy(frame: Frame): Promise<void> {
    const { description } = frame;
    if (description.compressed) {
      return this.#packets.put(requirePacket(frame), description);
    }
    if (!this.#stock || !sameDescription(this.#stock.input, description)) {
      this.#stock?.pool.close();
      this.#stock = {
        input: description,
        pool: await FramePool.create({ ...description, fps: description.rate, memory: 'auto' }),
      };
    }
    using copy = await this.#stock.pool.acquire();
    await frame.read((from) =>
      copy.write((to) => copyPicture(surfaceOf(frame, from.planes), surfaceOf(copy, to.planes))),
    );
    copy.set(frame.origin);
    this.#publish(copy);
  }
}
