// Turns the frames of one topic into messages.
import { asError, codeOf, assertDefined } from '../../base/errors.js';
import { Serial } from '../../base/serial.js';
import { packetOf } from '../../codec/packet.js';
import { arrange } from '../../media/description.js';
import { formatNamed } from '../../media/formats.js';
import type { Frame } from '../../media/frame.js';
import { copyPicture, surfaceOf, whole } from '../../media/picture-copy.js';
import { now } from '../../media/time.js';
import { Holder } from '../../memory/local-frame.js';
import { headerOf } from './header.js';
import type { Publisher } from './publisher.js';

/** Raw frames that may be being copied, or waiting for that. */
const MAX_COPYING = 3;

/** A raw frame without its padding, copied off the event loop. */
async function pack(frame: Frame): Promise<Buffer> {
  const format = formatNamed(frame.format);
  const { planes, extents, sizes } = arrange(format, frame.width, frame.height, [], false);
  const packed = Buffer.allocUnsafeSlow(assertDefined(sizes[0]));
  const targets = planes.map(({ stride }, index) => ({ bytes: packed.subarray(extents[index]?.offset), stride }));
  await frame.read((pixels) =>
    copyPicture(surfaceOf(frame, pixels.planes), { format, area: whole(frame), planes: targets }),
  );
  return packed;
}

/** ZeroMQ gets a copy that is written once. So no subscriber can hold a frame buffer, or see one being refilled. */
export class TopicWriter {
  readonly counts = { frames: 0, bytes: 0, dropped: 0, copies: 0 };
  readonly #serial = new Serial();
  readonly #holder = new Holder();
  #copying = 0;
  #index = 0;

  constructor(
    readonly publisher: Publisher,
    readonly topic: string,
    readonly failed: (error: Error) => void,
  ) {}

  sendHeader(frame: Frame): void {
    this.#send(headerOf(frame), this.#index++);
  }

  send(given: Frame): void {
    const header = headerOf(given);
    const index = this.#index++;
    if (given.description.compressed) {
      const packet = packetOf(given);
      if (packet) this.#send(header, index, packet.data);
      else this.counts.dropped++;
    } else if (this.#copying >= MAX_COPYING || given.revoked) {
      this.counts.dropped++;
    } else {
      const frame = this.#holder.lease(given);
      this.#copying++;
      void this.#serial.run(() => this.#sendRaw(frame, header, index));
    }
  }

  /** Resolves when every frame so far has been handed to ZeroMQ. */
  idle(): Promise<void> {
    return this.#serial.run(() => Promise.resolve());
  }

  async #sendRaw(frame: Frame, header: object, index: number): Promise<void> {
    try {
      this.#send(header, index, await pack(frame));
    } catch (error) {
      this.counts.dropped++;
      if (codeOf(error) !== 'FRAME_REVOKED') this.failed(asError(error));
    } finally {
      this.#copying--;
      frame.release();
    }
  }

  #send(header: object, index: number, payload?: Uint8Array): void {
    this.publisher.send(this.topic, { ...header, index, published: now() }, payload);
    this.counts.frames++;
    this.counts.bytes += payload?.length ?? 0;
    if (payload) this.counts.copies++;
  }
}
