// The buffers of one PipeWire link. Their descriptors are fixed once it is set up, while a host's pool grows and shrinks.
// So the set has the host's buffers that were seen beforehand, and a few of its own. A frame in one of the former is
// lent, and its lease is kept until the consumers give it back. Any other frame is copied into one of the latter.
import { assertDefined } from '../../base/errors.js';
import { type Engine, openEngine } from '../../image/backends.js';
import { resolveJob } from '../../image/geometry.js';
import { sameDescription, type StreamDescription, sum } from '../../media/description.js';
import { formatNamed } from '../../media/formats.js';
import type { Frame, WritableFrame } from '../../media/frame.js';
import { samePixels } from '../../media/picture-copy.js';
import { BufferFrame } from '../../memory/buffer-frame.js';
import { FramePool } from '../../memory/frame-pool.js';
import type { SharedBuffer } from '../../memory/shared-buffer.js';
import { native } from '../../native/addon.js';
import { bufferParams, DATA, MAX_BUFFERS, type Offer } from './params.js';
import type { Pod } from './pod.js';
import type { Block, BufferId, PipeWire } from './stream.js';

const OWN_BUFFERS = 4;
/** With this many of the host's frames at the consumers, further ones are copied. A slow consumer then takes no more. */
export const MOST_LENT = 4;

interface Slot {
  /** With descriptors that the set owns. */
  readonly blocks: readonly Block[];
  readonly own?: WritableFrame;
  /** The host's buffer that it stands for. */
  readonly memory?: SharedBuffer;
  id?: BufferId;
  free?: boolean;
  lent?: Frame;
}

/** Dma-bufs have a block for each plane. Shared memory has one, in which the planes follow one another. */
function blocksOf(frame: Frame): Block[] {
  const memory = BufferFrame.memoryOf(frame);
  const type = DATA[frame.description.memory];
  const blocks = frame.planes.map(({ fd, descriptor, offset, size, stride }) => ({
    type,
    fd,
    offset,
    size,
    stride,
    length: memory.region(descriptor).size,
  }));
  const size = sum(blocks.map((block) => block.size));
  return type === DATA.dmabuf ? blocks : [{ ...assertDefined(blocks[0]), size, length: size }];
}

const withOwnDescriptors = (blocks: readonly Block[]): Block[] =>
  blocks.map((block) => ({ ...block, fd: native().duplicate(block.fd) }));
const layoutOf = (frame: Frame): string =>
  String(
    frame.description.memory === 'dmabuf'
      ? frame.planes.map(({ stride }) => stride)
      : frame.planes.map(({ descriptor, offset, stride }) => [descriptor, offset, stride]),
  );

export class BufferSet {
  readonly #pool: FramePool;
  readonly #slots: Slot[];
  readonly #layout: string;
  readonly #matrix: Offer['matrix'];
  #engine: { input: StreamDescription; engine: Engine } | undefined;

  private constructor(pool: FramePool, own: readonly WritableFrame[], matrix: Offer['matrix']) {
    this.#matrix = matrix;
    this.#pool = pool;
    this.#slots = own.map((frame) => ({ blocks: withOwnDescriptors(blocksOf(frame)), own: frame }));
    this.#layout = layoutOf(assertDefined(own[0]));
  }

  static async open({ format, width, height, matrix, dmabuf }: Offer): Promise<BufferSet> {
    const pool = await FramePool.create({ format, width, height, memory: dmabuf ? 'auto' : 'memfd' });
    try {
      return new BufferSet(pool, await Promise.all(Array.from({ length: OWN_BUFFERS }, () => pool.acquire())), matrix);
    } catch (error) {
      pool.close();
      throw error;
    }
  }

