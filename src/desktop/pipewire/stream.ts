// A pw_stream of the system's libpipewire, with its loop run by Node's. Structs are as in PipeWire 0.3 and 1.x.
import { loadSystemLibrary } from '../../native/system-library.js';
import { native, READABLE, type Socket } from '../../native/addon.js';
import { META_HEADER } from './params.js';
import { type Pod, serialise } from './pod.js';

export const STATES = ['error', 'unconnected', 'connecting', 'paused', 'streaming'] as const;
const OUTPUT = 1;
const ANY_ID = 0xffffffff;
const DRIVER = 1 << 3;
const ALLOC_BUFFERS = 1 << 8;
const READABLE_DATA = 1 << 0;
const MAPPABLE_DATA = 1 << 3;

/** The address of a pw_buffer. */
export type BufferId = bigint;
type Pointer = bigint;
type Call<Result = void> = (...parameters: unknown[]) => Result;

/** One descriptor of a buffer, and the part of it that holds a plane; or in shared memory, the whole picture. */
export type Block = Record<'type' | 'fd' | 'length' | 'offset' | 'size' | 'stride', number>;

export interface StreamEvents {
  state(state: (typeof STATES)[number], error: string | null): void;
  /** With the body of the object, or none if the parameter was cleared. */
  param(id: number, body: Buffer | undefined): void;
  /** Gives the memory of a new buffer. */
  addBuffer(buffer: BufferId): readonly Block[];
  removeBuffer(buffer: BufferId): void;
  /** PipeWire may have returned some buffers. */
  process(): void;
}

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- The result is the table of calls below.
async function load() {
  const { koffi, library } = await loadSystemLibrary(
    'PipeWire',
    ['libpipewire-0.3.so.0'],
    'Install it: apt-get install pipewire',
  );
  const call = <Result = void>(declaration: string): Call<Result> => library.func(declaration) as Call<Result>;
  const pointer = 'void *';
  const word = 'uint32_t';
  call('void pw_init(void *, void *)')(null, null);
  const callback = (...parameters: string[]): ReturnType<typeof koffi.pointer> =>
    koffi.pointer(koffi.proto('void', [pointer, ...parameters]));
  const pointers = (...names: string[]): Record<string, string> =>
    Object.fromEntries(names.map((name) => [name, pointer]));
  return {
    koffi,
    newLoop: call<Pointer | null>('void *pw_loop_new(void *)'),
    newProperties: call<Pointer>('void *pw_properties_new_string(const char *)'),
    setProperty: call('int pw_properties_set(void *, const char *, const char *)'),
    newStream: call<Pointer | null>('void *pw_stream_new_simple(void *, const char *, void *, void *, void *)'),
    connect: call<number>('int pw_stream_connect(void *, int, uint32_t, int, void **, uint32_t)'),
    updateParams: call('int pw_stream_update_params(void *, void **, uint32_t)'),
    dequeue: call<Pointer | null>('void *pw_stream_dequeue_buffer(void *)'),
    queue: call('int pw_stream_queue_buffer(void *, void *)'),
    trigger: call('int pw_stream_trigger_process(void *)'),
    destroy: call('void pw_stream_destroy(void *)'),
    types: {
      loop: koffi.struct(pointers('system', 'loop', 'control')),
      control: koffi.struct({ type: pointer, version: word, ...pointers('methods', 'data') }),
      methods: koffi.struct({ version: word, ...pointers('getFd', 'addHook', 'enter', 'leave', 'iterate') }),
      method: koffi.proto('int', [pointer]),
      iterate: koffi.proto('int', [pointer, 'int']),
      events: koffi.struct({
        version: word,
        ...pointers(
          'destroy',
          'state',
          'controlInfo',
          'ioChanged',
          'param',
          'addBuffer',
          'removeBuffer',
          'process',
          'drained',
        ),
      }),
      onState: callback('int', 'int', 'const char *'),
      onParam: callback(word, pointer),
      onBuffer: callback(pointer),
      onProcess: callback(),
      buffer: koffi.struct({ metaCount: word, dataCount: word, ...pointers('metas', 'datas') }),
      meta: koffi.struct({ type: word, size: word, data: pointer }),
      data: koffi.struct({
        type: word,
        flags: word,
        fd: 'int64_t',
        mapOffset: word,
        length: word,
        ...pointers('data', 'chunk'),
      }),
      chunk: koffi.struct({ offset: word, size: word, stride: 'int32_t', flags: 'int32_t' }),
      header: koffi.struct({
        flags: word,
        offset: word,
        time: 'int64_t',
        decodeOffset: 'int64_t',
        sequence: 'uint64_t',
      }),
    },
  };
}

