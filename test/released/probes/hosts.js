// What running hosts tell: `status` with its node ids, the answers of `ctl`, routes, metrics and ZeroMQ headers.
import { writeFileSync } from 'node:fs';
import { fetchStatus } from 'framewire';
import { expect } from 'vitest';
import { join } from '../../support/frames.js';
import { eventually, scratch } from '../../support/processes.js';
import { command, jsonOf, PATTERN, running, succeeded } from '../product.js';
import { shapeOf } from '../records.js';
import { firstMessage, PAYLOADS } from '../peers/zeromq.js';
import { metricsOf, routesOf } from './http.js';

const SOFTWARE = ['--backend', 'software'];

const GRAPH = {
  control: { path: 'control.sock' },
  nodes: {
    camera: { type: 'source', device: 'test', resolution: '64x32', format: 'NV12' },
    small: { type: 'transform', input: 'camera', resolution: '32x16', format: 'RGB' },
    video: { type: 'encode', input: 'camera', backend: 'software' },
    decoded: { type: 'decode', input: 'video', backend: 'software' },
    raw: { type: 'socket', input: 'small', path: 'raw.sock' },
    again: { type: 'socket', input: 'decoded', path: 'again.sock' },
    disk: { type: 'record', input: 'video', path: 'disk/%H%M%S.mp4', segment: '60s', clips: { before: '1s' } },
    web: { type: 'http', streams: { door: 'camera' }, port: 0 },
    wire: { type: 'zmq', input: 'camera', bind: 'ipc://wire.zmq' },
    old: { type: 'vsl', input: 'camera', path: 'old.sock' },
    own: { type: 'custom', input: 'camera', module: 'own.mjs' },
  },
};

const CUSTOM_NODE = `export default { takes: 'raw', open: () => ({ frame() {}, commands: { echo: (args) => args } }) };`;

/** Holds a frame until the test ends, so that the status has a consumer and a lease to tell of. */
const hold = async (socket) => (await join(socket)).next();

/** Some keys appear only once frames have passed through a node, so this waits for them in the `busy` ones. */
async function statusOf(socket, busy) {
  await eventually(async () => {
    const { nodes } = (await fetchStatus(socket)).details;
    const untimed = nodes.filter(({ id, latencyUs }) => busy.includes(id) && latencyUs === undefined);
    expect(
      untimed.map(({ id }) => id),
      'nodes with no latency',
    ).toEqual([]);
  });
  return shapeOf(await jsonOf(['status', socket, '-t', 0]));
}

async function stop(host) {
  host.signal('SIGTERM');
  await succeeded(host);
}

export async function stream() {
  const folder = scratch();
  const outputs = ['--http', 0, '--zmq', `ipc://${folder}/zmq`, '--vsl', 'vsl.sock'];
  const host = command(['stream', 'raw.sock', ...PATTERN, ...outputs], { folder });
  await running(host, `${folder}/raw.sock`);
  await hold(`${folder}/raw.sock`);
  const messages = await Promise.all(PAYLOADS.map((name) => firstMessage(`ipc://${folder}/zmq`, `camera/${name}`)));
  const status = await statusOf(`${folder}/raw.sock`, ['source', 'socket', 'meter', 'source.jpeg', 'source.h264']);
  await stop(host);
  const headers = messages.map(([topic, header]) => {
    const json = JSON.parse(header);
    return [topic, { ...shapeOf(json), format: json.format }];
  });
  return { status, zeromq: Object.fromEntries(headers) };
}

export async function streamEncoded() {
  const folder = scratch();
  const host = command(['stream', 'video.sock', ...PATTERN, '--encode', ...SOFTWARE], { folder });
  await running(host, `${folder}/video.sock`);
  await hold(`${folder}/video.sock`);
  const status = await statusOf(`${folder}/video.sock`, ['source', 'encode', 'socket', 'meter']);
  await stop(host);
  return { status };
}

export async function run() {
  const folder = scratch();
  writeFileSync(`${folder}/graph.json`, JSON.stringify(GRAPH));
  writeFileSync(`${folder}/own.mjs`, CUSTOM_NODE);
  const host = command(['run', 'graph.json'], { folder });
  const { origin } = new URL((await running(host, `${folder}/raw.sock`))('web').url);
  await Promise.all(['raw', 'again'].map((name) => hold(`${folder}/${name}.sock`)));
  const ask = async (words) => [
    words,
    shapeOf(await jsonOf(['ctl', 'control.sock', '-t', 0, ...words.split(' ')], { folder })),
  ];
  const answers = await Promise.all(['clip 60', 'bitrate 1M', 'keyframe', 'send echo {"a":1}', 'reload'].map(ask));
  const status = await statusOf(`${folder}/raw.sock`, [
    'camera',
    'small',
    'video',
    'decoded',
    'raw',
    'again',
    'disk',
    'own',
  ]);
  const routes = await routesOf(origin, 'door');
  const metrics = await metricsOf(origin);
  answers.push(await ask('record stop'));
  await stop(host);
  return { status, ctl: Object.fromEntries(answers), routes, metrics };
}
