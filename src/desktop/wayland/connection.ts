// Wayland's wire protocol. A message is an object's id, its size and opcode, and arguments in 32-bit words.
// It is spoken here directly: libwayland would need the same tables of messages, and one more package on the board.
import { isAbsolute, join } from 'node:path';
import { causeOf, EAGAIN, FramewireError } from '../../base/errors.js';
import { printable, quote } from '../../base/text.js';
import { native, READABLE, type Socket, WRITABLE } from '../../native/addon.js';

const DISPLAY = 1;
/** Ids from here on are for objects that the compositor makes. */
const FIRST_SERVER_ID = 0xff000000;
/** A compositor that has stopped reading gets no more than this many requests. */
const MAX_UNSENT = 1024;

/** An event's arguments. */
export class Arguments {
  #at = 0;

  constructor(private readonly bytes: Buffer) {}

  word(): number {
    return this.bytes.readUInt32LE((this.#at += 4) - 4);
  }

  text(): string {
    const length = this.word();
    const text = this.bytes.toString('utf8', this.#at, this.#at + Math.max(0, length - 1));
    this.#at += (length + 3) & ~3;
    return text;
  }
}

/** An object's handlers, by the events' opcodes. */
export type Handlers = Partial<Record<number, (event: Arguments) => void>>;
export type Argument = number | string | { fd: number };

function encoded(argument: Argument): Buffer {
  if (typeof argument === 'object') return Buffer.alloc(0);
  const length = typeof argument === 'string' ? Buffer.byteLength(argument) + 1 : 0;
  const bytes = Buffer.alloc(4 + ((length + 3) & ~3));
  bytes.writeUInt32LE(typeof argument === 'number' ? argument >>> 0 : length);
  if (typeof argument === 'string') bytes.write(argument, 4);
  return bytes;
}

function socketPath(): string {
  const { WAYLAND_DISPLAY: name = 'wayland-0', XDG_RUNTIME_DIR: folder } = process.env;
  if (isAbsolute(name)) return name;
  if (folder) return join(folder, name);
  throw new FramewireError(
    'OUTPUT_FAILED',
    "There is no Wayland session here. Set XDG_RUNTIME_DIR and WAYLAND_DISPLAY to the compositor's.",
  );
}

export class WaylandConnection {
  /** Rejects when the compositor has gone or has refused a request, and never resolves. */
  readonly broken: Promise<never>;
  readonly #socket: Socket;
  readonly #objects = new Map<number, Handlers>();
  readonly #freeIds: number[] = [];
  readonly #globals = new Map<string, { name: number; version: number }>();
  readonly #unsent: { bytes: Buffer; fds: number[] }[] = [];
  readonly #inbox = Buffer.alloc(2 ** 17);
  readonly #waiting = new Set<(error: Error) => void>();
  #failure: Error | undefined;
  #filled = 0;
  #nextId = DISPLAY + 1;
  #registry = 0;
  #reject: (error: Error) => void = () => undefined;

  private constructor(socket: Socket) {
    this.#socket = socket;
    this.broken = new Promise((_, reject) => (this.#reject = reject));
    this.broken.catch(() => undefined);
    this.#objects.set(DISPLAY, {
      0: (error) => {
        const object = error.word();
        const code = error.word();
        const text = error.text();
        this.#fail(
          `has refused a request: ${printable(text.slice(0, 200))} (object ${object}, code ${code}). Please report this`,
        );
      },
      1: (deleted) => {
        const id = deleted.word();
        if (this.#objects.delete(id)) this.#freeIds.push(id);
      },
    });
    socket.onEvents(() => {
      this.#flush();
      this.#read();
    });
    socket.watch(READABLE);
  }

  static async open(signal: AbortSignal): Promise<WaylandConnection> {
    const path = socketPath();
    const socket = new (native().Socket)('stream');
    try {
      socket.connect(path);
    } catch (cause) {
      socket.close();
      const message = `No Wayland compositor answers at ${quote(path)}: ${causeOf(cause)}. Start one, or set WAYLAND_DISPLAY.`;
      throw new FramewireError('OUTPUT_FAILED', message, { cause });
    }
    const connection = new WaylandConnection(socket);
    signal.addEventListener('abort', () => connection.close(signal.reason as Error));
    connection.#registry = connection.create({
      0: (global) => {
        const name = global.word();
        const type = global.text();
        const version = global.word();
        if (!connection.#globals.has(type)) connection.#globals.set(type, { name, version });
      },
    });
    connection.send(DISPLAY, 1, connection.#registry);
    await connection.roundTrip();
    return connection;
  }

  /**
   * Allocates the id of a new object. Wayland wants ids in order, so the request that creates this object must be sent
   * before any other request that creates one.
   */
  create(handlers: Handlers = {}): number {
    const id = this.#freeIds.pop() ?? this.#nextId++;
    this.#objects.set(id, handlers);
    return id;
  }

  /** Sends a request whose first argument is a new object, and gives that. */
  make(object: number, opcode: number, rest: Argument[] = [], handlers?: Handlers): number {
    const id = this.create(handlers);
    this.send(object, opcode, id, ...rest);
    return id;
  }

  listen(id: number, handlers: Handlers): void {
    this.#objects.set(id, handlers);
  }

  destroy(id: number, opcode = 0): void {
    this.send(id, opcode);
    if (id >= FIRST_SERVER_ID) this.#objects.delete(id);
    else this.#objects.set(id, {});
  }

  /** Undefined if the compositor does not have it in that version. */
  bind(type: string, version: number, handlers?: Handlers): number | undefined {
    const global = this.#globals.get(type);
    if (!global || global.version < version) return undefined;
    const id = this.create(handlers);
    this.send(this.#registry, 0, global.name, type, version, id);
    return id;
  }

  require(type: string, version = 1, handlers?: Handlers): number {
    const id = this.bind(type, version, handlers);
    if (id !== undefined) return id;
    throw new FramewireError(
      'OUTPUT_FAILED',
      `This Wayland compositor has no ${type} of version ${version}. Use another, such as Weston or sway.`,
    );
  }

  /** A descriptor may be closed as soon as this returns. */
  send(object: number, opcode: number, ...given: Argument[]): void {
    if (this.#socket.fd < 0) return;
    const body = Buffer.concat(given.map(encoded));
    const bytes = Buffer.concat([encoded(object), encoded(((8 + body.length) << 16) | opcode), body]);
    const fds = given.flatMap((argument) => (typeof argument === 'object' ? native().duplicate(argument.fd) : []));
    if (this.#unsent.push({ bytes, fds }) > MAX_UNSENT) return this.#fail('has stopped reading. Restart it');
    this.#flush();
  }

  /** Resolves when `start` has had its answer. It rejects if the connection ends first. */
  answer<T>(start: (resolve: (value: T) => void) => void): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.#failure) return reject(this.#failure);
      this.#waiting.add(reject);
      start((value) => (this.#waiting.delete(reject), resolve(value)));
    });
  }

  /** Resolves when the compositor has dealt with every request so far. */
  roundTrip(): Promise<unknown> {
    return this.answer((done) => this.make(DISPLAY, 0, [], { 0: done }));
  }

  close(why: Error = new FramewireError('CLOSED', 'The window is closed.')): void {
    this.#failure ??= why;
    this.#socket.close();
    for (const fd of this.#unsent.splice(0).flatMap(({ fds }) => fds)) native().closeFd(fd);
    for (const reject of [this.#reject, ...this.#waiting]) reject(this.#failure);
    this.#waiting.clear();
  }

  #fail(what: string): void {
    this.close(new FramewireError('OUTPUT_FAILED', `The Wayland compositor ${what}.`));
  }

  #flush(): void {
    for (let next; (next = this.#unsent[0]);) {
      // Messages this short go whole or not at all. If the compositor has gone, reading says why.
      if (this.#socket.send(next.bytes, next.fds.length > 0 ? next.fds : undefined) === EAGAIN) break;
      for (const fd of this.#unsent.shift()?.fds ?? []) native().closeFd(fd);
    }
    this.#socket.watch(this.#unsent.length > 0 ? READABLE | WRITABLE : READABLE);
  }

  #read(): void {
    const inbox = this.#inbox;
    const length = this.#socket.receive(inbox.subarray(this.#filled));
    if (length === EAGAIN) return;
    if (length <= 0) return this.#fail('has gone. Start it, and then this command, again');
    this.#filled += length;
    let at = 0;
    try {
      while (this.#filled - at >= 8 && this.#filled - at >= inbox.readUInt16LE(at + 6)) {
        const object = inbox.readUInt32LE(at);
        const opcode = inbox.readUInt16LE(at + 4);
        const size = inbox.readUInt16LE(at + 6);
        if (size < 8) throw new RangeError('a message is shorter than its header');
        this.#objects.get(object)?.[opcode]?.(new Arguments(inbox.subarray(at + 8, at + size)));
        at += size;
      }
    } catch (error) {
      return this.#fail(`has sent something that makes no sense: ${causeOf(error)}`);
    }
    this.#filled = inbox.copy(inbox, 0, at, this.#filled);
  }
}
