// VideoStream's wire protocol: its C structs as they lie in the memory of 64-bit, little-endian Linux.
import { FramewireError } from '../../base/errors.js';

export const EVENT_BYTES = 104;
export const CONTROL_BYTES = 16;
/** The most frames that one client may have locked. */
export const MAX_LOCKS = 20;

export const Outcome = { ok: 0, expired: 1, invalid: 2, tooMany: 3 } as const;
export const Request = { lock: 0, unlock: 1 } as const;

/** A frame, or with a serial of 0 the reply to a control. Times are in nanoseconds, and -1 where not known. */
export interface VslEvent {
  error: number;
  serial: bigint;
  /** `CLOCK_MONOTONIC`, as is `expires`, for which 0 is never. */
  published: bigint;
  duration: bigint;
  pts: bigint;
  expires: bigint;
  fourcc: number;
  width: number;
  height: number;
  size: number;
  offset: number;
  stride: number;
}

export function requireKnownLayout(): void {
  if (['x64', 'arm64', 'riscv64', 'loong64'].includes(process.arch)) return;
  throw new FramewireError(
    'SOCKET_UNUSABLE',
    `Framewire speaks VideoStream's protocol on 64-bit Linux only, and this is ${process.arch}. Use its own clients.`,
  );
}

function wrongLength(message: Buffer, what: string, expected: number): FramewireError {
  return new FramewireError('PROTOCOL_ERROR', `${message.length} bytes where ${what} has ${expected}`);
}

export function encodeEvent(event: VslEvent): Buffer {
  const message = Buffer.alloc(EVENT_BYTES);
  message.writeInt32LE(event.error, 0);
  // No stream that Framewire makes reorders its frames, so the decoding time is the presentation time.
  const { serial, published, duration, pts, expires } = event;
  [serial, published, duration, pts, pts, expires].forEach((value, at) => message.writeBigInt64LE(value, 8 + 8 * at));
  message.writeUInt32LE(event.fourcc, 60);
  message.writeInt32LE(event.width, 64);
  message.writeInt32LE(event.height, 68);
  message.writeBigUInt64LE(BigInt(event.size), 80);
  message.writeBigInt64LE(BigInt(event.offset), 88);
  message.writeInt32LE(event.stride, 96);
  return message;
}

/** The numbers are as the host sent them, and may be nonsense. */
export function decodeEvent(message: Buffer): VslEvent {
  if (message.length !== EVENT_BYTES) throw wrongLength(message, 'an event', EVENT_BYTES);
  return {
    error: message.readInt32LE(0),
    serial: message.readBigInt64LE(8),
    published: message.readBigInt64LE(16),
    duration: message.readBigInt64LE(24),
    pts: message.readBigInt64LE(32),
    expires: message.readBigInt64LE(48),
    fourcc: message.readUInt32LE(60),
    width: message.readInt32LE(64),
    height: message.readInt32LE(68),
    size: Number(message.readBigUInt64LE(80)),
    offset: Number(message.readBigInt64LE(88)),
    stride: message.readInt32LE(96),
  };
}

export function encodeReply(error: number, locked = false): Buffer {
  const message = Buffer.alloc(EVENT_BYTES);
  message.writeInt32LE(error, 0);
  message.writeInt32LE(Number(locked), 56);
  return message;
}

export function encodeControl(request: number, serial: bigint): Buffer {
  const message = Buffer.alloc(CONTROL_BYTES);
  message.writeInt32LE(request, 0);
  message.writeBigInt64LE(serial, 8);
  return message;
}

export function decodeControl(message: Buffer): { request: number; serial: bigint } {
  if (message.length !== CONTROL_BYTES) throw wrongLength(message, 'a control', CONTROL_BYTES);
  return { request: message.readInt32LE(0), serial: message.readBigInt64LE(8) };
}
