// Socket names: paths, abstract names, and the default that hosts and consumers agree on.
import { lstatSync, mkdirSync } from 'node:fs';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { causeOf, codeOf, FramewireError } from '../base/errors.js';
import { quote } from '../base/text.js';

/** `sun_path` less its terminator. */
const MAX_NAME_BYTES = 107;

export interface Address {
  /** The address as the user gave it, for messages. */
  readonly text: string;
  /**
   * The address for bind and connect. A path is made absolute where that fits, so that a change of directory does not
   * move it.
   */
  readonly name: string;
  readonly abstract: boolean;
}

export function ownUid(): number {
  return process.geteuid?.() ?? 0;
}

export function unusable(text: string, why: string, cause?: unknown): FramewireError {
  return new FramewireError('SOCKET_UNUSABLE', `Cannot use the socket ${quote(text)}: ${why}`, { cause });
}

/** The socket that is used when none is named. It is in a directory that only this user can enter. */
export function defaultSocket(): string {
  const runtime = process.env['XDG_RUNTIME_DIR'];
  const usual = `/run/user/${ownUid()}`;
  const isOurs = (path: string): boolean => {
    try {
      return isAbsolute(path) && lstatSync(`${path}/.`).uid === ownUid();
    } catch {
      return false;
    }
  };
  const base = [runtime ?? '', usual].find(isOurs);
  return join(base ? join(base, 'framewire') : `/tmp/framewire-${ownUid()}`, 'default.sock');
}

/** Where `framewire run` takes commands, unless it is told otherwise. */
export function defaultControlSocket(): string {
  return join(dirname(defaultSocket()), 'control.sock');
}

/** In /tmp another user could have made the directory first, and would then choose what we connect to. */
function ensurePrivateDirectory(socket: string): void {
  const directory = dirname(socket);
  try {
    mkdirSync(directory, { mode: 0o700 });
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw unusable(socket, `${causeOf(error)}. Name a socket elsewhere.`, error);
  }
  const status = lstatSync(directory);
  if (!status.isDirectory() || status.uid !== ownUid() || status.mode & 0o002) {
    throw unusable(socket, `${directory} is not a private directory of this user. Remove it, or name another socket.`);
  }
}

export function parseAddress(given: string | undefined): Address {
  const text = given ?? defaultSocket();
  if (typeof text !== 'string' || text === '' || text === '@' || text.includes('\0') || text.endsWith('/')) {
    throw unusable(text, 'it is not a name. Give a path such as /tmp/camera.sock, or @name for an abstract socket.');
  }
  const bytes = Buffer.byteLength(text);
  if (bytes > MAX_NAME_BYTES) {
    throw unusable(text, `it is ${bytes} bytes long, and Linux allows ${MAX_NAME_BYTES}. Choose a shorter one.`);
  }
  if (given === undefined || given === defaultControlSocket()) ensurePrivateDirectory(text);
  if (text.startsWith('@')) return { text, name: `\0${text.slice(1)}`, abstract: true };
  const absolute = resolve(text);
  return { text, name: Buffer.byteLength(absolute) > MAX_NAME_BYTES ? text : absolute, abstract: false };
}
