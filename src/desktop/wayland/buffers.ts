// One wl_buffer for each buffer that frames come in. A frame's lease is kept until the compositor releases that.
import { fourccName } from '../../media/formats.js';
import type { Frame } from '../../media/frame.js';
import { BufferFrame } from '../../memory/buffer-frame.js';
import type { SharedBuffer } from '../../memory/shared-buffer.js';
import type { WaylandConnection } from './connection.js';

const SHM = { createPool: 0, XRGB8888: 1 };
const POOL = { createBuffer: 0, destroy: 1 };
const DMABUF = { createParams: 1, onModifier: 1 };
const PARAMS = { add: 1, create: 2, onCreated: 0, onFailed: 1 };
const ON_RELEASE = 0;
/** DRM_FORMAT_MOD_INVALID. A compositor whose driver knows no modifiers lists only this, and takes linear buffers by it. */
const IMPLICIT = 0x00ffffffffffffffn;

interface Entry {
  readonly id: number;
  /** Where the planes were when it was made. */
  readonly layout: string;
  readonly stopWatching: () => void;
  /** The frame that the compositor has. */
  lent?: Frame;
}

const layoutOf = ({ width, height, format, planes }: Frame): string =>
  String([width, height, format, ...planes.flatMap(({ offset, stride }) => [offset, stride])]);

export class Buffers {
  /** How many were made. */
  made = 0;
  readonly #connection: WaylandConnection;
  readonly #shm: number;
  readonly #dmabuf: number | undefined;
  /** The pairs of format and modifier that the compositor lists. */
  readonly #listed = new Set<string>();
  readonly #entries = new Map<SharedBuffer, Entry>();

  constructor(connection: WaylandConnection) {
    this.#connection = connection;
    this.#shm = connection.require('wl_shm');
    // Version 3 lists modifiers in events, and lets a format that it cannot take fail without ending the connection.
    this.#dmabuf = connection.bind('zwp_linux_dmabuf_v1', 3, {
      [DMABUF.onModifier]: (event) =>
        void this.#listed.add(`${event.word()} ${(BigInt(event.word()) << 32n) | BigInt(event.word())}`),
    });
  }

  /** Makes a buffer of XRGB pixels in a memfd, which the compositor may map for writing. */
  fromMemory(fd: number, width: number, height: number, stride: number): number {
    const connection = this.#connection;
    const pool = connection.make(this.#shm, SHM.createPool, [{ fd }, stride * height]);
    const buffer = connection.make(pool, POOL.createBuffer, [0, width, height, stride, SHM.XRGB8888]);
    connection.destroy(pool, POOL.destroy);
    return buffer;
  }

  /** The wl_buffer to attach for a frame in its own dma-bufs; or why there is none. */
  async lendDmabuf(frame: Frame): Promise<number | string> {
    const known = this.#known(frame);
    if (known) return this.#lend(known, frame);
    const { memory, drmFourcc, modifier: own, width, height } = frame.description;
    if (memory !== 'dmabuf') return "the host's memory is not a dma-buf";
    if (this.#dmabuf === undefined) return 'the compositor takes no dma-bufs';
    const modifier = (own === 0n ? [own, IMPLICIT] : [own]).find((each) => this.#listed.has(`${drmFourcc} ${each}`));
    if (modifier === undefined)
      return `the compositor does not take ${drmFourcc ? fourccName(drmFourcc) : frame.format} in this layout`;
    const connection = this.#connection;
    const params = connection.make(this.#dmabuf, DMABUF.createParams);
    frame.planes.forEach(({ fd, offset, stride }, index) =>
      connection.send(
        params,
        PARAMS.add,
        { fd },
        index,
        offset,
        stride,
        Number(modifier >> 32n),
        Number(modifier & 0xffffffffn),
      ),
    );
    const id = await connection.answer<number | undefined>((resolve) => {
      connection.listen(params, {
        [PARAMS.onCreated]: (event) => resolve(event.word()),
        [PARAMS.onFailed]: () => resolve(undefined),
      });
      connection.send(params, PARAMS.create, width, height, drmFourcc, 0);
    });
    connection.destroy(params);
    return id === undefined
      ? "the compositor cannot import the host's dma-bufs"
      : this.#lend(this.#add(frame, id), frame);
  }

  /** Lends the compositor a frame in shared memory, of the kind that `fromMemory` takes. */
  lendMemory(frame: Frame): number {
    const { fd = -1, stride = 0 } = frame.planes[0] ?? {};
    return this.#lend(
      this.#known(frame) ?? this.#add(frame, this.fromMemory(fd, frame.width, frame.height, stride)),
      frame,
    );
  }

  close(): void {
    for (const memory of this.#entries.keys()) this.#remove(memory);
  }

  #known(frame: Frame): Entry | undefined {
    const entry = this.#entries.get(BufferFrame.memoryOf(frame));
    return entry?.layout === layoutOf(frame) ? entry : undefined;
  }

  #add(frame: Frame, id: number): Entry {
    const memory = BufferFrame.memoryOf(frame);
    this.#remove(memory);
    const entry: Entry = { id, layout: layoutOf(frame), stopWatching: memory.onClose(() => this.#remove(memory)) };
    this.#connection.listen(id, { [ON_RELEASE]: () => entry.lent?.release() });
    this.#entries.set(memory, entry);
    this.made++;
    return entry;
  }

  #lend(entry: Entry, frame: Frame): number {
    // There still is one only if the host took it back, and has filled the buffer again.
    entry.lent?.release();
    entry.lent = BufferFrame.retain(frame);
    return entry.id;
  }

  #remove(memory: SharedBuffer): void {
    const entry = this.#entries.get(memory);
    if (!entry) return;
    this.#entries.delete(memory);
    entry.stopWatching();
    this.#connection.destroy(entry.id);
    entry.lent?.release();
  }
}
