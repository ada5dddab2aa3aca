// Requests to the server, and the shapes of its answers.
import { remembered } from './dom.js';
import { fetchOverSocket } from './socket.js';

/**
 * @typedef {{ width: number, height: number, format: string,
 *   pixel_aspect?: { numerator: number, denominator: number } }} Description
 * @typedef {{ name: string, pid: number, mode: string, hold: number, frames: number, skipped: number, revoked: number,
 *   held: { sequence: number, age_ms: number }[] }} Consumer
 * @typedef {{ id: string, type: string, input?: string, state: string, reason?: string, description?: Description,
 *   fps: number, latency_us?: number, dropped?: number, path?: string, bytes?: number, recording?: boolean,
 *   lost?: number, viewers?: number, consumers?: number, clients?: Consumer[] }} GraphNode
 * @typedef {{ name: string, node: string, prefix: string, state: string, reason?: string, camera?: string,
 *   recorder?: string, results?: string[], family?: string[] }} Stream
 * @typedef {{ access: 'watch' | 'control', has_control_token: boolean, recordings: boolean, ticket?: string,
 *   streams: Stream[], nodes: GraphNode[] }} Status
 * @typedef {number | string | boolean} Value
 * @typedef {{ name: string, type: string, min: number | string, max: number | string, step: number | string,
 *   default?: Value, value?: Value, menu?: { index: number, name: string }[], read_only: boolean,
 *   inactive: boolean }} Control
 */

/** The token is sent in a header, never as a cookie, so a request that another site causes cannot carry it. */
export const token = remembered('sessionStorage', 'token');

/** Stands in for the token where no header can be sent. Each status brings a fresh one. */
export const ticket = { value: '' };

/** @param {string} route */
export const linkTo = (route) =>
  ticket.value ? `${route}${route.includes('?') ? '&' : '?'}ticket=${ticket.value}` : route;

/**
 * A page's address may have a password in it, which `fetch` refuses.
 * @param {string} route
 */
const urlOf = (route) => new URL(route, location.origin + location.pathname);

/** An answer that is not a success. */
export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {Response} response */
async function checked(response) {
  if (response.ok) return response;
  /** @type {{ error?: string }} */
  const { error } = await response.json().catch(() => ({}));
  if (error === undefined && (response.status === 401 || response.type === 'opaqueredirect'))
    throw new Refusal(403, 'The login in front of Framewire has expired. Load the page again.');
  throw new Refusal(response.status, error ?? `The server answered ${response.status}.`);
}

/**
 * @param {string} route
 * @param {{ body?: object | string, method?: string, signal?: AbortSignal, timeout?: number, key?: string }} options
 * A `body` makes it a POST: of JSON, or if it is text, of SDP. With a `signal`, there is no `timeout` unless one is given.
 */
export async function request(
  route,
  { body, method = body && 'POST', key = token.get(), signal, timeout = signal ? 0 : 15_000 } = {},
) {
  const headers = new Headers(
    body ? { 'Content-Type': `application/${typeof body === 'string' ? 'sdp' : 'json'}` } : {},
  );
  // The server then asks for no password, for which the browser would show a dialog of its own.
  headers.set('X-Requested-With', 'Framewire');
  if (key) headers.set('X-Framewire-Token', key);
  const late = new AbortController();
  const abort = () => late.abort();
  if (timeout) signal?.addEventListener('abort', abort);
  if (timeout) setTimeout(() => (abort(), signal?.removeEventListener('abort', abort)), timeout);
  signal?.throwIfAborted();
  const response = await fetch(urlOf(route), {
    method,
    body: typeof body === 'object' ? JSON.stringify(body) : body,
    keepalive: method === 'DELETE',
    // A proxy's login needs its cookie or its password, and redirects to its own page when that has expired.
    credentials: 'same-origin',
    redirect: 'manual',
    cache: 'no-store',
    headers,
    signal: timeout ? late.signal : signal,
  }).catch((cause) => {
    signal?.throwIfAborted();
    throw new Error('Framewire does not answer. Check the network, and that it is running.', { cause });
  });
  return checked(response);
}

/**
 * A GET whose answer goes on for long.
 * @param {string} route
 * @param {AbortSignal} signal
 */
export async function requestStream(route, signal) {
  const response = await fetchOverSocket(urlOf(linkTo(route)), signal);
  // A ticket ends with its server, and a proxy may hide from the server that a socket is this page's.
  return response && response.status !== 401 && response.status !== 403
    ? checked(response)
    : request(route, { signal });
}

/**
 * Not every browser can iterate over a body.
 * @param {Response} response
 */
export async function* chunksOf({ body }) {
  const reader = body?.getReader();
  for (let chunk; (chunk = (await reader?.read())?.value);) yield chunk;
}
