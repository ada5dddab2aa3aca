// VideoStream's two ends, written from its structs and sharing no code with src/ipc/vsl.
import { closeSync, openSync, readSync, writeFileSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { native, READABLE } from '../../dist/native/addon.js';
import { handSource, poolOf } from '../daemon/ends.js';
import { startGraph } from '../daemon/support.js';
import { scratch, socketPath } from '../support/processes.js';
import { Happenings } from '../zmq/support.js';

export const [LOCK, UNLOCK] = [0, 1];

/** Offset and size of each field of an event. */
const EVENT = {
  error: [0, 4],
  serial: [8, 8],
  timestamp: [16, 8],
  duration: [24, 8],
  pts: [32, 8],
  dts: [40, 8],
  expires: [48, 8],
  locked: [56, 4],
  width: [64, 4],
  height: [68, 4],
  paddr: [72, 8],
  size: [80, 8],
  offset: [88, 8],
  stride: [96, 4],
};

export function eventBytes({ fourcc = '', ...fields }) {
  const bytes = Buffer.alloc(104);
  bytes.write(fourcc, 60, 'latin1');
  for (const [name, value] of Object.entries(fields)) {
    const [at, size] = EVENT[name];
    if (size === 4) bytes.writeInt32LE(value, at);
    else bytes.writeBigInt64LE(BigInt(value), at);
  }
  return bytes;
}

export function controlBytes(request, serial) {
  const bytes = Buffer.alloc(16);
  bytes.writeInt32LE(request, 0);
  bytes.writeBigInt64LE(BigInt(serial), 8);
  return bytes;
}

function fieldsOf(bytes) {
  const read = ([at, size]) => (size === 4 ? bytes.readInt32LE(at) : bytes.readBigInt64LE(at));
  const fields = Object.fromEntries(Object.entries(EVENT).map(([name, place]) => [name, read(place)]));
  return { ...fields, fourcc: bytes.toString('latin1', 60, 64) };
}

function wrap(socket) {
  const owned = [];
  let wake;
  socket.onEvents(() => {
    socket.watch(0);
    wake();
  });
  onTestFinished(() => {
    socket.close();
    owned.forEach((fd) => native().closeFd(fd));
  });
  const readable = () => new Promise((resolve) => ((wake = resolve), socket.watch(READABLE)));
  /** The next message, or null when the other end has closed. */
  async function receive() {
    for (;;) {
      const [bytes, fds] = [Buffer.alloc(256), []];
      const length = socket.receive(bytes, fds);
      owned.push(...fds);
      if (length >= 0) return length > 0 ? { bytes: bytes.subarray(0, length), fds } : null;
      await readable();
    }
  }
  return { socket, readable, receive };
}

/** Like VideoStream's own client, it discards frames while it waits for a reply. */
export function vslClient(path) {
  const { socket, receive } = wrap(new (native().Socket)());
  socket.connect(path);
  async function next(isFrame) {
    for (;;) {
      const message = await receive();
      const event = { ...message, ...fieldsOf(message.bytes) };
      if ((event.serial !== 0n) === isFrame) return event;
    }
  }
  const ask = (request, serial) => (socket.send(controlBytes(request, serial)), next(false));
  return { socket, receive, ask, frame: () => next(true), reply: () => next(false) };
}

/** Runs `use` on the frame, mapped for writing as VideoStream maps it. */
export function mapped({ fds, size }, use = (bytes) => Buffer.from(bytes)) {
  const region = new (native().Region)(native().duplicate(fds[0]));
  try {
    region.map(true);
    const view = region.begin(true);
    const result = use(new Uint8Array(view, 0, Number(size)));
    region.end(true, view);
    return result;
  } finally {
    region.close();
  }
}

export function firstByte({ fds }) {
  const byte = Buffer.alloc(1);
  readSync(fds[0], byte, 0, 1, 0);
  return byte[0];
}

/** A graph in this process with a vsl node, which takes `options`. Every frame is filled with the low byte of its count from 1. */
export async function ourHost(picture = {}, options = {}) {
  const [path, seen] = [socketPath(), new Happenings()];
  const pool = await poolOf({ width: 64, height: 48, format: 'GREY', fps: 25, ...picture });
  const camera = handSource(pool.description);
  const nodes = {
    camera: { type: 'custom', module: 'camera' },
    vsl: { type: 'vsl', input: 'camera', path, lifespan: '60s', ...options },
  };
  const log = {
    info: (text) => /client \(pid/.test(text) && seen.note('info', text),
    warn: (text) => seen.note('warn', text),
  };
  const { node } = await startGraph(nodes, { modules: { camera: camera.module }, log });
  await camera.ready;
  const host = { status: () => node('vsl') };

  /** Changes once a frame has been dealt with. */
  function progress() {
    const { copies, dropped, clients } = host.status();
    return clients.reduce((total, { frames, skipped }) => total + frames + skipped, copies + dropped);
  }
  let count = 0;
  async function publish(facts = {}, fill = (plane) => plane.fill(count)) {
    const frame = await pool.acquire();
    count++;
    frame.write(({ planes }) => planes.forEach(fill));
    frame.set(facts);
    const before = progress();
    camera.emit(frame);
    frame.release();
    while (host.status().consumers > 0 && progress() === before) await nextTurn();
  }
  async function join() {
    const client = vslClient(path);
    while (!/joined/.test(await seen.next('info')));
    return client;
  }
  return { path, seen, pool, host, publish, join };
}

/** A plain file, which like VideoStream's shared memory has no seals. */
export function unsealed(bytes) {
  const path = `${scratch()}/frame`;
  writeFileSync(path, bytes);
  const fd = openSync(path, 'r+');
  onTestFinished(() => closeSync(fd));
  return fd;
}

/** Listens, and returns a function that resolves to the next client. */
export function theirHost(path) {
  const listener = wrap(new (native().Socket)());
  listener.socket.bind(path);
  listener.socket.listen();
  return async () => {
    await listener.readable();
    const { socket, receive } = wrap(new (native().Socket)(listener.socket.accept()));
    const announce = (fields, fd) =>
      socket.send(eventBytes({ timestamp: process.hrtime.bigint(), duration: -1, ...fields }), [fd]);
    async function answer(fields = {}) {
      const { bytes } = await receive();
      socket.send(eventBytes(fields));
      return bytes;
    }
    /** Posts a frame, and resolves to the two controls that the client sends for it. */
    const post = async (fields, fd) => (announce(fields, fd), [await answer({ locked: 1 }), await answer()]);
    return { socket, receive, announce, answer, post };
  };
}
