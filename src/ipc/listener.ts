// Accepts connections, checks who they are, and reads their HELLO.
import { asError, causeOf, EAGAIN, EMFILE } from '../base/errors.js';
import { type PeerCredentials, native, READABLE, type Socket } from '../native/addon.js';
import type { SocketAccess } from './access.js';
import type { Binding } from './binding.js';
import { encodeRefusal, readMessage } from './channel.js';
import { decodeHello, type Hello, type Refusal } from './protocol.js';

const HELLO_TIMEOUT_MS = 5000;
/** Past this many silent connections the oldest is dropped, so that they cannot keep consumers out. */
const MAX_SILENT = 64;
/** Accepting pauses for this long when the process has no descriptor to spare. */
const PAUSE_MS = 250;
/** Descriptors that connections may not take, so that the pool can still grow for the consumers that are in. */
const RESERVE = 256;

export interface ListenerEvents {
  /** Hands the socket over. */
  hello(socket: Socket, peer: PeerCredentials, hello: Hello): void;
  warning(message: string): void;
  takesCommands?: boolean;
}

export class Listener {
  readonly binding: Binding;
  readonly #access: SocketAccess;
  readonly #events: ListenerEvents;
  /** Oldest first. */
  readonly #silent = new Map<Socket, NodeJS.Timeout>();
  #pause: NodeJS.Timeout | undefined;
  #failing = false;

  constructor(binding: Binding, access: SocketAccess, events: ListenerEvents) {
    this.binding = binding;
    this.#access = access;
    this.#events = events;
    // One connection is accepted in each turn of the event loop, so that a flood of connections does not hold up
    // frames.
    binding.serve(
      () => this.#accept(),
      (message) => events.warning(message),
    );
  }

  /** Tells the peer why, if it will listen, and closes the socket. */
  refuse(socket: Socket, peer: PeerCredentials, refusal: Refusal, why: string): void {
    this.#forget(socket);
    socket.send(encodeRefusal(refusal, why));
    socket.close();
    this.#events.warning(`Refused process ${peer.pid}: ${why}`);
  }

  close(): void {
    clearTimeout(this.#pause);
    for (const socket of this.#silent.keys()) this.#drop(socket);
    this.binding.close();
  }

  #accept(): void {
    const fd = this.binding.socket.accept();
    if (fd === EAGAIN) return;
    if (fd < 0) return this.#pauseAccepting(fd);
    const socket = new (native().Socket)(fd);
    // The kernel gives out the lowest free number, so all below it are in use.
    const limit = native().descriptorLimit();
    if (fd >= limit - Math.min(RESERVE, limit / 4)) {
      socket.send(encodeRefusal('full', 'the host is short of file descriptors. Raise its limit (ulimit -n).'));
      socket.close();
      return this.#warnOnce(EMFILE);
    }
    this.#failing = false;
    const peer = socket.peer();
    if (!this.#access.admits(peer)) {
      const why = `uid ${peer.uid} is not allowed to connect. Add it, or one of its groups, to the host's allow list.`;
      return this.refuse(socket, peer, 'access', why);
    }
    const [oldest] = this.#silent.keys();
    if (oldest && this.#silent.size >= MAX_SILENT) this.#drop(oldest);
    const late = (): void => this.refuse(socket, peer, 'other', `it sent no HELLO in ${HELLO_TIMEOUT_MS} ms.`);
    this.#silent.set(socket, setTimeout(late, HELLO_TIMEOUT_MS));
    socket.onEvents(() => this.#greet(socket, peer));
    socket.watch(READABLE);
    this.#greet(socket, peer);
  }

  #greet(socket: Socket, peer: PeerCredentials): void {
    let hello: Hello;
    try {
      const message = readMessage(socket);
      if (message === 'empty') return socket.watch(READABLE);
      if (message === 'closed') return this.#drop(socket);
      hello = decodeHello(message);
    } catch (error) {
      return this.refuse(socket, peer, 'protocol', `it sent ${asError(error).message}. See docs/protocol.md.`);
    }
    if (hello.role === 'command' && !this.#events.takesCommands) {
      return this.refuse(socket, peer, 'access', 'this socket is for watching. Commands go to the control socket.');
    }
    this.#forget(socket);
    socket.watch(0);
    this.#events.hello(socket, peer, hello);
  }

  #warnOnce(errno: number): void {
    if (!this.#failing) {
      this.#events.warning(`Cannot accept consumers for now: ${causeOf(errno)}. Raise the limit (ulimit -n).`);
    }
    this.#failing = true;
  }

  #pauseAccepting(errno: number): void {
    this.#warnOnce(errno);
    this.binding.socket.watch(0);
    this.#pause = setTimeout(() => this.binding.socket.watch(READABLE), PAUSE_MS);
  }

  #forget(socket: Socket): void {
    clearTimeout(this.#silent.get(socket));
    this.#silent.delete(socket);
  }

  #drop(socket: Socket): void {
    this.#forget(socket);
    socket.close();
  }
}
