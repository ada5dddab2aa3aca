// Sends bytes of a known length, or the range of it that is asked for.
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { HttpError } from './replies.js';

/** The first and the last byte. Several ranges at once, or a malformed one, get the whole file, as RFC 9110 allows. */
function rangeOf({ headers }: IncomingMessage, size: number, tag: string): [number, number] | undefined {
  const [, first = '', last = ''] = /^bytes=(\d{0,16})-(\d{0,16})$/i.exec(headers.range ?? '') ?? [];
  if (first + last === '' || (headers['if-range'] ?? tag) !== tag || (last && Number(first) > Number(last)))
    return undefined;
  const start = first ? Number(first) : Math.max(0, size - Number(last));
  if (start >= size) throw new HttpError(416, `The file has ${size} bytes.`, { 'Content-Range': `bytes */${size}` });
  return [start, first && last ? Math.min(Number(last), size - 1) : size - 1];
}

/** A header that offers a name to save under, whatever characters it has. */
export function disposition(kind: 'inline' | 'attachment', name: string): string {
  const encoded = encodeURIComponent(name).replace(/['()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16)}`);
  return `${kind}; filename="${name.replace(/[^\w.-]/g, '_')}"; filename*=UTF-8''${encoded}`;
}

export interface ResponseContent {
  readonly size: number;
  /** The ETag, which changes whenever the bytes do. */
  readonly tag: string;
  /** From `start` up to and including `last`. */
  read(start: number, last: number): AsyncIterable<Buffer>;
}

export async function sendContent(
  response: ServerResponse,
  content: ResponseContent,
  headers: OutgoingHttpHeaders,
): Promise<void> {
  const { size } = content;
  const tag = `"${content.tag}"`;
  const range = rangeOf(response.req, size, tag);
  const [start, last] = range ?? [0, size - 1];
  if (range) response.setHeader('Content-Range', `bytes ${start}-${last}/${size}`);
  response.writeHead(range ? 206 : 200, {
    ...headers,
    'Accept-Ranges': 'bytes',
    ETag: tag,
    'Content-Length': last - start + 1,
  });
  if (response.req.method === 'HEAD' || size === 0) return void response.end();
  // A client that leaves, or a disk that fails, ends the connection short of its length.
  await pipeline(content.read(start, last), response).catch(() => undefined);
}
