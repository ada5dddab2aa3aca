// The wire format, as docs/protocol.md specifies it. Decoders throw PROTOCOL_ERROR for anything malformed.
// FRAME and RELEASE are in hot-messages.ts.
import { malformed } from '../base/errors.js';
import { printable } from '../base/text.js';
import type { MemoryKind, StreamDescription } from '../media/description.js';
import { FORMAT_MESSAGE, MEMORY_KINDS } from '../media/format-message.js';
import type { Mode } from '../media/leaky-queue.js';

export { malformed, MEMORY_KINDS };
export { decodeFormat, decodeSourceName, encodeFormat } from '../media/format-message.js';

export const VERSION = 1;
export const MAX_MESSAGE = 4096;
export const MAX_NAME_BYTES = 64;
export const MAX_MODIFIERS = 256;
export const MAX_HOLD = 32;
export const MAX_QUEUE = 256;
export const MAX_COMMAND_BYTES = 4000;
const MAX_TEXT_BYTES = 1024;
const MAGIC = 0x52495746; // "FWIR"
/** A bit of the memory mask that earlier hosts ignore. */
const RELAYS = 1 << 30;

export const Type = {
  hello: 1,
  release: 2,
  welcome: 16,
  refused: 17,
  format: FORMAT_MESSAGE,
  buffer: 19,
  frame: 20,
  retire: 21,
  source: 22,
  end: 23,
  status: 24,
} as const;

/** The shared page, in 32-bit words. */
export const PAGE_BYTES = 4096;
export const PAGE_NEWEST = 0;
export const PAGE_GENERATIONS = 16;
export const MAX_SLOTS = PAGE_BYTES / 4 - PAGE_GENERATIONS;

// A word's position is its number on the wire.
const ROLES = ['consumer', 'status', 'command'] as const;
export const MODES = ['auto', 'latest', 'queue'] as const;
export const REFUSALS = ['other', 'protocol', 'access', 'full', 'incompatible'] as const;
export const ENDINGS = ['stopped', 'finished', 'failed'] as const;
export const SOURCE_STATES = ['live', 'lost'] as const;

export type { Mode };
export type Refusal = (typeof REFUSALS)[number];
export type Ending = (typeof ENDINGS)[number];

export interface Hello {
  role: (typeof ROLES)[number];
  name: string;
  mode: Mode | 'auto';
  hold: number;
  /** 0 leaves it to the host. */
  queue: number;
  memory: readonly MemoryKind[];
  /** Empty accepts all. */
  modifiers: readonly bigint[];
  /** Whether it shares the frames on, and so asks for them to be pinned. */
  relays?: true;
  /** With that role, its JSON. */
  command?: string;
}

export function effectiveMode(mode: Hello['mode'], description: StreamDescription | undefined): Mode {
  if (mode !== 'auto') return mode;
  return description?.interFrame || description?.unpaced ? 'queue' : 'latest';
}

export function isValidName(name: string): boolean {
  return name !== '' && Buffer.byteLength(name) <= MAX_NAME_BYTES && !/[\p{Cc}\uFFFD]/u.test(name);
}

export function start(type: number, length: number): Buffer {
  const message = Buffer.allocUnsafe(length).fill(0);
  message.writeUInt32LE(type);
  return message;
}

function need(message: Buffer, length: number, name: string): void {
  if (message.length < length) throw malformed(`${name} of ${message.length} bytes, where ${length} are needed`);
}

export function typeOf(message: Buffer): number {
  need(message, 4, 'a message');
  return message.readUInt32LE(0);
}

export function memoryMask(kinds: readonly MemoryKind[]): number {
  return kinds.reduce((mask, kind) => mask | (1 << MEMORY_KINDS.indexOf(kind)), 0);
}

