// The sharing core's declarations, and the delivery of its events. core/core.h says what each call means.
import { native, type Region } from './addon.js';

/** The number by which the addon knows one of the core's objects. It is never 0, and is used again once freed. */
export type Handle = number;

/** In the order of `fwc_event_type`. */
const EVENTS = [
  'short',
  'available',
  'returned',
  'readable',
  'warning',
  'warning',
  'finished',
  'left',
  'keyframe',
  'limit',
  'started',
  'stopped',
] as const;

export type CoreListener = (event: (typeof EVENTS)[number], text: string) => void;

export const BufferState = { inUse: 0, free: 1, abandoned: 2 } as const;
export const SourceEnd = { asked: 0, failed: 1, stalled: 2, changed: 3 } as const;

export interface Rate {
  frames: number;
  /** Over the last second or so. Both are 0 once frames have stopped. */
  fps: number;
  latencyUs: number;
}

/** A histogram of times in microseconds. A bucket is at most 3% wide. */
export interface Distribution {
  /** The buckets that are not empty, in order. */
  buckets: { from: number; count: number }[];
  sum: number;
  min: number;
  max: number;
}

export interface StreamTotals {
  rate: Rate;
  /** Bytes of picture data, without padding. */
  bytes: number;
  /** The source's frames that went missing on their way to the stream. */
  lost: number;
  /** From the first frame to the last, by their times of capture and of publishing. */
  capturedMs: number;
  publishedMs: number;
  /** The capture time of the last frame. */
  lastCapture: bigint;
}

/** `mode` is the protocol's number for it, and a `queue` of 0 is the default length. */
export interface QueuePolicy {
  mode: number;
  hold: number;
  queue: number;
}

export interface ConsumerCounts {
  left: boolean;
  mode: number;
  frames: number;
  skipped: number;
  revoked: number;
  queued: number;
  held: { sequence: number; ageMs: number; revoked: boolean }[];
}

/** As `fwc_v4l2_options`. */
export interface CaptureOptions {
  fd: number;
  type: number;
  memory: number;
  floor: number;
  target: number;
  indices: number;
  mapped: readonly (readonly Region[])[] | undefined;
  parse: number;
  interFrame: boolean;
  cpuFilled: boolean;
  stallTimeout: bigint;
  startUp: bigint;
  planes: readonly { descriptor: number; offset: number; size: number; least: number }[];
}

export interface SocketFigures {
  published: number;
  lost: boolean;
  /** The most frames that wait for any one consumer. */
  backlog: number;
  rate: Rate;
}

export interface SourceCounts {
  frames: number;
  dropped: number;
  copies: number;
}

export interface Core {
  /** An `fwc_frame_info`, which `publish` and `newTimer` read and `takeFrame` fills in. */
  readonly info: ArrayBuffer;
  /** The handle, the type and the text of each event that waits, in one flat list. */
  events(): (number | string)[];
  /** Whether waiting for events keeps the process alive. */
  keepAlive(on: boolean): void;
  /** Use `freeHandle`, which also forgets the listener. */
  free(handle: Handle): void;

  newPool(usual: number, reserve: number): Handle;
  setGrowable(pool: Handle, growable: boolean): void;
  setRelayLimit(pool: Handle, limit: number): void;
  revokeOne(pool: Handle): void;
  /** A pinned buffer, or 0. */
  take(pool: Handle, urgent: boolean): Handle;
  revoked(pool: Handle): number;
  closePool(pool: Handle): void;
  /** `pool` may be 0. A region that the core is to write to must be mapped already. */
  newBuffer(pool: Handle, regions: readonly Region[], driverIndex: number): Handle;
  pin(buffer: Handle): void;
  unpin(buffer: Handle): void;
  bufferState(buffer: Handle): number;

  /** Free a holder only after its leases. */
  newHolder(blind: boolean): Handle;
  newLease(holder: Handle, buffer: Handle): Handle;
  holdLease(lease: Handle, held: boolean): boolean;
  leaseRevoked(lease: Handle): boolean;
  pinLease(lease: Handle): boolean;

  newStream(): Handle;
  setFormat(stream: Handle, message: Uint8Array, summary: string): void;
  limit(stream: Handle, frames: bigint, nanoseconds: bigint): void;
  /** `buffer` may be 0. */
  publish(stream: Handle, buffer: Handle): number;
  readStream(stream: Handle): StreamTotals;
  readHistograms(stream: Handle): { latency: Distribution; interval: Distribution };
  newTap(stream: Handle, policy: QueuePolicy): Handle;
  /** A pinned buffer, or 0. */
  takeFrame(tap: Handle): Handle;

  newSocket(): Handle;
  /** `stream` may be 0. */
  link(socket: Handle, stream: Handle): void;
  setLost(socket: Handle, reason: string | undefined): void;
  end(socket: Handle, ending: number, text: string): void;
  readSocket(socket: Handle): SocketFigures;
  /** Takes `fd` over, unless it throws or returns the reason why the consumer cannot take the stream. */
  adopt(
    socket: Handle,
    fd: number,
    policy: QueuePolicy & { memory: number; modifiers: BigUint64Array; relays: boolean },
    label: string,
  ): Handle | string;
  readConsumer(consumer: Handle): ConsumerCounts;

  newCapture(pool: Handle, options: CaptureOptions): Handle;
  newTimer(pool: Handle, fps: number): Handle;
  prime(source: Handle): boolean;
  start(source: Handle, stream: Handle): void;
  stop(source: Handle): void;
  readSource(source: Handle): SourceCounts & { end: number; error?: Error };
}

let instance: Core | undefined;
let keepers = 0;
let scheduled = false;
const listeners = new Map<Handle, CoreListener>();

/** Events that arise meanwhile wait for the next turn of the event loop, so a fast source cannot starve it. */
function deliverEvents(): void {
  scheduled = false;
  const events = core().events();
  const addressed: (CoreListener | undefined)[] = [];
  for (let at = 0; at < events.length; at += 3) addressed.push(listeners.get(events[at] as Handle));
  addressed.forEach((listener, index) => {
    const [handle, type, text] = events.slice(3 * index, 3 * index + 3) as [Handle, number, string];
    const event = EVENTS[type];
    // An earlier listener may have freed the object, and its handle may even belong to a new one.
    if (event && listener && listeners.get(handle) === listener) listener(event, text);
  });
}

/** This thread's core. It starts on first use, so a program that only consumes has none. */
export function core(): Core {
  return (instance ??= new (native().Core)(deliverEvents) as Core);
}

export function listenTo(handle: Handle, listener: CoreListener): void {
  listeners.set(handle, listener);
}

export function freeHandle(handle: Handle): void {
  listeners.delete(handle);
  core().free(handle);
}

/** For events that a call from this thread has caused. The event loop might otherwise end before it delivers them. */
export function deliverSoon(): void {
  if (!scheduled) queueMicrotask(deliverEvents);
  scheduled = true;
}

/** Keeps the process alive for the core's events, until the function that it returns is called. */
export function keepAlive(): () => void {
  let kept = true;
  if (keepers++ === 0) core().keepAlive(true);
  return () => {
    if (kept && --keepers === 0) core().keepAlive(false);
    kept = false;
  };
}
