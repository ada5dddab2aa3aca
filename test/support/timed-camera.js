// A source that fills its buffers unaided and in order, as a camera does, but on a timer and with no driver.
import { FramePool } from 'framewire';
import { MEMFD } from '../../dist/memory/allocators.js';
import { LocalFrame } from '../../dist/memory/buffer-frame.js';
import { Dispatch } from '../../dist/memory/dispatch.js';
import { Pool } from '../../dist/memory/pool.js';
import { SMALL } from './frames.js';

const QUEUED = 3;

export class TimedCamera {
  frames = 0;
  /** Frames that the event loop never saw. */
  passed = 0;
  #queue = [];
  #current;
  #held;
  #onCourier;
  #onBuffer;

  constructor(host, sample) {
    const { sizes } = sample.buffer;
    this.host = host;
    this.sample = sample;
    this.pool = new Pool(
      { sizes, allocate: () => MEMFD.allocate(sizes) },
      { least: QUEUED, usual: QUEUED + 2, onAvailable: () => this.#onBuffer?.() },
    );
    this.dispatch = Dispatch.open(
      () => this.#onCourier(),
      () => LocalFrame.share(this.#dequeue()),
    );
  }

  static async open(host) {
    const samples = await FramePool.create({ ...SMALL, memory: 'memfd' });
    const frame = await samples.acquire();
    const camera = new TimedCamera(host, LocalFrame.contentOf(frame));
    frame.release();
    samples.close();
    await camera.pool.fill();
    return camera;
  }

  /** Makes that many frames. */
  async run(count, intervalMs) {
    const { dispatch } = this;
    const interval = BigInt(intervalMs * 1e6);
    for (const end = this.frames + count; this.frames < end; this.frames++) {
      await this.#refill();
      dispatch.offer({ ...this.sample, buffer: this.#queue[0] }, this.host);
      if (this.#held) dispatch.beginLap(this.#held, this.#queue, this.#passed);
      dispatch.courier.awaitTime(process.hrtime.bigint() + interval, interval, end - this.frames);
      await new Promise((resolve) => (this.#onCourier = resolve));
      dispatch.catchUp();
      const frame = this.#dequeue();
      this.#held = LocalFrame.share(frame);
      this.host.publish(frame);
      dispatch.finish();
      frame.release();
      this.#current = undefined;
    }
  }

  close() {
    this.dispatch.close();
    for (const buffer of this.#queue.splice(0)) this.pool.putBack(buffer);
    this.pool.close();
  }

  #passed = (frames, { queued }) => {
    this.frames += frames;
    this.passed += frames;
    this.#queue = queued;
  };

  #dequeue() {
    return (this.#current ??= new LocalFrame(this.pool.lend({ ...this.sample, buffer: this.#queue.shift() })));
  }

  async #refill() {
    while (this.#queue.length < QUEUED) {
      const buffer = this.pool.take(true);
      if (buffer) this.#queue.push(buffer);
      else await new Promise((resolve) => (this.#onBuffer = resolve));
    }
  }
}
