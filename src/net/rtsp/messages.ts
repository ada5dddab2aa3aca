// RTSP 1.0's messages (RFC 2326), and the packets that come between them on one connection.
import { malformed } from '../../base/errors.js';
import { MAX_BODY_BYTES, MAX_HEAD_BYTES } from './limits.js';

const DOLLAR = 0x24;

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
  packet(channel: number, bytes: Buffer): void;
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
  if (a === undefined) throw malformed('a line that starts no RTSP message');
  const headers = new Map<string, string>();
  for (const line of lines.filter((each) => each.includes(':'))) {
    const name = line.slice(0, line.indexOf(':')).trim().toLowerCase();
    const value = line.slice(line.indexOf(':') + 1).trim();
    headers.set(name, headers.has(name) ? `${headers.get(name)}\n${value}` : value);
  }
  return { line: [a, b, c.trim()], headers };
}

/** Gives the function that takes a connection's bytes. That throws PROTOCOL_ERROR, after which the connection is of no use. */
export function messageParser(events: MessageEvents): (chunk: Buffer) => void {
  let waiting: Buffer[] = [];
  /** Bytes to wait for before looking again. */
  let missing = 0;

  /** Deals with the first unit, and gives its length. If more bytes are needed, gives that many negated. */
  function take(bytes: Buffer): number {
    if (bytes[0] === 0x0d || bytes[0] === 0x0a) return 1;
    if (bytes[0] === DOLLAR) {
      const length = bytes.length < 4 ? 4 : 4 + bytes.readUInt16BE(2);
      if (bytes.length < length) return bytes.length - length;
      events.packet(bytes.readUInt8(1), bytes.subarray(4, length));
      return length;
    }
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
    if (bytes.length < start + Number(stated)) return bytes.length - start - Number(stated);
    events.message({ ...head, body: bytes.subarray(start, start + Number(stated)) });
    return start + Number(stated);
  }

  return (chunk) => {
    waiting.push(chunk);
    if ((missing -= chunk.length) > 0) return;
    let rest = waiting.length > 1 ? Buffer.concat(waiting) : chunk;
    let taken = 0;
    while (rest.length > 0 && (taken = take(rest)) > 0) rest = rest.subarray(taken);
    waiting = rest.length > 0 ? [rest] : [];
    missing = Math.max(0, -taken);
  };
}