  /** Whether the consumers could read this frame where it is. */
  suits(frame: Frame): boolean {
    const { format, width, height, memory } = this.#pool.description;
    const { matrix, range } = frame.description.colorimetry;
    if (this.#matrix && (matrix !== this.#matrix || range !== 'limited')) return false;
    const same = frame.width === width && frame.height === height && frame.description.memory === memory;
    return same && samePixels(formatNamed(frame.format), formatNamed(format)) && layoutOf(frame) === this.#layout;
  }

  /** Before the link is set up: takes a frame's buffer into the set. False if it is known already, or there is no room. */
  learn(frame: Frame): boolean {
    const memory = BufferFrame.memoryOf(frame);
    if (this.#slots.length === MAX_BUFFERS || this.#slots.some((slot) => slot.memory === memory)) return false;
    // A consumer may ask for fewer than all, and then gets the first. Two of the set's own stay ahead of the host's.
    this.#slots.splice(this.#slots.length - OWN_BUFFERS + 2, 0, {
      blocks: withOwnDescriptors(blocksOf(frame)),
      memory,
    });
    return true;
  }

  get params(): Pod[] {
    const { blocks } = assertDefined(this.#slots[0]);
    const { size, stride, type } = assertDefined(blocks[0]);
    return bufferParams({ count: this.#slots.length, blocks: blocks.length, size, stride, type });
  }

  /** A consumer may also ask for more than there are. Those repeat the first, and are never sent. */
  add(id: BufferId): readonly Block[] {
    const slot = this.#slots.find((each) => each.id === undefined);
    if (slot) slot.id = id;
    return assertDefined(slot ?? this.#slots[0]).blocks;
  }

  remove(id: BufferId): void {
    const slot = this.#slots.find((each) => each.id === id);
    slot?.lent?.release();
    if (slot) slot.id = slot.free = slot.lent = undefined;
  }

  /** Takes back what the consumers are done with. */
  collect(pipewire: PipeWire): void {
    for (let id; (id = pipewire.dequeue());) {
      const slot = this.#slots.find((each) => each.id === id);
      slot?.lent?.release();
      if (slot) {
        slot.free = true;
        slot.lent = undefined;
      }
    }
  }

  async send(pipewire: PipeWire, frame: Frame): Promise<'lent' | 'copied' | 'dropped'> {
    this.collect(pipewire);
    const memory =
      this.#slots.filter(({ lent }) => lent).length < MOST_LENT && this.suits(frame) && BufferFrame.memoryOf(frame);
    const slot =
      this.#slots.find((each) => each.free && each.memory === memory) ??
      this.#slots.find(({ free, own }) => free && own);
    if (slot?.own) await (await this.#engineFor(frame.description)).convert(frame, slot.own);
    // The link may have gone during the copy.
    if (!slot?.free || slot.id === undefined) return (pipewire.cycle(), 'dropped');
    slot.free = false;
    slot.lent = slot.own ? undefined : BufferFrame.retain(frame);
    pipewire.send(slot.id, slot.own ? slot.blocks : blocksOf(frame), frame.timestamp, frame.sequence);
    return slot.own ? 'copied' : 'lent';
  }

  async close(): Promise<void> {
    for (const { blocks, own, lent } of this.#slots.splice(0)) {
      for (const { fd } of blocks) native().closeFd(fd);
      (own ?? lent)?.release();
    }
    this.#pool.close();
    await this.#engine?.engine.close();
  }

  /** A stream that changes its format is fitted to the link's, since few consumers could follow a change. */
  async #engineFor(input: StreamDescription): Promise<Engine> {
    if (this.#engine && sameDescription(this.#engine.input, input)) return this.#engine.engine;
    await this.#engine?.engine.close();
    const { description } = this.#pool;
    const { format, width, height } = description;
    const colour = this.#matrix && ({ matrix: this.#matrix, range: 'limited' } as const);
    const job = resolveJob({ format, width, height, ...colour, fit: 'letterbox', padding: 0 }, input);
    this.#engine = { input, engine: await openEngine(job, { ...description, colorimetry: job.colorimetry }) };
    return this.#engine.engine;
  }
}
