// Servers and clients for the HTTP tests.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { buffer } from 'node:stream/consumers';
import { defineNode, Graph } from 'framewire/graph';
import { onTestFinished } from 'vitest';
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

export const PATTERN = { type: 'source', device: 'test', resolution: '320x180' };

/**
 * Runs a configuration's nodes in this process, with a server for `camera`.
 * A node may bring its `definition`, and the `pattern` that feeds it.
 */
export async function serveGraph(given, options) {
  const [nodes, modules] = [{}, {}];
  for (const [id, { definition, pattern, ...node }] of Object.entries(given)) {
    const input = pattern && `${id}-pattern`;
    if (pattern) nodes[input] = pattern;
    if (definition) modules[id] = definition;
    nodes[id] = definition ? { type: 'custom', module: id, ...(pattern && { input }) } : node;
  }
  const web = { type: 'http', port: 0, ...(!options?.streams && { input: 'camera' }), ...options };
  const graph = await Graph.open({ nodes: { ...nodes, web } }, { modules, socketDir: scratch() });
  onTestFinished(() => graph.close());
  void graph.run();
  return { graph, web, url: graph.status().find(({ id }) => id === 'web').url };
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

/** The test pattern as a camera that has controls. */
export function mockCamera(settings) {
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
  return {
    pattern: { ...PATTERN, ...settings },
    definition: defineNode({
      takes: 'raw',
      gives: true,
      open: ({ input, emit }) => ({ description: input, commands, frame: emit }),
    }),
    value: (name) => controls.find((one) => one.name === name).value,
  };
}
