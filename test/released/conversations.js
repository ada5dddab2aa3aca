// What is said on a host's sockets. The same steps make the samples, and later try a host with them.
import { writeFileSync } from 'node:fs';
import { FramePool, Host } from 'framewire';
import { expect, onTestFinished } from 'vitest';
import { eventually, scratch, socketPath } from '../support/processes.js';
import { typeOf } from './messages.js';
import { seqpacket } from './peers/seqpacket.js';
import { command, running } from './product.js';

export const PICTURES = [
  { width: 6, height: 4, format: 'NV12', fps: 30, strideAlignment: 16 },
  { width: 4, height: 2, format: 'RGB3', strideAlignment: 16 },
];

export const factsOf = (sequence) => ({
  timestamp: 1_000_000_007n * BigInt(sequence + 1),
  sourceSequence: 70 + sequence,
});

/** Every byte of a plane tells its place, padding included. */
export const byteAt = (sequence, plane, offset) => (1 + 100 * sequence + 64 * plane + offset) % 256;

/** Leaves out messages of a type that came later, as a client must. */
async function hear(peer, type) {
  const messages = [];
  for (let message; (message = await peer.receive());) {
    if (typeOf(message)) messages.push(message);
    if (type && typeOf(message) === type) return messages;
  }
  if (type) throw new Error(`The host closed before a ${type}, after: ${messages.map(typeOf).join(' ')}`);
  return messages;
}

/** Sends one message, and resolves to all that the host says until it closes. */
export async function ask(socket, hello) {
  const peer = await seqpacket('connect', socket);
  peer.send(hello);
  return hear(peer);
}

/** A host whose `publish(n)` gives a frame of the nth of PICTURES. */
export async function smallHost() {
  const pools = await Promise.all(PICTURES.map((picture) => FramePool.create({ ...picture, memory: 'memfd' })));
  const host = await Host.listen(socketPath(), { description: pools[0].description });
  onTestFinished(() => [host, ...pools].forEach((each) => each.close()));
  async function publish(sequence) {
    const frame = await pools[sequence].acquire();
    frame.write(({ planes }) =>
      planes.forEach((bytes, plane) => bytes.forEach((_, at) => (bytes[at] = byteAt(sequence, plane, at)))),
    );
    frame.set(factsOf(sequence));
    host.publish(frame);
    frame.release();
  }
  return { host, pools, publish };
}

/**
 * A whole stream: a frame, a source that is lost and comes back in another format, a second frame, and the end.
 * The consumer says `hello`, and then each of `releases`. Resolves to the host's messages, with their files as they
 * were while both frames were held, and to the host's view of the consumer at that time.
 */
export async function consume([hello, ...releases]) {
  const { host, pools, publish } = await smallHost();
  const peer = await seqpacket('connect', host.path);
  peer.send(hello);
  const heard = await hear(peer, 'FORMAT');
  await publish(0);
  heard.push(...(await hear(peer, 'FRAME')));
  host.sourceLost('Unplugged.');
  heard.push(...(await hear(peer, 'SOURCE')));
  await publish(1);
  heard.push(...(await hear(peer, 'FRAME')));
  const messages = heard.map(({ bytes, files }) => ({ bytes, files }));
  const [holding] = host.status().consumers;
  releases.forEach(peer.send);
  await eventually(() => expect(host.status().consumers[0].held).toEqual([]));
  pools[0].close();
  messages.push(...(await hear(peer, 'RETIRE')));
  const ended = host.end();
  messages.push(...(await hear(peer, 'END')));
  await ended;
  return { messages, holding };
}

/** A daemon with a node that gives a command's arguments back. Resolves to the path of its control socket. */
export async function echoingDaemon() {
  const folder = scratch();
  const nodes = {
    camera: { type: 'source', device: 'test', resolution: '64x32' },
    raw: { type: 'socket', input: 'camera', path: 'raw.sock' },
    own: { type: 'custom', input: 'camera', module: 'own.mjs' },
  };
  writeFileSync(
    `${folder}/own.mjs`,
    `export default { takes: 'raw', open: () => ({ commands: { echo: (args) => args } }) };`,
  );
  writeFileSync(`${folder}/graph.json`, JSON.stringify({ control: { path: 'control.sock' }, nodes }));
  await running(command(['run', 'graph.json'], { folder }), `${folder}/raw.sock`);
  return `${folder}/control.sock`;
}

export const REQUESTS = {
  command: { node: 'own', command: 'echo', args: { level: 3 } },
  'failed command': { node: 'absent', command: 'echo' },
};

/** Answers one connection with `messages`, once it has said HELLO. */
export async function replay(messages, path = socketPath()) {
  const peer = await seqpacket('listen', path);
  const hello = peer.receive().then((message) => (messages.forEach(peer.send), message));
  return { path, peer, hello };
}