type Library = Awaited<ReturnType<typeof load>>;

/** A connection to PipeWire, with at most one stream at a time. Every event comes on the main thread. */
export class PipeWire {
  readonly #library: Library;
  readonly #loop: Pointer;
  readonly #iterate: () => void;
  /** Watches the descriptor of PipeWire's loop. No data passes through this socket. */
  readonly #watcher: Socket;
  readonly #events: Pointer;
  #stream: Pointer | null = null;

  private constructor(library: Library, loop: Pointer, events: StreamEvents, failed: (error: unknown) => void) {
    this.#library = library;
    this.#loop = loop;
    const { koffi, types } = library;
    const { control } = this.#read<'control'>(loop, types.loop);
    const { methods, data } = this.#read<'methods' | 'data'>(control, types.control);
    const { getFd, enter, iterate } = this.#read<'getFd' | 'enter' | 'iterate'>(methods, types.methods);
    koffi.call(enter, types.method, data);
    this.#iterate = () => void koffi.call(iterate, types.iterate, data, 0);
    this.#watcher = new (native().Socket)(native().duplicate(koffi.call(getFd, types.method, data) as number));
    this.#watcher.onEvents(this.#iterate);
    this.#watcher.watch(READABLE);

    // An exception must not unwind through the library.
    const register = (type: Library['types']['onBuffer'], handle: (...rest: never[]) => void): unknown =>
      koffi.register((_: unknown, ...rest: never[]) => {
        try {
          handle(...rest);
        } catch (error) {
          failed(error);
        }
      }, type);
    this.#events = koffi.alloc(types.events, 1) as Pointer;
    koffi.encode(this.#events, types.events, {
      version: 0,
      destroy: null,
      controlInfo: null,
      ioChanged: null,
      drained: null,
      state: register(types.onState, (_: number, state: number, error: string | null) =>
        events.state(STATES[state + 1] ?? 'error', error),
      ),
      param: register(types.onParam, (id: number, pod: Pointer | null) =>
        events.param(id, pod ? this.#bodyOf(pod) : undefined),
      ),
      addBuffer: register(types.onBuffer, (buffer: BufferId) => this.#setMemory(buffer, events.addBuffer(buffer))),
      removeBuffer: register(types.onBuffer, (buffer: BufferId) => events.removeBuffer(buffer)),
      process: register(types.onProcess, () => events.process()),
    });
  }

  /** `failed` hears of what an event's handler throws. */
  static async open(events: StreamEvents, failed: (error: unknown) => void): Promise<PipeWire> {
    const library = await load();
    const loop = library.newLoop(null);
    if (!loop)
      throw new Error('PipeWire cannot make its loop. Install its plugins: apt-get install libspa-0.2-modules');
    return new PipeWire(library, loop, events, failed);
  }

  /** False if no PipeWire answers. */
  connect(name: string, properties: Record<string, string>, params: readonly Pod[]): boolean {
    const { newProperties, setProperty, newStream, connect } = this.#library;
    const list = newProperties('');
    for (const [key, value] of Object.entries(properties)) setProperty(list, key, value);
    this.#stream = newStream(this.#loop, name, list, this.#events, null);
    if (
      this.#stream &&
      connect(this.#stream, OUTPUT, ANY_ID, DRIVER | ALLOC_BUFFERS, params.map(serialise), params.length) >= 0
    )
      return true;
    this.disconnect();
    return false;
  }

  /** Must not be called from within one of PipeWire's events. */
  disconnect(): void {
    const stream = this.#stream;
    this.#stream = null;
    if (stream) this.#library.destroy(stream);
  }

  /** Holds every further event back, and with them a link's negotiation, until the function that it gives is called. */
  hold(): () => void {
    this.#watcher.watch(0);
    return () => this.#watcher.watch(READABLE);
  }

  updateParams(params: readonly Pod[]): void {
    if (this.#stream) this.#library.updateParams(this.#stream, params.map(serialise), params.length);
  }

  /** A buffer that no consumer has. */
  dequeue(): BufferId | undefined {
    return (this.#stream && this.#library.dequeue(this.#stream)) ?? undefined;
  }

  /** Sends a buffer to the consumers. `time` is its capture's, by the monotonic clock. */
  send(buffer: BufferId, blocks: readonly Block[], time: bigint, sequence: number): void {
    const { koffi, types, queue } = this.#library;
    const { metas, datas } = this.#partsOf(buffer);
    datas.forEach((data, at) => {
      const { offset = 0, size = 0, stride = 0 } = blocks[at] ?? {};
      koffi.encode(this.#read<'chunk'>(data, types.data).chunk, types.chunk, { offset, size, stride, flags: 0 });
    });
    for (const { type, data } of metas.map((meta) => this.#read<'type' | 'data'>(meta, types.meta))) {
      if (Number(type) === META_HEADER.type)
        koffi.encode(data, types.header, { flags: 0, offset: 0, time, decodeOffset: 0, sequence });
    }
    queue(this.#stream, buffer);
    this.cycle();
  }

  /** Runs the graph once. That is also how buffers come back. */
  cycle(): void {
    if (this.#stream) this.#library.trigger(this.#stream);
  }

  close(): void {
    this.disconnect();
    this.#watcher.close();
  }

  #read<Field extends string>(address: Pointer, type: Library['types']['loop']): Record<Field, Pointer> {
    return this.#library.koffi.decode(address, type) as Record<Field, Pointer>;
  }

  #bodyOf(pod: Pointer): Buffer {
    const { koffi } = this.#library;
    return Buffer.from(koffi.decode(pod + 8n, 'uint8_t', koffi.decode(pod, 'uint32_t') as number) as Uint8Array);
  }

  #partsOf(buffer: BufferId): Record<'metas' | 'datas', Pointer[]> {
    const { koffi, types } = this.#library;
    const parts = this.#read<'metaCount' | 'dataCount' | 'metas' | 'datas'>(
      koffi.decode(buffer, 'void *') as Pointer,
      types.buffer,
    );
    const each = (first: Pointer, count: Pointer, size: number): Pointer[] =>
      Array.from({ length: Number(count) }, (_, at) => first + BigInt(at * size));
    return {
      metas: each(parts.metas, parts.metaCount, koffi.sizeof(types.meta)),
      datas: each(parts.datas, parts.dataCount, koffi.sizeof(types.data)),
    };
  }

  #setMemory(buffer: BufferId, blocks: readonly Block[]): void {
    const { koffi, types } = this.#library;
    this.#partsOf(buffer).datas.forEach((data, at) => {
      const { type = 0, fd = -1, length = 0 } = blocks[at] ?? {};
      const { chunk } = this.#read<'chunk'>(data, types.data);
      koffi.encode(data, types.data, {
        type,
        flags: READABLE_DATA | MAPPABLE_DATA,
        fd,
        mapOffset: 0,
        length,
        data: null,
        chunk,
      });
    });
  }
}
