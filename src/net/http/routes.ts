// Every route. Each is served at the root, and under the prefix of each stream.
import { readdir, readFile } from 'node:fs/promises';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { extname } from 'node:path';
import { present } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { Broadcast } from './broadcast.js';
import type { Gate } from './gate.js';
import { Metrics } from './metrics.js';
import { HttpError, readJson, send, sendJson, unavailable } from './replies.js';
import { family, lineage, type NodeFigures, type Station, troubleOf } from './station.js';

const PAGE_FOLDER = new URL('../../../web/', import.meta.url);
const PAGE_TYPES: Partial<Record<string, string>> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.svg': 'image/svg+xml',
};

export interface Stream {
  readonly name: string;
  readonly node: string;
  readonly jpeg: Broadcast;
  readonly video: Broadcast;
}

interface Call {
  request: IncomingMessage;
  response: ServerResponse;
  query: URLSearchParams;
  /** The one that the prefix names, or else the first. */
  stream: Stream;
  prefixed: boolean;
}

type Handler = (call: Call) => Promise<void> | void;

/** A POST always needs the right to control. A GET needs the right to watch, unless the route is `open`. */
interface Route {
  /** `linkable` is open, and other sites may link to it. */
  access?: 'open' | 'linkable';
  get: Handler;
  post?: Handler;
}

/** The node that takes a stream's camera controls, and the recorder nearest to the stream. */
function operatorsOf(nodes: readonly NodeFigures[], { node }: Stream): { camera?: string; recorder?: string } {
  const line = lineage(nodes, node);
  const recorders = nodes.filter(({ commands }) => commands.includes('record'));
  const nearest = line.flatMap((ancestor) => recorders.filter(({ id }) => lineage(nodes, id).includes(ancestor)));
  return { camera: line.findLast(({ commands }) => commands.includes('set'))?.id, recorder: nearest[0]?.id };
}

export class Routes {
  readonly metrics: Metrics;
  readonly #station: Station;
  readonly #gate: Gate;
  readonly #streams: Stream[];
  readonly #maxViewers: number;