export function encodeHello(hello: Hello): Buffer {
  const name = Buffer.from(hello.name);
  const nameAt = 24 + 8 * hello.modifiers.length;
  const message = start(Type.hello, nameAt + name.length);
  message.writeUInt32LE(MAGIC, 4);
  message.writeUInt16LE(VERSION, 8);
  message.writeUInt8(ROLES.indexOf(hello.role), 10);
  message.writeUInt8(MODES.indexOf(hello.mode), 11);
  message.writeUInt16LE(hello.hold, 12);
  message.writeUInt16LE(hello.queue, 14);
  message.writeUInt32LE(memoryMask(hello.memory) | (hello.relays ? RELAYS : 0), 16);
  message.writeUInt16LE(name.length, 20);
  message.writeUInt16LE(hello.modifiers.length, 22);
  hello.modifiers.forEach((modifier, index) => message.writeBigUInt64LE(modifier, 24 + 8 * index));
  name.copy(message, nameAt);
  return hello.command === undefined ? message : Buffer.concat([message, Buffer.from(hello.command)]);
}

export function decodeHello(message: Buffer): Hello {
  if (message.length < 24 || typeOf(message) !== Type.hello || message.readUInt32LE(4) !== MAGIC) {
    throw malformed('a first message that is not a Framewire HELLO');
  }
  if (message.readUInt16LE(8) < 1) throw malformed('protocol version 0, where the lowest is 1');
  const role = ROLES[message.readUInt8(10)];
  const mode = MODES[message.readUInt8(11)];
  if (!role || !mode) throw malformed('an unknown role or mode');
  const hold = message.readUInt16LE(12);
  const queue = message.readUInt16LE(14);
  const count = message.readUInt16LE(22);
  if (hold < 1 || hold > MAX_HOLD) throw malformed(`a hold limit of ${hold}, outside 1 to ${MAX_HOLD}`);
  if (queue > MAX_QUEUE) throw malformed(`a queue length of ${queue}, above ${MAX_QUEUE}`);
  if (count > MAX_MODIFIERS) throw malformed(`${count} modifiers, above ${MAX_MODIFIERS}`);
  const nameAt = 24 + 8 * count;
  const end = nameAt + message.readUInt16LE(20);
  need(message, end, 'a HELLO');
  const name = message.toString('utf8', nameAt, end);
  if (!isValidName(name)) throw malformed(`a name that is not 1 to ${MAX_NAME_BYTES} bytes of printable UTF-8`);
  const memory = MEMORY_KINDS.filter((_, bit) => message.readUInt32LE(16) & (1 << bit));
  const modifiers = Array.from({ length: count }, (_, index) => message.readBigUInt64LE(24 + 8 * index));
  const hello: Hello = { role, name, mode, hold, queue, memory, modifiers };
  if (message.readUInt32LE(16) & RELAYS) hello.relays = true;
  return role === 'command' ? { ...hello, command: message.toString('utf8', end) } : hello;
}

export function decodeWelcome(message: Buffer): { formatFollows: boolean } {
  if (message.length < 12 || typeOf(message) !== Type.welcome || message.readUInt32LE(4) !== MAGIC) {
    throw malformed('an answer that is not a Framewire WELCOME');
  }
  const version = message.readUInt16LE(8);
  if (version !== VERSION) throw malformed(`protocol version ${version}, where this client asked for ${VERSION}`);
  return { formatFollows: (message.readUInt16LE(10) & 1) !== 0 };
}

/** BUFFER, RETIRE and STATUS: one number. */
export function encodeNumber(type: number, value: number): Buffer {
  const message = start(type, 8);
  message.writeUInt32LE(value, 4);
  return message;
}

export function decodeNumber(message: Buffer, max: number): number {
  need(message, 8, 'a message');
  const value = message.readUInt32LE(4);
  if (value > max) throw malformed(`the number ${value}, where the most is ${max}`);
  return value;
}

/** REFUSED, SOURCE and END: one of `words`, and text for people. */
export function encodeNotice<T>(type: number, words: readonly T[], word: T, text: string): Buffer {
  const message = start(type, 12 + MAX_TEXT_BYTES);
  const length = message.write(text, 12);
  message.writeUInt32LE(words.indexOf(word), 4);
  message.writeUInt32LE(length, 8);
  return message.subarray(0, 12 + length);
}

/** A number that this version does not know counts as the first word. */
export function decodeNotice<T>(message: Buffer, words: readonly [T, ...T[]]): { word: T; text: string } {
  need(message, 12, 'a notice');
  const end = 12 + message.readUInt32LE(8);
  need(message, end, 'a notice');
  return { word: words[message.readUInt32LE(4)] ?? words[0], text: printable(message.toString('utf8', 12, end)) };
}
