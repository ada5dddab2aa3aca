// The listening socket, and what holds for every connection.
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { asError } from '../../base/errors.js';
import { isLoopback } from '../exposure.js';
import { listen } from '../listen.js';
import { Gate } from './gate.js';
import * as limits from './limits.js';
import { DEFAULT_HOST, DEFAULT_PORT, type HttpOptions } from './options.js';
import { sendError, statusOf } from './replies.js';
import type { RouteTable } from './route.js';
import { Routes } from './routes.js';
import { readSecrets, type Secrets } from './secrets.js';
import { overWebSocket, wantsWebSocket } from './websocket.js';
import type { HttpContext } from './context.js';

/** How long responses have to finish when the server closes. */
const CLOSING_MS = 200;

const POLICY =
  "default-src 'self'; media-src 'self' blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'self'";
const HEADERS = Object.entries({
  'Cache-Control': 'no-store',
  'Content-Security-Policy': POLICY,
  // The next two headers make the browser itself withhold a picture from a site that hid where its request came from.
  'Cross-Origin-Resource-Policy': 'same-origin',
  'X-Frame-Options': 'SAMEORIGIN',
  'Referrer-Policy': 'same-origin',
  'X-Content-Type-Options': 'nosniff',
});

function createListener({ tls }: Secrets): Server {
  const options = {
    maxHeaderSize: limits.MAX_HEADER_BYTES,
    headersTimeout: limits.TIMEOUT_MS,
    requestTimeout: limits.TIMEOUT_MS,
    // Each check wakes the event loop, even of a server that nobody uses.
    connectionsCheckingInterval: 2500,
    // This finds a viewer that vanished while there was nothing to send.
    keepAlive: true,
    keepAliveInitialDelay: limits.STALL_MS,
  };
  if (!tls) return createServer(options);
  return createSecureServer({ ...options, cert: tls.cert, key: tls.key, handshakeTimeout: limits.TIMEOUT_MS });
}

export class HttpServer {
  readonly #context: HttpContext;
  readonly #routes: Routes;
  readonly #listener: Server;
  readonly #sockets = new Set<Socket>();
  readonly #pipelined = new WeakMap<Socket, number>();
  #url = '';

  private constructor(context: HttpContext, routes: Routes, listener: Server) {
    this.#context = context;
    this.#routes = routes;
    this.#listener = listener;
    listener.timeout = limits.STALL_MS;
    listener.on('request', (request, response) => this.#queue(request, response));
    listener.on('connection', (socket: Socket) => {
      this.#sockets.add(socket);
      socket.once('close', () => this.#sockets.delete(socket));
    });
  }

  /** `options` have been checked. */
  static async open(
    context: HttpContext,
    streams: Record<string, string>,
    options: HttpOptions,
    more: RouteTable,
  ): Promise<HttpServer> {
    const { host = DEFAULT_HOST, port = DEFAULT_PORT, maxViewers = limits.VIEWERS.usual } = options;
    const secrets = await readSecrets(options);
    const gate = new Gate(options, secrets);
    const routes = new Routes(context, gate, streams, maxViewers);
    routes.add(more);
    await routes.loadPage();
    const listener = createListener(secrets);
    listener.maxConnections = maxViewers + limits.SPARE_CONNECTIONS;
    const server = new HttpServer(context, routes, listener);
    const { authority } = await listen(listener, 'HTTP', { host, port }, context.log);
    server.#url = `${secrets.tls ? 'https' : 'http'}://${authority}/`;

    if (!isLoopback(host) && !gate.locked) context.log.warn(`Anyone who can reach ${server.url} can watch.`);
    if (!isLoopback(host) && !secrets.tls && (secrets.watch ?? secrets.control)) {
      context.log.warn('Tokens and pictures cross the network unencrypted. A certificate and key turn on HTTPS.');
    }
    return server;
  }

  /** The page's address. */
  get url(): string {
    return this.#url;
  }

  get viewers(): number {
    return this.#routes.viewers;
  }

  setStreams(streams: Readonly<Record<string, string>>): void {
    this.#routes.setStreams(streams);
  }

  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.#listener.close(resolve));
    this.#routes.close();
    await Promise.race([closed, sleep(CLOSING_MS, undefined, { ref: false })]);
    for (const socket of this.#sockets) socket.destroy();
    await closed;
  }

  /** A request that came behind another waits for its turn. Until then Node would not say if its client left. */
  #queue(request: IncomingMessage, response: ServerResponse): void {
    const { socket } = request;
    if (response.socket) return void this.#answer(request, response);
    const count = (change: number): number => {
      this.#pipelined.set(socket, (this.#pipelined.get(socket) ?? 0) + change);
      return this.#pipelined.get(socket) ?? 0;
    };
    if (count(1) > limits.MAX_PIPELINED) socket.destroy();
    response.once('socket', () => {
      count(-1);
      queueMicrotask(() => void this.#answer(request, response));
    });
  }

  async #answer(request: IncomingMessage, plain: ServerResponse): Promise<void> {
    if (request.socket.destroyed) return;
    const response = wantsWebSocket(request) ? overWebSocket(request) : plain;
    if (!response) return;
    for (const [name, value] of HEADERS) response.setHeader(name, value);
    response.once('close', () => {
      if (response.headersSent) this.#routes.metrics.countResponse(response.statusCode);
    });
    try {
      await this.#routes.handle(request, response);
    } catch (error) {
      if (statusOf(error) === 500) this.#context.log.warn(`An HTTP request failed: ${asError(error).stack}`);
      sendError(response, error);
    }
  }
}
