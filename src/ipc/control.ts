// Both ends of the control socket, which takes commands and tells the status. It carries no frames.
import { checkTimeout } from '../base/check.js';
import { asError, causeOf, codeOf, type ErrorCode, FramewireError, invalid } from '../base/errors.js';
import { printable, quote } from '../base/text.js';
import type { WaitOptions } from '../base/waiters.js';
import { millisecondsSince, now } from '../media/time.js';
import type { PeerCredentials, Socket } from '../native/addon.js';
import { type AccessOptions, resolveAccess } from './access.js';
import { defaultControlSocket, parseAddress } from './address.js';
import { Binding } from './binding.js';
import { call } from './dial.js';
import { type Hello, malformed, MAX_COMMAND_BYTES } from './protocol.js';
import { Listener } from './listener.js';
import { fetchStatus, type HostStatus, readDocument, REQUEST, sendDocument } from './status.js';

/** Commands that may be under way at once. */
const MAX_PENDING = 32;

/**
 * A command to a node, as `framewire ctl` sends it. `node` may be left out where only one takes the command.
 *
 * | command    | arguments                          | result                            |
 * | ---------- | ---------------------------------- | --------------------------------- |
 * | `controls` |                                    | `{ controls: ControlInfo[] }`     |
 * | `set`      | `{ controls: { NAME: value } }`    | the same, for the controls named  |
 * | `bitrate`  | `{ bitrate }`, in bits a second    | `{ bitrate }`                     |
 * | `keyframe` |                                    | `{}`                              |
 * | `record`   | `{ on }`, a boolean                | `{ recording, file }`             |
 * | `clip`     | `{ after }`, optional milliseconds | `{ file }`, once the file is open |
 */
export interface CommandRequest {
  node?: string;
  command: string;
  args?: Record<string, unknown>;
}

export interface ControlHandlers {
  command(request: CommandRequest): Promise<object>;
  details(): Record<string, unknown>;
  warn(message: string): void;
}

const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

function parseRequest(text: string): CommandRequest {
  let given: unknown;
  try {
    given = JSON.parse(text);
  } catch {
    // The message below serves for this too.
  }
  const { node, command, args = {} } = isRecord(given) ? given : { node: undefined, command: undefined };
  if (typeof command === 'string' && (node === undefined || typeof node === 'string') && isRecord(args)) {
    return { node, command, args };
  }
  throw invalid('A command is a JSON object with a text "command", and optionally a text "node" and an object "args".');
}

/** By default only its own user and root get in. With a `group`, so does that. */
export class ControlServer {
  readonly path: string;
  readonly #listener: Listener;
  readonly #handlers: ControlHandlers;
  readonly #started = now();
  #pending = 0;

  constructor(path: string, options: AccessOptions, handlers: ControlHandlers) {
    const address = parseAddress(path);
    const defaults = address.abstract
      ? { allowUids: [0, ...(options.allowUids ?? [])] }
      : { fileMode: options.fileMode ?? (options.group === undefined ? 0o600 : 0o660) };
    const access = resolveAccess({ ...options, ...defaults }, address);
    this.path = address.abstract ? address.text : address.name;
    this.#handlers = handlers;
    this.#listener = new Listener(new Binding(address, access), access, {
      hello: (socket, peer, hello) => this.#serve(socket, peer, hello),
      warning: (message) => handlers.warn(message),
      takesCommands: true,
    });
  }

  /** A name that needs no file, and that nobody can have taken first. */
  static privateName(): string {
    return `@framewire-control-${process.pid}-${Math.random().toString(36).slice(2)}`;
  }

  close(): void {
    this.#listener.close();
  }

  #serve(socket: Socket, peer: PeerCredentials, hello: Hello): void {
    if (hello.role === 'consumer') {
      return this.#listener.refuse(socket, peer, 'protocol', 'this socket is for control. Name one that has frames.');
    }
    if (this.#pending >= MAX_PENDING) {
      return this.#listener.refuse(socket, peer, 'full', `${MAX_PENDING} commands are under way. Try again.`);
    }
    this.#pending++;
    sendDocument(socket, () => (hello.role === 'status' ? this.#status() : this.#answer(hello.command ?? '')))
      .catch((error: unknown) => this.#handlers.warn(`Cannot answer a command: ${causeOf(error)}`))
      .finally(() => this.#pending--);
  }

  #status(): HostStatus {
    const uptimeMs = Math.round(millisecondsSince(this.#started));
    const details = { ...this.#handlers.details(), control: this.path };
    return { socket: this.path, pid: process.pid, uptimeMs, published: 0, consumers: [], details };
  }

  async #answer(text: string): Promise<object> {
    try {
      return { result: await this.#handlers.command(parseRequest(text)) };
    } catch (error) {
      return {
        error: { code: error instanceof FramewireError ? error.code : 'REFUSED', message: asError(error).message },
      };
    }
  }
}

/** Without a `path`, asks the default socket, and failing that the default control socket. */
export async function findStatus(path: string | undefined, options: WaitOptions): Promise<HostStatus> {
  try {
    return await fetchStatus(path, options);
  } catch (error) {
    if (path !== undefined || codeOf(error) !== 'NO_HOST') throw error;
    return fetchStatus(defaultControlSocket(), options).catch((second: unknown) => {
      throw codeOf(second) === 'NO_HOST' ? error : second;
    });
  }
}

function parseAnswer(message: Buffer, fds: number[]): object {
  const answer = readDocument(message, fds);
  const { result, error } = isRecord(answer) ? answer : { result: undefined, error: undefined };
  if (isRecord(result)) return { result };
  if (!isRecord(error)) throw malformed('an answer with neither a result nor an error');
  const text = String(error['message']).split('\n').map(printable).join('\n');
  return new FramewireError(String(error['code']) as ErrorCode, text);
}

/**
 * Sends a command to a running `framewire run` or `framewire stream`, and resolves to its result. `path` is its control
 * socket, or any of its other sockets. `timeout` (default 10000) is for the answer.
 */
export async function sendCommand(
  path: string | undefined,
  request: CommandRequest,
  { timeout = 10_000, signal }: WaitOptions = {},
): Promise<Record<string, unknown>> {
  const command = JSON.stringify(request);
  if (Buffer.byteLength(command) > MAX_COMMAND_BYTES) {
    throw invalid(`A command may have ${MAX_COMMAND_BYTES} bytes. Send it in parts.`);
  }
  const timeouts = { host: 0, answer: checkTimeout('timeout', timeout), signal };
  const { socket: asked, details } = await findStatus(path, { timeout, signal });
  const control = details?.['control'];
  if (typeof control !== 'string') {
    throw new FramewireError(
      'REFUSED',
      `The host at ${quote(asked)} takes no commands. "framewire run" and "stream" do.`,
    );
  }
  // From another container, the socket may be reachable under a different path than the host knows it by.
  const address = parseAddress(control === asked ? (path ?? control) : control);
  const { socket, result } = await call(address, { ...REQUEST, role: 'command', command }, timeouts, parseAnswer).catch(
    (error: unknown) => {
      if (codeOf(error) !== 'ACCESS_DENIED') throw error;
      const remedy =
        "Run this as the host's user or as root, or join the group that its configuration names for control.";
      throw new FramewireError('ACCESS_DENIED', `This user may watch, but not control. ${remedy}`, { cause: error });
    },
  );
  socket.close();
  if (result instanceof Error) throw result;
  return (result as { result: Record<string, unknown> }).result;
}
