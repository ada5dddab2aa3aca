// Writes samples/VERSION/ with the checkout as it is built.
import { execFileSync } from 'node:child_process';
import { copyFileSync, cpSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { connect, fetchStatus, sendCommand } from 'framewire';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { eventually, ROOT, scratch } from '../../support/processes.js';
import { ask, consume, echoingDaemon, replay, REQUESTS, smallHost } from '../conversations.js';
import { documentOf, toSample, withDocument } from '../messages.js';
import { firstMessage, PAYLOADS } from '../peers/zeromq.js';
import { PROFILES } from '../probes/configuration.js';
import { MARKER_FILES, meaningsOf } from '../marker-files.js';
import { checked, command, manifestOf, PATTERN, running, succeeded } from '../product.js';
import { SAMPLES } from '../records.js';
import { writeYaml } from './write.js';

const FOLDER = `${SAMPLES}/${process.env.RELEASE_NAME ?? manifestOf().version}`;

beforeAll(() => {
  const commit = execFileSync('git', ['rev-parse', `${process.env.RELEASE ?? 'HEAD'}^{commit}`], { cwd: ROOT });
  rmSync(FOLDER, { recursive: true, force: true });
  mkdirSync(`${FOLDER}/config`, { recursive: true });
  writeFileSync(`${FOLDER}/commit`, commit);
});

test('configurations', async () => {
  const meanings = {};
  for (const name of PROFILES) {
    const folder = scratch();
    for (const to of [folder, `${FOLDER}/config`]) copyFileSync(`${ROOT}config/${name}.json`, `${to}/${name}.json`);
    meanings[`${name}.json`] = await checked(`${name}.json`, folder);
  }
  await writeYaml(`${FOLDER}/config.yaml`, meanings);
});

test('keys', async () => {
  for (const name of ['camera', 'viewer']) await succeeded(command(['keygen', `${FOLDER}/${name}`]));
});

test.for(['mp4', 'h264'])('a segment in %s', async (extension) => {
  const folder = scratch();
  const args = ['record', `%Y%m%d-%H%M%S.${extension}`, ...PATTERN, '-f', 5, '--segment', 60, '--backend', 'software'];
  await succeeded(command(args, { folder }));
  const name = readdirSync(folder).find((file) => file.endsWith(extension));
  copyFileSync(`${folder}/${name}`, `${FOLDER}/segment.${extension}`);
});

test('a clip', async () => {
  const folder = scratch();
  const nodes = { camera: { device: 'test', resolution: '64x32', fps: 10 }, disk: { clips: { before: '0s' } } };
  writeFileSync(`${folder}/graph.json`, JSON.stringify({ extends: 'recorder', nodes }));
  const host = command(['run', 'graph.json'], { folder });
  await running(host, `${folder}/framewire/default.sock`);
  const { file } = await sendCommand(`${folder}/framewire/control.sock`, { command: 'clip' });
  host.signal('SIGTERM');
  await succeeded(host);
  copyFileSync(file, `${FOLDER}/clip.mp4`);
});

test("a recorder's folder, with a segment, a triggered clip and its thumbnail, and a log", async () => {
  const folder = scratch();
  const clips = { path: 'kept/event-%Y%m%d-%H%M%S.mp4', before: '0s', after: '0s', on: { input: 'motion' } };
  const nodes = {
    camera: { type: 'source', device: 'test', resolution: '64x32', format: 'NV12', fps: 10 },
    motion: { type: 'motion', input: 'camera' },
    video: { type: 'encode', input: 'camera', backend: 'software' },
    disk: { type: 'record', input: 'video', path: 'kept/%Y%m%d-%H%M%S.mp4', segment: '60s', clips },
  };
  writeFileSync(`${folder}/graph.json`, JSON.stringify({ nodes }));
  const host = command(['run', 'graph.json'], { folder });
  await eventually(() => expect(readdirSync(`${folder}/kept`).join()).toContain('.mp4.jpg'));
  host.signal('SIGTERM');
  await succeeded(host);

  const log = { type: 'log', input: 'camera', path: 'kept/%Y%m%d-%H%M%S.mcap', segment: '60s' };
  writeFileSync(`${folder}/log.json`, JSON.stringify({ nodes: { camera: { ...nodes.camera, frames: 5 }, log } }));
  await succeeded(command(['run', 'log.json'], { folder }));
  cpSync(`${folder}/kept`, `${FOLDER}/kept`, { recursive: true });
});

test('tag profiles, boards, points and calibrations', async () => {
  const folder = `${FOLDER}/markers`;
  mkdirSync(folder);
  for (const [name, text] of Object.entries(MARKER_FILES)) writeFileSync(`${folder}/${name}`, text);
  const work = scratch();
  await succeeded(command(['calibrate', `${folder}/points.json`, '-o', `${folder}/camera.yaml`]));
  await succeeded(command(['rings', 'gen-target', '--out-dir', work]));
  copyFileSync(`${work}/board_spec.json`, `${folder}/board_spec.json`);
  await writeYaml(`${FOLDER}/markers.yaml`, await meaningsOf(folder));
});

test('ZeroMQ messages', async () => {
  const folder = scratch();
  command(['stream', ...PATTERN, '--zmq', `ipc://${folder}/zmq`], { folder });
  const messages = {};
  for (const name of PAYLOADS) {
    const [topic, header, payload] = await firstMessage(`ipc://${folder}/zmq`, `camera/${name}`);
    messages[topic] = {
      header: `${header}`.replace(/(?<="clock":")[^"]+/, '00000000-0000'),
      payload: payload.toString('base64'),
    };
  }
  await writeYaml(`${FOLDER}/zeromq.yaml`, messages);
});

/** The HELLO that `call` sends to a path. The call is then given up. */
async function helloOf(call) {
  const { path, hello } = await replay([]);
  const stop = new AbortController();
  const calling = call(path, stop.signal).catch(() => undefined);
  await hello;
  stop.abort();
  await calling;
  return hello;
}

async function streamConversation() {
  const options = { name: 'sample', mode: 'queue', hold: 3, queue: 5 };
  const hello = await helloOf((path, signal) => connect(path, { ...options, signal }));
  // The client makes its releases from the stream, and the stream needs releases to go on. These two break the circle.
  const byHand = [0, 1].map((sequence) => ({
    bytes: Buffer.from([2, 0, 0, 0, 0, 0, 0, 0, sequence, 0, 0, 0, 0, 0, 0, 0]),
  }));
  const { messages } = await consume([hello, ...byHand]);
  const { path, peer } = await replay(messages.slice(0, -2));
  const client = await connect(path, options);
  onTestFinished(() => client.close());
  for (const frame of [await client.next(), await client.next()]) frame.release();
  return { client: [hello, await peer.receive(), await peer.receive()], host: messages };
}

test('socket messages', async () => {
  const [{ host }, control] = [await smallHost(), await echoingDaemon()];
  const exchange = async (socket, call) => {
    const hello = await helloOf(call);
    return { client: [hello], host: await ask(socket, hello) };
  };
  const said = {
    stream: await streamConversation(),
    refusal: await exchange(host.path, (path, signal) => connect(path, { name: 'sample', memory: ['dmabuf'], signal })),
    status: await exchange(host.path, (path, signal) => fetchStatus(path, { signal })),
  };
  const [status] = said.status.host;
  said.status.host = [withDocument(status, { ...documentOf(status), socket: '/run/framewire/default.sock' })];
  for (const [name, request] of Object.entries(REQUESTS)) {
    said[name] = await exchange(control, async (path, signal) => {
      const front = await replay([withDocument(status, { ...documentOf(status), details: { control: path } })]);
      return sendCommand(front.path, request, { signal });
    });
  }
  const plain = ([name, sides]) => [name, { client: sides.client.map(toSample), host: sides.host.map(toSample) }];
  await writeYaml(`${FOLDER}/socket.yaml`, Object.fromEntries(Object.entries(said).map(plain)));
});
