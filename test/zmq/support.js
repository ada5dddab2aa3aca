// Publishers, subscribers and sources for the tests of both transports.
import { EventEmitter, once } from 'node:events';
import { fetchStatus } from 'framewire';
import { onTestFinished } from 'vitest';
import { BufferFrame } from '../../dist/memory/buffer-frame.js';
import { Publisher } from '../../dist/net/zmq/publisher.js';
import { openSource } from '../../dist/pipeline/open-source.js';
import { ROOT, start, startHost } from '../support/processes.js';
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

  get log() {
    return { info: (text) => this.note('info', text), warn: (text) => this.note('warn', text) };
  }
}

/** Opens and starts a source in this process. The frames that it notes are held until the test ends. */
export function follow(device, options = {}) {
  const seen = new Happenings();
  const over = new AbortController();
  const waiting = { patience: Infinity, stallTimeout: Infinity, signal: over.signal };
  seen.opened = openSource({ device, ...waiting, ...options }, seen.log).then(async (source) => {
    await source.start({
      format: (description) => seen.note('format', description),
      frame: (frame) => seen.note('frame', BufferFrame.retain(frame)),
      lost: (reason) => seen.note('lost', reason),
      end: (error) => seen.note('end', error),
    });
    return source;
  });
  const settled = seen.opened.catch(() => undefined);
  onTestFinished(async () => {
    over.abort();
    await (await settled)?.close();
    for (const [kind, frame] of seen.all) if (kind === 'frame') frame.release();
  });
  return seen;
}

/** A publisher in this process that sends what the test tells it to. */
export async function barePublisher(options = { bind: '0' }) {
  const seen = new Happenings();
  const publisher = await Publisher.open(options, seen.log);
  publisher.on('subscribe', (prefix) => seen.note(prefix.includes('?') ? 'keyframe' : 'subscribe', prefix));
  onTestFinished(() => publisher.close());
  return Object.assign(seen, { publisher, url: `zmq+${publisher.endpoints[0]}` });
}
