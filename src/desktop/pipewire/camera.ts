// A stream as a PipeWire camera. It reads frames only while something is linked, and outlives both PipeWire and the host.
import { withoutRepeats } from '../../base/reporter.js';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { asError } from '../../base/errors.js';
import { Serial } from '../../base/serial.js';
import { printable } from '../../base/text.js';
import type { StreamDescription } from '../../media/description.js';
import { FramePool } from '../../memory/frame-pool.js';
import { requirePictures } from '../pictures.js';
import { BufferSet } from './buffer-set.js';
import { type Counts, PipeWireLink, type LinkOptions } from './link.js';
import { chosenOf, formatParam, type Offer, offersFor, PARAM } from './params.js';
import { PipeWire, type StreamEvents } from './stream.js';

/** How often it looks for PipeWire, and while nothing is linked, at the stream's format. */
const POLL_MS = 1000;
/** A link that is paused for this many of those, as one of a browser's closed tab may be, lets the camera go. */
const IDLE_POLLS = 3;

export interface PipeWireCameraOptions extends Pick<LinkOptions, 'connect' | 'log' | 'counts'> {
  /** What people see in a list of cameras. */
  name: string;
  /** The stream's format, without becoming a consumer. Undefined while there is no host. */
  describe(): Promise<StreamDescription | undefined>;
  signal: AbortSignal;
}

/** Frames that cannot be lent are copied, so dma-bufs are offered only where this process can allocate some too. */
async function canAllocateDmabufs(): Promise<boolean> {
  using pool = await FramePool.create({ width: 16, height: 16, format: 'GREY' });
  return pool.description.memory === 'dmabuf';
}

class Camera implements StreamEvents {
  readonly failure = new AbortController();
  readonly #options: PipeWireCameraOptions;
  readonly #serial = new Serial();
  #pipewire: PipeWire | undefined;
  #state: 'absent' | 'broken' | 'idle' | 'streaming' = 'absent';
  #offers: Offer[] = [];
  #link: PipeWireLink | undefined;
  /** Whether a link has a format, even if its buffers are not ready yet. */
  #linked = false;
  #idlePolls = 0;
  readonly #log = withoutRepeats({
    info: (text) => this.#options.log.info(text),
    warn: (text) => this.#options.log.warn(text),
  });

  constructor(options: PipeWireCameraOptions) {
    this.#options = options;
  }

  readonly fail = (error: unknown): void => this.failure.abort(asError(error));

  async run(signal: AbortSignal): Promise<void> {
    const pipewire = (this.#pipewire = await PipeWire.open(this, this.fail));
    const dmabufs = await canAllocateDmabufs();
    try {
      for (;;) {
        if (this.#state === 'broken') await this.#disconnect();
        if (!this.#linked) this.#offer(pipewire, await this.#options.describe(), dmabufs);
        if (this.#state === 'idle' && ++this.#idlePolls >= IDLE_POLLS) this.#link?.read(false);
        await sleep(POLL_MS, undefined, { signal }).catch(() => signal.throwIfAborted());
      }
    } finally {
      await this.#disconnect();
      pipewire.close();
    }
  }

  state(state: Parameters<StreamEvents['state']>[0], error: string | null): void {
    if (this.#state === 'absent' || this.#state === 'broken' || state === 'connecting') return;
    if (state === 'error' || state === 'unconnected') {
      this.#log.warn(`PipeWire has ${error ? `dropped the camera: ${printable(error)}` : 'gone'}. Connecting again.`);
      this.#state = 'broken';
    } else {
      if (state === 'paused' && !this.#linked) this.#log.info(`PipeWire has the camera "${this.#options.name}".`);
      this.#state = state === 'paused' ? 'idle' : state;
      this.#idlePolls = 0;
    }
    if (this.#state === 'streaming') this.#link?.read(true);
    this.#link?.stream(this.#state === 'streaming');
  }

  param(id: number, body: Buffer | undefined): void {
    const pipewire = this.#pipewire;
    if (id !== PARAM.format || !pipewire || this.#state === 'absent') return;
    const chosen = body && chosenOf(body, this.#offers);
    // The modifier is ours to settle. The settled format goes ahead of the others, and the link then chooses again.
    if (chosen && !chosen.fixed)
      return pipewire.updateParams([{ ...chosen, fixed: true }, ...this.#offers].map(formatParam));
    this.#linked = chosen !== undefined;
    const resume = chosen && pipewire.hold();
    const change = async (): Promise<void> => {
      await this.#unlink();
      if (!chosen) return;
      const link = new PipeWireLink(await BufferSet.open(chosen), { ...this.#options, pipewire, failed: this.fail });
      await link.learn();
      this.#link = link;
      this.#idlePolls = 0;
      pipewire.updateParams(link.set.params);
      link.stream(this.#state === 'streaming');
      this.#log.info(
        `Linked, with ${chosen.width}x${chosen.height} ${chosen.format} in ${chosen.dmabuf ? 'dma-bufs' : 'shared memory'}.`,
      );
    };
    this.#serial.run(change).catch(this.fail).finally(resume);
  }

  addBuffer(...[id]: Parameters<StreamEvents['addBuffer']>): ReturnType<StreamEvents['addBuffer']> {
    return this.#link?.set.add(id) ?? [];
  }

  removeBuffer(...[id]: Parameters<StreamEvents['removeBuffer']>): void {
    this.#link?.set.remove(id);
  }

  process(): void {
    if (this.#pipewire) this.#link?.set.collect(this.#pipewire);
  }

  #offer(pipewire: PipeWire, description: StreamDescription | undefined, dmabufs: boolean): void {
    if (!description)
      return this.#offers.length > 0 ? undefined : this.#log.info('Waiting for the host to say its format.');
    requirePictures(description);
    const before = this.#offers;
    const { name } = this.#options;
    if (this.#linked) return;
    this.#offers = offersFor(description, dmabufs && (description.memory === 'dmabuf' || description.compressed));
    const params = this.#offers.map(formatParam);
    if (this.#state !== 'absent')
      return isDeepStrictEqual(before, this.#offers) ? undefined : pipewire.updateParams(params);
    const properties = {
      'media.class': 'Video/Source',
      'media.role': 'Camera',
      'node.name': name,
      'node.description': name,
      'node.nick': name,
    };
    if (pipewire.connect(name, properties, params)) this.#state = 'idle';
    else
      this.#log.warn(
        'PipeWire does not answer. Waiting for it. Run this in the session of the user who wants the camera.',
      );
  }

  async #disconnect(): Promise<void> {
    this.#state = 'absent';
    this.#linked = false;
    await this.#serial.run(async () => {
      this.#pipewire?.disconnect();
      await this.#unlink();
    });
  }

  async #unlink(): Promise<void> {
    const link = this.#link;
    this.#link = undefined;
    if (!link) return;
    await link.close();
    const { lent, copied, dropped }: Counts = this.#options.counts;
    this.#log.info(`Unlinked. Frames so far: ${lent} lent, ${copied} copied, ${dropped} dropped.`);
  }
}

/** Until `signal` aborts, with whose reason it then rejects. */
export function servePipeWire(options: PipeWireCameraOptions): Promise<void> {
  const camera = new Camera(options);
  return camera.run(AbortSignal.any([options.signal, camera.failure.signal]));
}
