// Servers and clients for the HTTP tests.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { Graph } from '../../dist/pipeline/graph.js';
import { httpNode } from '../../dist/pipeline/http-node.js';
import { sourceNode } from '../../dist/pipeline/source-node.js';
import { scratch, startHost } from '../support/processes.js';

export const SMALL = ['-d', 'test', '-r', '320x180'];
export const WATCH = 'watch-0123456789+abc/=';
export const CONTROL = 'control-0123456789abc';

export function fileWith(text, name = 'file') {
  const path = `${scratch()}/${name}`;
  writeFileSync(path, text);
  return path;
}

/** Starts `framewire stream` with a server on a free port. */
export async function serve(args = SMALL, options = {}) {
  const host = await startHost([...(args.includes('--http') ? [] : ['--http', 0]), ...args], options);
  const [, url] = await host.says(/live page is at (\S+)/);
  return Object.assign(host, { url, port: Number(new URL(url).port) });
}

/** Resolves to the response, with its body unread. Unlike `fetch`, it sends any header as it is given. */
export async function open(url, { body, ...options } = {}) {
  const request = (url.startsWith('https') ? https : http).request(url, { agent: false, ...options });
  onTestFinished(() => request.destroy());
  const [response] = await once(request.end(body), 'response');
  request.on('error', () => undefined);
  return response.on('error', () => undefined);
}

export async function get(url, options) {
  const response = await open(url, options);
  const bytes = await buffer(response);
  const json = response.headers['content-type'] === 'application/json' && bytes.length > 0;
  const text = bytes.toString();
  return { status: response.statusCode, headers: response.headers, bytes, text, json: json && JSON.parse(text) };
}

export const bearer = (token) => ({ headers: { authorization: `Bearer ${token}` } });

export function post(url, value, { headers, ...options } = {}) {
  const body = typeof value === 'string' ? value : JSON.stringify(value);
  return get(url, { method: 'POST', body, headers: { 'content-type': 'application/json', ...headers }, ...options });
}

export const statusOf = async (url, options) => (await get(`${url}status`, options)).json;

/** One series of /metrics, by its name and labels as they are written. */
export async function metric(url, series) {
  const line = (await get(`${url}metrics`)).text.split('\n').find((text) => text.startsWith(`${series} `));
  return Number(line?.split(' ').at(-1));
}

/** Runs a graph in this process. Its last node is a server. */
export async function serveGraph(specs, options, graphOptions) {
  const server = {
    id: 'web',
    key: 'web',
    input: options?.streams ? undefined : specs[0].id,
    ...httpNode({ port: 0, ...options }),
  };
  const log = { info: () => undefined, warn: () => undefined };
  const graph = await Graph.open([...specs, server], log, graphOptions);
  const stop = new AbortController();
  const running = graph.run(stop.signal);
  const close = () => (stop.abort(), running);
  onTestFinished(close);
  return { graph, server, close, url: graph.status().find(({ id }) => id === 'web').url };
}

const control = (name, type, rest) => ({
  name,
  type,
  min: 0,
  max: 1,
  step: 1,
  readOnly: false,
  inactive: false,
  ...rest,
});
const menuOf = (...names) => names.map((name, index) => ({ index, name }));

/** The test pattern as a camera that has controls, and that can be unplugged. */
export function mockCamera(id = 'camera', picture = {}) {
  const controls = [
    control('brightness', 'integer', { max: 255, default: 128, value: 128 }),
    control('auto_gain', 'boolean', { default: true, value: true }),
    control('gain', 'integer', { max: 100, default: 10, value: 10, inactive: true }),
    control('power_line', 'menu', { default: 'Off', value: 'Off', menu: menuOf('Off', '50 Hz', '<b>60</b> Hz') }),
    control('refocus', 'button'),
  ];
  const commands = {
    controls: () => ({ controls }),
    set({ controls: changes }) {
      const changed = controls.filter(({ name }) => name in changes);
      for (const one of changed) one.value = one.type === 'integer' ? Number(changes[one.name]) : changes[one.name];
      controls[2].inactive = controls[1].value;
      return { controls: changed };
    },
  };
  let [output, plugged, last] = [undefined, true, undefined];
  return {
    id,
    type: 'source',
    async open(context) {
      output = context.output;
      const frame = (given) => {
        if (!plugged) return;
        last = given.sequence;
        output.frame(given);
      };
      const source = sourceNode({ device: 'test', width: 320, height: 180, ...picture });
      return Object.assign(await source.open({ ...context, output: { ...output, frame } }), { commands });
    },
    value: (name) => controls.find((one) => one.name === name).value,
    sequence: () => last,
    unplug(reason) {
      plugged = false;
      output.lost(reason);
    },
    plug: () => (plugged = true),
  };
}
