// Requests' bodies, and responses that are not streams.
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { asError, type ErrorCode, FramewireError } from '../../base/errors.js';
import { toJson } from '../../base/json.js';
import { forWatchers } from '../places.js';
import { MAX_BODY_BYTES } from './limits.js';

const STATUSES: Partial<Record<ErrorCode, number>> = {
  INVALID_ARGUMENT: 400,
  CONTROL_INVALID: 400,
  NO_CODEC: 501,
  NO_CONVERTER: 501,
  DEPENDENCY_MISSING: 501,
  FORMAT_UNSUPPORTED: 501,
};

/** A request that is refused. The message says why, and what to do. */
export class HttpError extends Error {
  constructor(
    readonly status: number,
    message: string,
    readonly headers: OutgoingHttpHeaders = {},
  ) {
    super(message);
  }
}

export const unavailable = (message: string): HttpError => new HttpError(503, message, { 'Retry-After': 1 });

export function send(response: ServerResponse, type: string, body: Buffer | string, status = 200): void {
  response.writeHead(status, { 'Content-Type': type, 'Content-Length': Buffer.byteLength(body) }).end(body);
}

export function sendJson(response: ServerResponse, value: object, status = 200): void {
  send(response, 'application/json', `${toJson(value)}\n`, status);
}

const trusted = new WeakSet<ServerResponse>();

/** Notes that a response goes to someone who may control, and so may learn of addresses and paths. */
export function trust(response: ServerResponse): void {
  trusted.add(response);
}

/** A status or a reason, as this response may have it. */
export function shownTo<T>(response: ServerResponse, value: T): T {
  return trusted.has(response) ? value : forWatchers(value);
}

export function statusOf(error: unknown): number {
  if (error instanceof HttpError) return error.status;
  return error instanceof FramewireError ? (STATUSES[error.code] ?? 503) : 500;
}

export function sendError(response: ServerResponse, error: unknown): void {
  if (response.headersSent) return void response.destroy();
  for (const [name, value] of Object.entries(error instanceof HttpError ? error.headers : {})) {
    if (value !== undefined) response.setHeader(name, value);
  }
  // A body that is refused is not read to its end.
  const { complete, headers } = response.req;
  if (!complete && (headers['content-length'] ?? headers['transfer-encoding'])) response.shouldKeepAlive = false;
  const status = statusOf(error);
  const { message } = asError(error);
  sendJson(response, { error: status < 500 ? message : shownTo(response, message) }, status);
}

export function readBody(request: IncomingMessage): Promise<string> {
  return new Promise((resolve, reject) => {
    const refuse = (): void => reject(new HttpError(413, `A request's body may be at most ${MAX_BODY_BYTES} bytes.`));
    if (Number(request.headers['content-length']) > MAX_BODY_BYTES) return refuse();
    const chunks: Buffer[] = [];
    let size = 0;
    request.on('data', (chunk: Buffer) => ((size += chunk.length) > MAX_BODY_BYTES ? refuse() : chunks.push(chunk)));
    request.on('end', () => resolve(Buffer.concat(chunks).toString()));
    request.on('error', () => reject(new HttpError(400, 'The request was cut short.')));
  });
}

/** `example` is a body to show in a refusal. No form can send this type, nor can another site without asking first. */
export async function readJson(request: IncomingMessage, example: string): Promise<Record<string, unknown>> {
  if (!/^application\/json *(;|$)/i.test(request.headers['content-type'] ?? '')) {
    throw new HttpError(415, `Send "Content-Type: application/json", and a body such as ${example}.`);
  }
  const text = await readBody(request);
  try {
    const value: unknown = JSON.parse(text);
    if (typeof value === 'object' && value !== null && !Array.isArray(value)) return value as Record<string, unknown>;
  } catch {
    // Refused below, with the rest.
  }
  throw new HttpError(400, `The body must be a JSON object, such as ${example}.`);
}
