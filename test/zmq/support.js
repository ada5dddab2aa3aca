// Publishers, subscribers and sources for the tests of both transports.
import { EventEmitter, once } from 'node:events';
import { connect, fetchStatus } from 'framewire';
import { onTestFinished } from 'vitest';
import { framewire, ROOT, socketPath, start, startHost } from '../support/processes.js';
import { lackingModules, PYTHON } from '../support/tools.js';

export const noPyzmq = () => lackingModules({ zmq: 'python3-zmq' });
export const PATTERN = ['-d', 'test', '-r', '320x180'];

/** Starts `framewire stream --zmq`, on a free port unless `args` name an endpoint. */
export async function startPublisher(args = [], source = PATTERN) {
  const endpoint = args.some((arg) => /^--zmq(-connect)?$/.test(arg)) ? [] : ['--zmq', 0];
  const host = await startHost([...source, ...endpoint, ...args]);
  const [, bound] = await host.says(/Publishing .* (?:on|through) (\S+)/);
  return Object.assign(host, { endpoint: bound, url: `zmq+${bound}` });
}

export const pyzmq = (...args) => start(PYTHON, [`${ROOT}examples/zmq_subscriber.py`, ...args]);
export const headersOf = ({ stdout }) => stdout.match(/^.+(?=\n)/gm).map((line) => JSON.parse(line));
export const nodesOf = async (socket) => (await fetchStatus(socket, { timeout: Infinity })).details.nodes;
export const nodeOf = async (socket, id) => (await nodesOf(socket)).find((node) => node.id === id);

/** What happens, in order, and a way to wait for the next thing of a kind. */
export class Happenings {
  all = [];
  #unread = [];
  #changes = new EventEmitter();

  note(kind, value) {
    this.all.push([kind, value]);
    this.#unread.push([kind, value]);
    this.#changes.emit('change');
  }

  async next(kind) {
    for (;;) {
      const at = this.#unread.findIndex(([noted]) => noted === kind);
      if (at >= 0) return this.#unread.splice(at, 1)[0][1];
      await once(this.#changes, 'change');
    }
  }
}

/**
 * Starts `framewire stream` on a remote source, with one consumer that notes its frames and events. The frames are held
 * until the test ends. `relay` is the process, and `status` resolves to the figures of its source.
 */
export function follow(device, flags = []) {
  const [seen, socket] = [new Happenings(), socketPath()];
  const relay = framewire(['stream', socket, '-d', device, '--wait-for', 1, '--stall-timeout', 0, ...flags]);
  const over = new AbortController();
  const consuming = (async () => {
    const client = await connect(socket, { mode: 'queue', hold: 32, timeout: Infinity, signal: over.signal });
    for (const kind of ['format', 'lost']) client.on(kind, (value) => seen.note(kind, value));
    try {
      for (let frame; (frame = await client.next({ signal: over.signal }));) seen.note('frame', frame);
    } finally {
      if (!over.signal.aborted) await once(over.signal, 'abort');
      client.close();
    }
  })().catch((error) => {
    if (error !== over.signal.reason) throw error;
  });
  onTestFinished(() => (over.abort(), consuming));
  return Object.assign(seen, { relay, socket, status: () => nodeOf(socket, 'source') });
}

/** A plain ZeroMQ publisher that sends what the test tells it to, and notes subscriptions and requests for keyframes. */
export async function barePublisher() {
  const seen = new Happenings();
  const socket = new (await import('zeromq')).XPublisher({ linger: 0, verbosity: 'allSubs', sendTimeout: 0 });
  onTestFinished(() => socket.close());
  await socket.bind('tcp://127.0.0.1:*');
  void (async () => {
    for await (const [message] of socket) {
      const prefix = message.toString('utf8', 1);
      if (message[0] === 1) seen.note(prefix.includes('?') ? 'keyframe' : 'subscribe', prefix);
    }
  })();
  const numbers = (_, value) => (typeof value === 'bigint' ? Number(value) : value);
  const send = (topic, header, payload) => void socket.send([topic, JSON.stringify(header, numbers), payload]);
  return Object.assign(seen, { send, close: () => socket.close(), url: `zmq+${socket.lastEndpoint}` });
}
