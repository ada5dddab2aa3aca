// A bare socket, for playing a peer that breaks the rules. Node has no SOCK_SEQPACKET, so this borrows the addon's.
import { FramePool } from 'framewire';
import { onTestFinished } from 'vitest';
import { native, READABLE } from '../../dist/native/addon.js';

export const HELLO = {
  role: 'consumer',
  name: 'raw',
  mode: 'auto',
  hold: 2,
  queue: 0,
  memory: ['dmabuf', 'memfd'],
  modifiers: [],
};

function wrap(socket) {
  let wake;
  socket.onEvents(() => {
    socket.watch(0);
    wake();
  });
  onTestFinished(() => socket.close());
  const readable = () => new Promise((resolve) => ((wake = resolve), socket.watch(READABLE)));
  return {
    socket,
    readable,
    /** The next message, or null when the other end has closed. Descriptors are counted and closed. */
    async receive() {
      for (;;) {
        const [bytes, fds] = [Buffer.alloc(4096), []];
        const length = socket.receive(bytes, fds);
        fds.forEach((fd) => native().closeFd(fd));
        if (length === 0) return null;
        if (length > 0) return { type: bytes.readUInt32LE(), bytes: bytes.subarray(0, length), fds: fds.length };
        await readable();
      }
    },
    async rest() {
      const messages = [];
      for (let message; (message = await this.receive());) messages.push(message);
      return messages;
    },
  };
}

export function rawClient(path) {
  const socket = new (native().Socket)();
  socket.connect(path);
  return wrap(socket);
}

/** Listens, and returns a function that resolves to the next connection once that has said HELLO. */
export function rawHost(path) {
  const socket = new (native().Socket)();
  socket.bind(path);
  socket.listen();
  const listener = wrap(socket);
  return async () => {
    await listener.readable();
    const peer = wrap(new (native().Socket)(socket.accept()));
    await peer.receive();
    return peer;
  };
}

/** Leaves a socket file that nothing listens on. */
export function deadSocket(path) {
  const socket = new (native().Socket)();
  socket.bind(path);
  socket.close();
}

/** The descriptors of two sealed memfds, each of 4096 zeros. */
export async function sealedPages() {
  const pool = await FramePool.create({ width: 64, height: 64, format: 'GREY', memory: 'memfd' });
  const frames = [await pool.acquire(), await pool.acquire()];
  onTestFinished(() => [...frames.map((frame) => frame.release()), pool.close()]);
  return frames.map(({ planes }) => planes[0].fd);
}
