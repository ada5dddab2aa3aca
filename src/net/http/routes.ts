// Every route. Each is served at the root, and under the prefix of each stream.
import { readdir, readFile } from 'node:fs/promises';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { extname } from 'node:path';
import { assertDefined } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { Broadcast, type ServedStream } from './broadcast.js';
import type { Gate } from './gate.js';
import { Metrics } from './metrics.js';
import { HttpError, readJson, send, sendJson, unavailable } from './replies.js';
import { family, lineage, type NodeFigures, type HttpContext, troubleOf } from './context.js';

const PAGE_FOLDER = new URL('../../../web/', import.meta.url);
const PAGE_TYPES: Partial<Record<string, string>> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.svg': 'image/svg+xml',
};

interface Call {
  request: IncomingMessage;
  response: ServerResponse;
  query: URLSearchParams;
  /** The one that the prefix names, or else the first. */
  stream: ServedStream;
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
function operatorsOf(nodes: readonly NodeFigures[], { node }: ServedStream): { camera?: string; recorder?: string } {
  const line = lineage(nodes, node);
  const recorders = nodes.filter(({ commands }) => commands.includes('record'));
  const nearest = line.flatMap((ancestor) => recorders.filter(({ id }) => lineage(nodes, id).includes(ancestor)));
  return { camera: line.findLast(({ commands }) => commands.includes('set'))?.id, recorder: nearest[0]?.id };
}

function endAll(streams: readonly ServedStream[], why: string): void {
  for (const { jpeg, video } of streams) for (const broadcast of [jpeg, video]) broadcast.end(unavailable(why));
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

  constructor(context: HttpContext, gate: Gate, streams: Readonly<Record<string, string>>, maxViewers: number) {
    this.#context = context;
    this.#gate = gate;
    this.#maxViewers = maxViewers;
    this.metrics = new Metrics(context);
    this.setStreams(streams);
  }

  /** The viewers of a stream that stays as it is are not disturbed. */
  setStreams(streams: Readonly<Record<string, string>>): void {
    const [context, old] = [this.#context, this.#streams];
    const make = (name: string, id: string): ServedStream => ({
      name,
      id,
      get node() {
        return context.resolve(id);
      },
      jpeg: new Broadcast(context, id, 'jpeg'),
      video: new Broadcast(context, id, 'video'),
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
    const stream = this.#streams.find((candidate) => prefix === undefined || spells(prefix, candidate.name));
    if (!route && prefix === undefined && this.#streams.some((candidate) => spells(name, candidate.name))) {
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
    endAll(this.#streams, 'The server is closing.');
  }

  /** Under a prefix, only that stream and the nodes of its source. */
  #scope({ stream, prefixed }: Call): { nodes: NodeFigures[]; streams: ServedStream[] } {
    const nodes = this.#context.nodes();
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
    const describe = (stream: ServedStream): object => {
      const { name, node, jpeg, video } = stream;
      return {
        ...{
          name,
          node,
          prefix: call.prefixed ? '' : `${encodeURIComponent(name)}/`,
          state: 'running',
          ...troubleOf(nodes, node),
        },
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
  #camera(stream: ServedStream): string | undefined {
    const nodes = this.#context.nodes();
    const [{ camera }, trouble] = [operatorsOf(nodes, stream), troubleOf(nodes, stream.node)];
    if (!camera && trouble) throw unavailable(trouble.reason);
    return camera;
  }

  async #controls({ response, stream }: Call): Promise<void> {
    const node = this.#camera(stream);
    sendJson(response, node ? await this.#context.command({ node, command: 'controls' }) : { controls: [] });
  }

  async #setControls({ request, response, stream }: Call): Promise<void> {
    const controls = await readJson(request, '{"brightness": 140}');
    const node = this.#camera(stream);
    if (!node) throw new HttpError(404, `The stream ${stream.name} has no camera, so it has no controls.`);
    sendJson(response, await this.#context.command({ node, command: 'set', args: { controls } }));
  }

  #recorder(stream: ServedStream): NodeFigures {
    const nodes = this.#context.nodes();
    const { recorder } = operatorsOf(nodes, stream);
    if (recorder) return assertDefined(nodes.find(({ id }) => id === recorder));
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
    sendJson(response, await this.#context.command({ node, command: 'record', args: { on } }));
  }
}
