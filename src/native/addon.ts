// Loads the addon and declares its memory and socket halves. Failed calls throw or reject with Node-style system
// errors, except the hot ones, which return a negative errno.
import { createRequire } from 'node:module';
import { asError, codeOf, FramewireError } from '../base/errors.js';
import type { V4l2Constants, VideoDevice } from './v4l2.js';
import type { Watchable } from './watchable.js';

/** Event bits for `watch`, as libuv numbers them. */
export const READABLE = 1;
export const WRITABLE = 2;
export const PRIORITY = 8;
/** Reported in place of event bits on POLLERR. Watching has stopped. It has every bit set. */
export const FAILED = -1;

export interface PeerCredentials {
  pid: number;
  uid: number;
  gid: number;
  groups: number[];
}

/** A non-blocking Unix SOCK_SEQPACKET socket. A name that starts with NUL is abstract. */
export interface Socket extends Watchable {
  /** -1 once it is closed. */
  readonly fd: number;
  bind(name: string): void;
  listen(): void;
  /** A descriptor to give to `new Socket`, or a negative errno. */
  accept(): number;
  connect(name: string): void;
  peer(): PeerCredentials;
  /** Sets SO_SNDBUF, which bounds the messages that the peer has yet to read. */
  setSendBuffer(bytes: number): void;
  /** Zero, or a negative errno. */
  send(message: Uint8Array, fds?: readonly number[]): number;
  /**
   * The message's length, zero when the peer has gone, or a negative errno: EMSGSIZE for a message that does not fit,
   * EMFILE for descriptors that were not taken. Those taken are put in `fds`, and the caller owns them.
   */
  receive(into: Uint8Array, fds?: number[]): number;
  /** Gives up the descriptor, which the caller then owns. */
  detach(): number;
  close(): void;
}

/** A timer on the clock of `process.hrtime`, to the nanosecond. It keeps the process alive until it is closed. */
export interface Alarm {
  /** Rings at a time, at once if that has passed, and then at each `interval`. The time 0 stops it. */
  set(due: bigint, interval?: bigint): void;
  close(): void;
}

/** Owns a descriptor of shared memory, and its one mapping. */
export interface Region {
  readonly fd: number;
  readonly size: number;
  /** `memfd` only when it is sealed against shrinking, which makes it safe to map. */
  readonly kind: 'dmabuf' | 'memfd' | 'other';
  readonly mapped: boolean;
  /** Maps all of it, or the given part, unless it is mapped already. */
  map(writable: boolean, offset?: number, length?: number): void;
  /** Forbids writing to a memfd, other than through mappings that exist. */
  seal(): void;
  /** Starts CPU access and returns a view of the mapping. Keep the region reachable for as long as the view is. */
  begin(write: boolean): ArrayBuffer;
  /** Ends CPU access and detaches the view. True if a store to a read-only mapping was caught and undone. */
  end(write: boolean, view: ArrayBuffer): boolean;
  close(): void;
}

/** A grid of byte samples within a view: `step` bytes apart along a row. */
export interface Samples {
  bytes: Uint8Array;
  offset: number;
  stride: number;
  step: number;
  width: number;
  height: number;
}

interface Addon {
  /**
   * Adopts a descriptor, or makes a new socket. "stream" makes a SOCK_STREAM socket, whose `receive` gives whatever has
   * arrived.
   */
  Socket: new (fd?: number | 'stream') => Socket;
  Alarm: new (onRing: () => void) => Alarm;
  /** The sharing core's class. core.ts declares its methods, and holds the only instance. */
  Core: new (onEvents: () => void) => object;
  Region: new (fd: number) => Region;
  VideoDevice: new () => VideoDevice;
  V4L2: V4l2Constants;
  /** The usual MEDIA_BUS_FMT_* by their names, without that prefix. */
  busCodes: Readonly<Record<string, number>>;
  pageSize: number;
  /** Whether `postMessage` would move a view from `Region.begin`. If not, marking it would abort a worker's exit. */
  viewsAreTransferable: boolean;
  /** The allocators each resolve to a descriptor that the caller owns. */
  allocateMemfd(name: string, size: number): Promise<number>;
  allocateFromHeap(heapPath: string, size: number, writable: boolean): Promise<number>;
  allocateFromIon(devicePath: string, heapId: number, size: number): Promise<number>;
  allocateUdmabuf(devicePath: string, size: number): Promise<number>;
  /** `type` is an `ion_heap_type`. */
  listIonHeaps(devicePath: string): { name: string; type: number; id: number }[];
  /** Copies grids on libuv's pool. Where `to` is the larger, the last column and row are repeated. */
  copySamples(copies: readonly { from: Samples; to: Samples }[]): Promise<void>;
  /** `prepareSend` and `prepareReceive` bind a call to its memory. Use them through prepared.ts. */
  prepareSend(message: Uint8Array, words: Int32Array): () => void;
  prepareReceive(into: Uint8Array, words: Int32Array): () => void;
  /** `CLOCK_REALTIME` at a moment that is given by `CLOCK_MONOTONIC`, in nanoseconds. */
  wallClock(timestamp: bigint): bigint;
  /** Copies a JPEG without its padding, and with the standard tables if it has none. Its length, or 0 if it is damaged. */
  parseJpeg(from: Uint8Array, to: Uint8Array): number;
  duplicate(fd: number): number;
  /** Closes a descriptor that the addon made. `fs.close` warns of those in a worker thread. */
  closeFd(fd: number): void;
  /** Takes an exclusive `flock`, or returns false if another holds it. */
  tryLock(fd: number): boolean;
  descriptorLimit(): number;
  groupId(name: string): number | undefined;
}

let loaded: Addon | undefined;

/** An addon that was compiled on this machine is preferred to the prebuilt addon in the package. */
const PLACES = ['../../build/Release/framewire.node', `../../prebuilds/linux-${process.arch}.node`];

function load(): Addon {
  let cause: unknown;
  for (const path of PLACES) {
    try {
      return createRequire(import.meta.url)(path) as Addon;
    } catch (error) {
      if (codeOf(error) !== 'MODULE_NOT_FOUND') cause ??= error;
    }
  }
  const why = cause
    ? `does not load (${asError(cause).message})`
    : `has not been compiled, and the package has none for ${process.arch}`;
  throw new FramewireError('ADDON_MISSING', `Framewire's native addon ${why}. Run "npx framewire build".`, { cause });
}

/** The addon, loaded on first use so that `--help` and `framewire build` work without it. */
export function native(): Addon {
  return (loaded ??= load());
}