  readonly #routes = new Map<string, Route>([
    ['snapshot.jpg', { get: (call) => this.#watch(call, call.stream.jpeg, 'snapshot') }],
    ['stream.mjpg', { get: (call) => this.#watch(call, call.stream.jpeg, 'stream') }],
    ['stream.mp4', { get: (call) => this.#watch(call, call.stream.video, 'stream') }],
    ['status', { get: (call) => this.#status(call) }],
    ['healthz', { access: 'open', get: (call) => this.#health(call) }],
    ['metrics', { get: (call) => this.#metrics(call) }],
    ['controls', { get: (call) => this.#controls(call), post: (call) => this.#setControls(call) }],
    ['record', { get: (call) => this.#recording(call), post: (call) => this.#record(call) }],
  ]);

  constructor(station: Station, gate: Gate, streams: Readonly<Record<string, string>>, maxViewers: number) {
    this.#station = station;
    this.#gate = gate;
    this.#maxViewers = maxViewers;
    this.metrics = new Metrics(station);
    this.#streams = Object.entries(streams).map(([name, id]) => ({
      name,
      get node() {
        return station.resolve(id);
      },
      jpeg: new Broadcast(station, id, 'jpeg'),
      video: new Broadcast(station, id, 'video'),
    }));
  }

  get viewers(): number {
    return this.#streams.reduce((total, { jpeg, video }) => total + jpeg.viewers + video.viewers, 0);
  }

  /** The page's files are read once, so no request ever names a file. They hold nothing about the camera. */
  async loadPage(): Promise<void> {
    for (const file of await readdir(PAGE_FOLDER)) {
      const type = PAGE_TYPES[extname(file)];
      if (!type) continue;
      const bytes = await readFile(new URL(file, PAGE_FOLDER));
      const get: Handler = ({ response }) => send(response, type, bytes);
      if (file === 'index.html') this.#routes.set('', { access: 'linkable', get });
      else this.#routes.set(file, { access: 'open', get });
    }
  }

  async handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    this.#gate.checkHost(request);
    const [, prefix, name = '?', search] = /^\/(?:([^/?]+)\/)?([^/?]*)(?:\?(.*))?$/.exec(request.url ?? '') ?? [];
    const [route, query] = [this.#routes.get(name), new URLSearchParams(search)];
    const stream = this.#streams.find((candidate) => candidate.name === (prefix ?? candidate.name));
    if (!route && prefix === undefined && this.#streams.some((candidate) => candidate.name === name)) {
      return void response.writeHead(308, { Location: `${name}/`, 'Content-Length': 0 }).end();
    }
    if (route?.access !== 'linkable') this.#gate.checkSite(request);
    if (!route?.access || !stream) this.#gate.checkWatch(request, query);
    if (!route || !stream) {
      const prefixes = this.#streams.map((other) => `/${other.name}/`).join(' ');
      const hint = `Try / /snapshot.jpg /stream.mjpg /stream.mp4 or /status, alone or under: ${prefixes}`;
      throw new HttpError(404, `There is nothing at ${quote(request.url?.replace(/\?.*/, ''))}. ${hint}`);
    }
    const call = { request, response, query, stream, prefixed: prefix !== undefined };
    if (request.method === 'GET' || request.method === 'HEAD') return route.get(call);
    if (request.method !== 'POST' || !route.post) {
      const allowed = route.post ? 'GET, HEAD, POST' : 'GET, HEAD';
      throw new HttpError(405, `/${name} takes ${allowed}.`, { Allow: allowed });
    }
    await this.#gate.checkControl(request, query);
    return route.post(call);
  }

  close(): void {
    const error = unavailable('The server is closing.');
    for (const { jpeg, video } of this.#streams) for (const broadcast of [jpeg, video]) broadcast.end(error);
  }

  /** Under a prefix, only that stream and the nodes of its source. */
  #scope({ stream, prefixed }: Call): { nodes: NodeFigures[]; streams: Stream[] } {
    const nodes = this.#station.nodes();
    return prefixed ? { nodes: family(nodes, stream.node), streams: [stream] } : { nodes, streams: this.#streams };
  }

  #watch({ response }: Call, broadcast: Broadcast, kind: 'stream' | 'snapshot'): void {
    if (this.viewers >= this.#maxViewers) {
      const remedy = 'Close one, or raise --http-max-viewers ("maxViewers" in a configuration).';
      throw unavailable(`The limit of viewers, ${this.#maxViewers}, has been reached. ${remedy}`);
    }
    broadcast.add(response, kind);
  }

  async #status(call: Call): Promise<void> {
    const access = (await this.#gate.mayControl(call.request, call.query)) ? 'control' : 'watch';
    const { nodes, streams } = this.#scope(call);
    const describe = (stream: Stream): object => {
      const { name, node, jpeg, video } = stream;
      return {
        ...{ name, node, prefix: call.prefixed ? '' : `${name}/`, state: 'running', ...troubleOf(nodes, node) },
        ...{ ...operatorsOf(nodes, stream), viewers: { jpeg: jpeg.viewers, video: video.viewers } },
      };
    };
    const uptimeMs = Math.round(1000 * process.uptime());
    sendJson(call.response, { pid: process.pid, uptimeMs, access, streams: streams.map(describe), nodes });
  }

  #health(call: Call): void {
    const { nodes, streams } = this.#scope(call);
    const lost = streams.map(({ node }) => troubleOf(nodes, node)).find(Boolean);
    const state = (lost ?? nodes.find((node) => node.state === 'failed' || node.state === 'lost'))?.state;
    send(call.response, 'text/plain; charset=utf-8', `${state ?? 'ok'}\n`, state ? 503 : 200);
  }

  #metrics(call: Call): void {
    const { nodes, streams } = this.#scope(call);
    send(call.response, 'text/plain; version=0.0.4; charset=utf-8', this.metrics.render(nodes, streams));
  }

  /** A camera that has failed to open lists no commands, which does not mean that it has no controls. */
  #camera(stream: Stream): string | undefined {
    const nodes = this.#station.nodes();
    const [{ camera }, trouble] = [operatorsOf(nodes, stream), troubleOf(nodes, stream.node)];
    if (!camera && trouble) throw unavailable(trouble.reason);
    return camera;
  }

  async #controls({ response, stream }: Call): Promise<void> {
    const node = this.#camera(stream);
    sendJson(response, node ? await this.#station.command({ node, command: 'controls' }) : { controls: [] });
  }

  async #setControls({ request, response, stream }: Call): Promise<void> {
    const controls = await readJson(request, '{"brightness": 140}');
    const node = this.#camera(stream);
    if (!node) throw new HttpError(404, `The stream ${stream.name} has no camera, so it has no controls.`);
    sendJson(response, await this.#station.command({ node, command: 'set', args: { controls } }));
  }

  #recorder(stream: Stream): NodeFigures {
    const nodes = this.#station.nodes();
    const { recorder } = operatorsOf(nodes, stream);
    if (recorder) return present(nodes.find(({ id }) => id === recorder));
    throw new HttpError(404, `The stream ${stream.name} has no record node. Add one, or save /stream.mp4.`);
  }

  #recording({ response, stream }: Call): void {
    const { recording, path } = this.#recorder(stream);
    sendJson(response, { recording, file: path });
  }

  async #record({ request, response, stream }: Call): Promise<void> {
    const { on } = await readJson(request, '{"on": true}');
    if (typeof on !== 'boolean') throw new HttpError(400, 'The body must be {"on": true} or {"on": false}.');
    const node = this.#recorder(stream).id;
    sendJson(response, await this.#station.command({ node, command: 'record', args: { on } }));
  }
}
