// Every route. Each is served at the root, and under the prefix of each stream.
import { readdir, readFile } from 'node:fs/promises';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { extname } from 'node:path';
import { assertDefined } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { Feed } from '../feed.js';
import { withoutBFrames } from '../webrtc/b-frames.js';
import { Broadcast, type ServedStream } from './broadcast.js';
import type { Gate } from './gate.js';
import { Metrics } from './metrics.js';
import { operatorRoutes, recordersOf } from './operators.js';
import type { Call, Handler, Route, RouteTable } from './route.js';
import { HttpError, send, sendJson, shownTo, trust, unavailable } from './replies.js';
import type { HttpContext, NodeFigures } from './context.js';

const PAGE_FOLDER = new URL('../../../web/', import.meta.url);
const PAGE_TYPES: Partial<Record<string, string>> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.svg': 'image/svg+xml',
};

const METHODS = { GET: 'get', HEAD: 'get', POST: 'post', DELETE: 'delete', OPTIONS: 'options' } as const;

function endAll(streams: readonly ServedStream[], why: string): void {
  for (const { jpeg, video, h264 } of streams)
    for (const broadcast of [jpeg, video, h264]) broadcast.end(unavailable(why));
}

/** Whether a part of a URL is this name. Clients differ in the case of their escapes. */
function spells(part: string, name: string): boolean {
  return part.replace(/%[\da-f]{2}/gi, (escape) => escape.toUpperCase()) === encodeURIComponent(name);
}

export class Routes {
  readonly metrics: Metrics;
  readonly #context: HttpContext;
  readonly #gate: Gate;
  #streams: ServedStream[] = [];
  readonly #maxViewers: number;
  /** Viewers that no broadcast counts. */
  #otherViewers = 0;

