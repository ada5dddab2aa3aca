// Requests to the server, and the shapes of its answers.
import { remembered } from './dom.js';

/**
 * @typedef {{ width: number, height: number, format: string }} Description
 * @typedef {{ name: string, pid: number, mode: string, hold: number, frames: number, skipped: number, revoked: number,
 *   held: { sequence: number, age_ms: number }[] }} Consumer
 * @typedef {{ id: string, type: string, input?: string, state: string, reason?: string, description?: Description,
 *   fps: number, latency_us?: number, dropped?: number, path?: string, bytes?: number, recording?: boolean,
 *   viewers?: number, consumers?: number, clients?: Consumer[] }} GraphNode
 * @typedef {{ name: string, node: string, prefix: string, state: string, reason?: string, camera?: string,
 *   recorder?: string }} Stream
 * @typedef {{ access: 'watch' | 'control', streams: Stream[], nodes: GraphNode[] }} Status
 * @typedef {number | string | boolean} Value
 * @typedef {{ name: string, type: string, min: number | string, max: number | string, step: number | string,
 *   default?: Value, value?: Value, menu?: { index: number, name: string }[], read_only: boolean,
 *   inactive: boolean }} Control
 */

/** It is sent in a header, never as a cookie, so a request that another site causes cannot carry it. */
export const token = remembered('sessionStorage', 'token');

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

/**
 * @param {string} route
 * @param {{ body?: object, signal?: AbortSignal, key?: string }} options A `body` makes it a POST.
 */
export async function request(route, { body, key = token.get(), signal = AbortSignal.timeout(15_000) } = {}) {
  const headers = new Headers(body && { 'Content-Type': 'application/json' });
  if (key) headers.set('Authorization', `Bearer ${key}`);
  // A page's address may have a password in it, which `fetch` refuses.
  const response = await fetch(new URL(route, location.origin + location.pathname), {
    ...(body && { method: 'POST', body: JSON.stringify(body) }),
    // Without credentials the browser shows no password dialog of its own.
    credentials: 'omit',
    cache: 'no-store',
    headers,
    signal,
  });
  if (response.ok) return response;
  /** @type {{ error?: string }} */
  const { error = `The server answered ${response.status}.` } = await response.json().catch(() => ({}));
  throw new Refusal(response.status, error);
}

/**
 * Not every browser can iterate over a body.
 * @param {Response} response
 */
export async function* chunksOf({ body }) {
  const reader = body?.getReader();
  for (let chunk; (chunk = (await reader?.read())?.value);) yield chunk;
}
