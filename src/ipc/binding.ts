// A listening socket that keeps its name. If its file or its folder is removed, as cleaners of /tmp do, it is bound again.
import { mkdirSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { asError } from '../base/errors.js';
import { quote } from '../base/text.js';
import { READABLE, type Socket } from '../native/addon.js';
import type { SocketAccess } from './access.js';
import type { Address } from './address.js';
import { bind, type Bound } from './bind.js';

const CHECK_MS = 2000;

/** One timer runs the checks of all bindings, so that more sockets do not wake the event loop more often. */
const checks = new Set<() => void>();
let timer: NodeJS.Timeout | undefined;

export class Binding {
  /** Why nobody can connect, while that is so. */
  trouble: string | undefined;
  readonly #address: Address;
  readonly #access: SocketAccess;
  #bound: Bound;
  #events: { accept: () => void; warn: (message: string) => void } | undefined;

  constructor(address: Address, access: SocketAccess) {
    this.#bound = bind(address, access);
    // The process may change its folder later.
    this.#address = address.abstract ? address : { ...address, name: resolve(address.name) };
    this.#access = access;
  }

  /** The listening socket, which is replaced each time that the path is bound again. */
  get socket(): Socket {
    return this.#bound.socket;
  }

  /** Calls `accept` whenever a connection waits. */
  serve(accept: () => void, warn: (message: string) => void): void {
    this.#events = { accept, warn };
    this.socket.onEvents(accept);
    this.socket.watch(READABLE);
    if (this.#address.abstract) return;
    checks.add(this.#check);
    timer ??= setInterval(() => checks.forEach((check) => check()), CHECK_MS).unref();
  }

  close(): void {
    checks.delete(this.#check);
    if (checks.size === 0) {
      clearInterval(timer);
      timer = undefined;
    }
    this.#bound.close();
  }

  readonly #check = (): void => {
    if (!this.#events || this.#bound.reachable()) return;
    const { accept, warn } = this.#events;
    const removed = `The socket ${quote(this.#address.text)} was removed`;
    try {
      this.#bound.unlock();
      mkdirSync(dirname(this.#address.name), { recursive: true });
      const old = this.#bound;
      const fresh = bind(this.#address, this.#access);
      old.socket.close();
      this.#bound = fresh;
      this.trouble = undefined;
      this.serve(accept, warn);
      warn(`${removed}, and has been made again.`);
    } catch (error) {
      const trouble = `${removed}, and cannot be made again. ${asError(error).message}`;
      if (trouble !== this.trouble) warn(trouble);
      this.trouble = trouble;
    }
  };
}