  readonly #routes = new Map<string, Route>([
    ['snapshot.jpg', { get: (call) => this.#watch(call, call.stream.jpeg, 'snapshot') }],
    ['stream.mjpg', { get: (call) => this.#watch(call, call.stream.jpeg, 'stream') }],
    ['stream.mp4', { get: (call) => this.#watch(call, call.stream.video, 'stream') }],
    ['status', { get: (call) => this.#status(call) }],
    ['healthz', { access: 'open', get: (call) => this.#health(call) }],
    ['metrics', { get: (call) => this.#metrics(call) }],
  ]);

  constructor(context: HttpContext, gate: Gate, streams: Readonly<Record<string, string>>, maxViewers: number) {
    this.#context = context;
    this.#gate = gate;
    this.#maxViewers = maxViewers;
    this.metrics = new Metrics(context);
    this.add(operatorRoutes(context));
    this.setStreams(streams);
  }

  add(routes: RouteTable): void {
    for (const [name, route] of Object.entries(routes)) this.#routes.set(name, route);
  }

  /** The viewers of a stream that stays as it is are not disturbed. */
  setStreams(streams: Readonly<Record<string, string>>): void {
    const context = this.#context;
    const old = this.#streams;
    const make = (name: string, id: string): ServedStream => ({
      name,
      id,
      get node() {
        return context.resolve(id);
      },
      jpeg: new Broadcast(context, id, 'jpeg'),
      video: new Broadcast(context, id, 'video'),
      h264: new Feed(
        (sink) => context.subscribe(id, sink, 'h264'),
        () => withoutBFrames,
      ),
    });
    this.#streams = Object.entries(streams).map(
      ([name, id]) => old.find((each) => each.name === name && each.id === id) ?? make(name, id),
    );
    endAll(
      old.filter((stream) => !this.#streams.includes(stream)),
      'The stream has been reconfigured.',
    );
  }

  get viewers(): number {
    return this.#streams.reduce((total, { jpeg, video }) => total + jpeg.viewers + video.viewers, this.#otherViewers);
  }

  /** The page's files are read once, so no request ever names a file. They hold nothing about the camera. */
  async loadPage(): Promise<void> {
    for (const file of await readdir(PAGE_FOLDER)) {
      const type = PAGE_TYPES[extname(file)];
      if (!type) continue;
      const bytes = await readFile(new URL(file, PAGE_FOLDER));
      const get: Handler = ({ response }) => send(response, type, bytes);
      this.#routes.set(file === 'index.html' ? '' : file, { access: 'linkable', get });
    }
  }

  async handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    this.#gate.checkHost(request);
    const [, path = '?', search] = /^\/([^?]*)(?:\?(.*))?$/.exec(request.url ?? '') ?? [];
    const query = new URLSearchParams(search);
    const streams = this.#streams;
    const [first = ''] = path.split('/');
    const named = streams.find((candidate) => spells(first, candidate.name));
    const under = named && path !== first ? this.#find(path.slice(first.length + 1)) : undefined;
    const { route, rest = '' } = under ?? this.#find(path) ?? {};
    if (named && path === first && (route?.yields ?? !route)) {
      return void response.writeHead(308, { Location: `${first}/`, 'Content-Length': 0 }).end();
    }
    if (route?.access !== 'linkable') this.#gate.checkSite(request);
    if (route?.access !== 'linkable' && route?.access !== 'open') {
      await this.#gate.checkWatch(request, query);
      if (await this.#gate.mayControl(request, query)) trust(response);
    }
    if (!route) {
      const prefixes = streams.map((other) => `/${other.name}/`).join(' ');
      const hint = `Try / /snapshot.jpg /stream.mjpg /stream.mp4 or /status, alone or under: ${prefixes}`;
      throw new HttpError(404, `There is nothing at ${quote(request.url?.replace(/\?.*/, ''))}. ${hint}`);
    }
    const methods = Object.entries(METHODS).filter(([, key]) => route[key]);
    const [, key] = methods.find(([method]) => method === request.method) ?? [];
    if (!key) {
      const allowed = methods.map(([method]) => method).join(', ');
      throw new HttpError(405, `${quote(`/${path}`).slice(1, -1)} takes ${allowed}.`, { Allow: allowed });
    }
    if (route.access === 'recordings') await this.#gate.checkRecordings(request, query);
    else if (key !== 'get' && route.access !== 'watch') await this.#gate.checkControl(request, query);
    // A client that has left meanwhile would never be seen to close.
    if (request.socket.destroyed) return;
    const stream = assertDefined(under ? named : streams[0]);
    return route[key]?.({
      request,
      response,
      query,
      stream,
      streams,
      prefixed: under !== undefined,
      rest,
      admit: () => this.#admit(request),
    });
  }

  close(): void {
    endAll(this.#streams, 'The server is closing.');
  }

  /** Under a prefix, only that stream and the nodes of its source. */
  #scope({ stream, prefixed }: Call): { nodes: NodeFigures[]; streams: ServedStream[] } {
    const nodes = this.#context.nodes();
    if (!prefixed) return { nodes, streams: this.#streams };
    const family = this.#context.topology().family(stream.node);
    return { nodes: nodes.filter(({ id }) => family.some((node) => node.id === id)), streams: [stream] };
  }

  #find(path: string): { route: Route; rest: string } | undefined {
    const folder = path.slice(0, path.indexOf('/') + 1);
    const route = this.#routes.get(folder || path);
    return route && { route, rest: folder ? path.slice(folder.length) : '' };
  }

  readonly #admit = ({ socket }: IncomingMessage): (() => void) => {
    // A route may have been loading since the request came.
    if (socket.destroyed) throw unavailable('The client has gone.');
    if (this.viewers >= this.#maxViewers) {
      const remedy = 'Close one, or raise --http-max-viewers ("maxViewers" in a configuration).';
      throw unavailable(`The limit of viewers, ${this.#maxViewers}, has been reached. ${remedy}`);
    }
    this.#otherViewers++;
    return () => {
      this.#otherViewers--;
    };
  };

  #watch({ response, admit }: Call, broadcast: Broadcast, kind: 'stream' | 'snapshot'): void {
    // A broadcast counts its own.
    admit()();
    broadcast.add(response, kind);
  }

  async #status(call: Call): Promise<void> {
    const access = (await this.#gate.mayControl(call.request, call.query)) ? 'control' : 'watch';
    const { nodes, streams } = this.#scope(call);
    const topology = this.#context.topology();
    const describe = (stream: ServedStream): object => {
      const { name, node, jpeg, video } = stream;
      return {
        name,
        node,
        prefix: call.prefixed ? '' : `${encodeURIComponent(name)}/`,
        state: 'running',
        ...topology.troubleOf(node),
        camera: topology.cameraOf(node),
        recorder: recordersOf(topology, stream, this.#streams)[0]?.id,
        results: topology.resultsOf(node),
        family: topology.family(node).map(({ id }) => id),
        viewers: { jpeg: jpeg.viewers, video: video.viewers },
      };
    };
    const uptimeMs = Math.round(1000 * process.uptime());
    const ticket = this.#gate.ticketFor(call.request, call.query);
    const recordings = await this.#gate.maySeeRecordings(call.request, call.query);
    sendJson(call.response, {
      pid: process.pid,
      uptimeMs,
      access,
      hasControlToken: this.#gate.hasControlToken,
      recordings,
      ticket,
      streams: shownTo(call.response, streams.map(describe)),
      nodes: shownTo(call.response, nodes),
    });
  }

  async #health(call: Call): Promise<void> {
    const { request, response, query } = call;
    const { nodes, streams } = this.#scope(call);
    const topology = this.#context.topology();
    const unwell = nodes.filter(({ state }) => state === 'failed' || state === 'lost');
    const state = (streams.map(({ node }) => topology.troubleOf(node)).find(Boolean) ?? unwell[0])?.state;
    // Anybody may ask how it is. Only those who may watch learn why.
    const mayWatch =
      state !== undefined &&
      (await this.#gate.checkWatch(request, query).then(
        () => true,
        () => false,
      ));
    if (mayWatch && (await this.#gate.mayControl(request, query))) trust(response);
    const reasons = mayWatch ? shownTo(response, unwell).map(({ id, reason }) => `${id}: ${reason}\n`) : [];
    send(response, 'text/plain; charset=utf-8', `${state ?? 'ok'}\n${reasons.join('')}`, state ? 503 : 200);
  }

  #metrics(call: Call): void {
    const { nodes, streams } = this.#scope(call);
    send(call.response, 'text/plain; version=0.0.4; charset=utf-8', this.metrics.render(nodes, streams));
  }
}
