// The RTSP server: its ports, and which stream is at which path.
import { createServer, type Server } from 'node:net';
import { causeOf, FramewireError } from '../../base/errors.js';
import type { Reporter } from '../../base/reporter.js';
import { isLoopback } from '../exposure.js';
import { listen } from '../listen.js';
import { RtspConnection, type Site } from './connection.js';
import type { Login } from './digest.js';
import * as limits from './limits.js';
import type { Mount } from './mount.js';
import type { Totals } from './session.js';
import { bindPair, share } from './udp.js';

export interface RtspOptions {
  host: string;
  port: number;
  /** The even one of the two ports for UDP. */
  udpPort?: number;
  credentials: Login | undefined;
  /** Lets anyone watch where there is no password. */
  insecure?: boolean;
  maxClients?: number;
}

/** A stream's forms: as video, and as JPEG. */
export type Mounts = ReadonlyMap<string, { usual: Mount; mjpeg: Mount }>;

function find(mounts: Mounts, path: string): Mount | string {
  const parts = path.split('/').filter(Boolean);
  const spelt = (name: string): boolean =>
    [encodeURIComponent(name), Buffer.from(name).toString('latin1')].includes(
      parts[0]?.replace(/%[\da-f]{2}/gi, (escape) => escape.toUpperCase()) ?? '',
    );
  const name = parts.length === 0 ? [...mounts.keys()][0] : [...mounts.keys()].find(spelt);
  const forms = mounts.get(name ?? '');
  const mount =
    parts.length <= 1 ? forms?.usual : parts.length === 2 && parts[1] === 'mjpeg' ? forms?.mjpeg : undefined;
  return mount ?? `There is no such stream. Try one of these, alone or with /mjpeg: /${[...mounts.keys()].join(' /')}`;
}

export class RtspServer {
  readonly totals: Totals = { sent: 0, sentBytes: 0, skipped: 0 };
  /** With no path. */
  readonly url: string;
  readonly #listener: Server;
  readonly #udp: Site['udp'];
  readonly #connections = new Set<RtspConnection>();

  private constructor(listener: Server, url: string, udp: Site['udp'], mounts: Mounts, options: RtspOptions) {
    this.#listener = listener;
    this.url = url;
    this.#udp = udp;
    const { credentials, insecure = false, maxClients = limits.CLIENTS.usual } = options;
    const full = (): string | undefined =>
      this.clients < maxClients
        ? undefined
        : `The limit of clients, ${maxClients}, has been reached. Close one, or raise maxClients.`;
    const site = { credentials, insecure, udp, totals: this.totals, full, find: (path: string) => find(mounts, path) };
    listener.maxConnections = maxClients + limits.SPARE_CONNECTIONS;
    listener.removeAllListeners('connection').on('connection', (socket) => {
      const connection = new RtspConnection(socket, site);
      this.#connections.add(connection);
      socket.once('close', () => this.#connections.delete(connection));
    });
    udp[1].on('message', (bytes, { address, port }) => {
      for (const connection of this.#connections)
        if (connection.reportsFrom === `${address} ${port}`) connection.report(bytes);
    });
  }

  static async open(mounts: Mounts, options: RtspOptions, log: Reporter): Promise<RtspServer> {
    const listener = createServer(
      { noDelay: true, keepAlive: true, keepAliveInitialDelay: limits.SESSION_MS },
      (early) => early.destroy(),
    );
    const { address, authority } = await listen(listener, 'RTSP', options, log);
    const udp = await bindPair(address, options.udpPort).catch((cause: unknown) => {
      listener.close();
      const message = `Cannot have two UDP ports for RTSP from ${options.udpPort ?? 0}: ${causeOf(cause)}. Choose another udpPort.`;
      throw new FramewireError('NETWORK_UNUSABLE', message, { cause });
    });
    udp[0] = await share(udp[0]);
    if (!isLoopback(options.host) && !options.credentials)
      log.warn(`Anyone who can reach rtsp://${authority}/ can watch.`);
    return new RtspServer(listener, `rtsp://${authority}`, udp, mounts, options);
  }

  get clients(): number {
    return [...this.#connections].filter(({ session }) => session).length;
  }

  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.#listener.close(resolve));
    for (const connection of this.#connections) {
      connection.session?.pause();
      connection.close();
    }
    await closed;
    for (const socket of this.#udp) socket.close();
  }
}
