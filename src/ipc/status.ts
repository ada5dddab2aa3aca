// Both ends of a request for a host's status. The document crosses as a memfd, so it has no size to fit.
import { readSync, writeSync } from 'node:fs';
import { checkTimeout } from '../base/check.js';
import type { WaitOptions } from '../base/waiters.js';
import type { StreamDescription } from '../media/description.js';
import { native, type Socket } from '../native/addon.js';
import { parseAddress } from './address.js';
import { call } from './dial.js';
import { decodeNumber, encodeNumber, type Hello, malformed, type Mode, Type, typeOf } from './protocol.js';

const MAX_STATUS_BYTES = 16 * 2 ** 20;
const NOT_JSON = 'a STATUS that is not the JSON document expected';
export const REQUEST: Hello = {
  role: 'status',
  name: 'status',
  mode: 'auto',
  hold: 1,
  queue: 0,
  memory: [],
  modifiers: [],
};

/** A snapshot of one consumer. */
export interface ConsumerStatus {
  name: string;
  /** 0 for a process in a PID namespace that the host cannot see into. */
  pid: number;
  uid: number;
  mode: Mode;
  /** The most frames that it may hold. */
  hold: number;
  /** Frames that it was given. */
  frames: number;
  /** Frames that it missed. */
  skipped: number;
  /** Leases that were taken back from it. */
  revoked: number;
  /** Frames that wait in the host for it. */
  queued: number;
  /** The frames that it has not released, oldest first. The age counts from publishing. */
  held: { sequence: number; ageMs: number; revoked: boolean }[];
}

/** A snapshot of a host. Later releases may add keys. */
export interface HostStatus {
  socket: string;
  pid: number;
  uptimeMs: number;
  description?: StreamDescription;
  /** Why the source is lost, while it is. */
  lost?: string;
  /** Frames published. */
  published: number;
  consumers: ConsumerStatus[];
  /** What the host's program added. */
  details?: Record<string, unknown>;
}

/** For `JSON.stringify`: a bigint becomes text, and a DRM modifier hexadecimal. */
function bigintsAsText(key: string, value: unknown): unknown {
  if (typeof value !== 'bigint') return value;
  return key === 'modifier' ? `0x${value.toString(16)}` : String(value);
}

/** Answers, and closes the socket. */
export async function sendDocument(socket: Socket, make: () => object | Promise<object>): Promise<void> {
  let fd = -1;
  try {
    const made = make();
    const document = Buffer.from(JSON.stringify(made instanceof Promise ? await made : made, bigintsAsText));
    fd = await native().allocateMemfd('framewire-status', document.length);
    writeSync(fd, document, 0, document.length, 0);
    socket.send(encodeNumber(Type.status, document.length), [fd]);
  } finally {
    native().closeFd(fd);
    socket.close();
  }
}

export function readDocument(message: Buffer, fds: number[]): unknown {
  if (typeOf(message) !== Type.status || fds.length !== 1) throw malformed('an answer that is not a STATUS');
  const document = Buffer.alloc(decodeNumber(message, MAX_STATUS_BYTES));
  const file = new (native().Region)(fds.pop() ?? -1);
  try {
    if (file.kind === 'memfd') readSync(file.fd, document, 0, document.length, 0);
    return JSON.parse(document.toString());
  } catch {
    throw malformed(NOT_JSON);
  } finally {
    file.close();
  }
}

function parseStatus(message: Buffer, fds: number[]): HostStatus {
  const status = readDocument(message, fds) as HostStatus;
  try {
    const { description, consumers } = status;
    // Text where a number belongs would end up on a terminal, so at least the outline is checked.
    if (!Array.isArray(consumers) || typeof status.published !== 'number') throw new TypeError();
    return {
      ...status,
      description: description && { ...description, modifier: BigInt(String(description.modifier)) },
    };
  } catch {
    throw malformed(NOT_JSON);
  }
}

/** Asks a running host for its status. `timeout` (default 5000) is for its answer: a host that is absent fails at once. */
export async function fetchStatus(path?: string, { timeout = 5000, signal }: WaitOptions = {}): Promise<HostStatus> {
  const timeouts = { host: 0, answer: checkTimeout('timeout', timeout), signal };
  const { socket, result } = await call(parseAddress(path), REQUEST, timeouts, parseStatus);
  socket.close();
  return result;
}
