// RTSP 1.0's messages (RFC 2326), and the packets that come between them on one connection.
import { ByteQueue } from '../../base/byte-queue.js';
import { malformed } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { MAX_BODY_BYTES, MAX_HEAD_BYTES } from './limits.js';

const DOLLAR = 0x24;
/** How the messages start that a camera may send. */
const CAMERA_MESSAGES = ['RTSP/1.', 'OPTIONS ', 'GET_PARAMETER ', 'SET_PARAMETER ', 'ANNOUNCE ', 'REDIRECT '];

/** A request or a response. */
export interface RtspMessage {
  /** The first line's three parts. */
  readonly line: readonly [string, string, string];
  /** By their names in lower case. Values of one name are joined with a line feed. */
  readonly headers: ReadonlyMap<string, string>;
  readonly body: Buffer;
}

export interface MessageEvents {
  message(message: RtspMessage): void;
  /** The packet is from `start` to `end` of `bytes`, which are valid only during the call. */
  packet(channel: number, bytes: Buffer, start: number, end: number): void;
}

export type Headers = Record<string, string | number | undefined>;

export function encodeMessage(line: string, headers: Headers, body = ''): string {
  const all: Headers = { ...headers, 'Content-Length': body ? Buffer.byteLength(body) : undefined };
  const lines = Object.entries(all).flatMap(([name, value]) => (value === undefined ? [] : `${name}: ${value}`));
  return `${[line, ...lines].map((text) => text.replace(/\p{Cc}/gu, ' ')).join('\r\n')}\r\n\r\n${body}`;
}

export function interleaved(channel: number, packet: Buffer): Buffer {
  return Buffer.concat([Buffer.of(DOLLAR, channel, packet.length >> 8, packet.length & 255), packet]);
}

/** The parameters of a header such as Transport or Session, or of an fmtp line. Names are in lower case. */
export function parametersOf(text = ''): Map<string, string> {
  return new Map(
    text.split(';').map((part) => [part.replace(/=.*/s, '').trim().toLowerCase(), part.replace(/^[^=]*=?/, '').trim()]),
  );
}

function parseHead(text: string): Omit<RtspMessage, 'body'> {
  const [first = '', ...lines] = text.split(/\r?\n/);
  const [, a, b = '', c = ''] = /^([!-~]+) +([!-~\x80-\xff]+) *(.*)$/.exec(first) ?? [];
  if (a === undefined) throw malformed(`${quote(first.slice(0, 40))}, which starts no RTSP message`);
  const headers = new Map<string, string>();
  for (const line of lines.filter((each) => each.includes(':'))) {
    const name = line.slice(0, line.indexOf(':')).trim().toLowerCase();
    const value = line.slice(line.indexOf(':') + 1).trim();
    headers.set(name, headers.has(name) ? `${headers.get(name)}\n${value}` : value);
  }
  return { line: [a, b, c.trim()], headers };
}

/**
 * Gives the function that takes a connection's bytes, and keeps no reference to them. That function throws
 * PROTOCOL_ERROR, after which the connection is of no use. With `skipsStrays`, whatever follows the first message and
 * is neither a message nor a packet is passed over.
 */
export function messageParser(events: MessageEvents, skipsStrays = false): (chunk: Buffer, length?: number) => void {
  const waiting = new ByteQueue();
  /** Bytes to wait for before looking again. */
  let missing = 0;
  let lenient = false;
  /** Whether bytes have been passed over since the last unit. Then only a channel that is in use starts a packet. */
  let astray = false;
  const channelsInUse = new Uint8Array(256);
  channelsInUse[0] = 1;

  // Each of the next three deals with what is at `at`, and gives its length. If it needs more bytes, it gives their
  // number negated.

  function takePacket(bytes: Buffer, at: number, end: number): number {
    const least = lenient ? 5 : 4;
    if (end - at < least) return end - at - least;
    const channel = bytes[at + 1] ?? 0;
    const length = 4 + bytes.readUInt16BE(at + 2);
    const isRtp = length >= 8 && (bytes[at + 4] ?? 0) >> 6 === 2;
    if (lenient && (!isRtp || (astray && !channelsInUse[channel]))) return skip();
    if (end - at < length) return end - at - length;
    astray = false;
    channelsInUse[channel] = 1;
    events.packet(channel, bytes, at + 4, at + length);
    return length;
  }

  function takeMessage(bytes: Buffer): number {
    const ends = ['\n\r\n', '\n\n']
      .map((mark) => bytes.subarray(0, MAX_HEAD_BYTES).indexOf(mark))
      .filter((at) => at >= 0);
    if (ends.length === 0 && bytes.length >= MAX_HEAD_BYTES) throw malformed(`headers of over ${MAX_HEAD_BYTES} bytes`);
    if (ends.length === 0) return -1;
    const end = Math.min(...ends);
    const head = parseHead(bytes.toString('latin1', 0, end).trimEnd());
    const stated = head.headers.get('content-length') ?? '0';
    if (!/^\d{1,9}$/.test(stated) || Number(stated) > MAX_BODY_BYTES)
      throw malformed(`a Content-Length that is not from 0 to ${MAX_BODY_BYTES}`);
    const start = end + (bytes[end + 1] === 0x0d ? 3 : 2);
    const length = start + Number(stated);
    if (bytes.length < length) return bytes.length - length;
    lenient = skipsStrays;
    astray = false;
    events.message({ ...head, body: Buffer.from(bytes.subarray(start, length)) });
    return length;
  }

  function take(bytes: Buffer, at: number, end: number): number {
    const first = bytes[at] ?? 0;
    if (first === DOLLAR) return takePacket(bytes, at, end);
    if (first === 0x0d || first === 0x0a) return 1;
    if (lenient) {
      if (!CAMERA_MESSAGES.some((start) => start.charCodeAt(0) === first)) return skip();
      const text = bytes.toString('latin1', at, Math.min(end, at + 16));
      if (!CAMERA_MESSAGES.some((start) => text.startsWith(start) || start.startsWith(text))) return skip();
    }
    return takeMessage(bytes.subarray(at, end));
  }

  function skip(): number {
    astray = true;
    return 1;
  }

  return (chunk, length = chunk.length) => {
    const continues = waiting.length > 0;
    if (continues) waiting.append(chunk, 0, length);
    if ((missing -= length) > 0) return;
    const bytes = continues ? waiting.bytes : chunk;
    const end = continues ? waiting.length : length;
    let at = 0;
    let taken = 0;
    while (at < end && (taken = take(bytes, at, end)) > 0) at += taken;
    missing = Math.max(0, -taken);
    if (continues) waiting.discard(at);
    else if (at < end) waiting.append(chunk, at, end);
  };
}
