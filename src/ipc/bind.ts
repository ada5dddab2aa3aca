// Takes a socket name for a host, and gives it up. The only file that this ever deletes is Framewire's own.
import {
  chmodSync,
  chownSync,
  closeSync,
  constants,
  fstatSync,
  lstatSync,
  openSync,
  rmSync,
  type Stats,
} from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { causeOf, codeOf, FramewireError } from '../base/errors.js';
import { quote } from '../base/text.js';
import { native, type Socket } from '../native/addon.js';
import type { SocketAccess } from './access.js';
import { type Address, ownUid, unusable } from './address.js';
import { inheritedSockets } from './inherited.js';

export interface Bound {
  readonly socket: Socket;
  /** False once its file has been removed, so that nobody can connect. */
  reachable(): boolean;
  /** Gives up the name, and leaves the socket open. */
  unlock(): void;
  close(): void;
}

const REMEDIES: Partial<Record<string, string>> = {
  ENOENT: 'its directory does not exist. Create it, or choose another path.',
  ENOTDIR: 'a part of the path is not a directory. Choose another path.',
  EACCES: 'this user may not create files in its directory. Choose another path.',
  EROFS: 'its file system is read-only. Choose a path under /run or /tmp.',
  EPERM: 'this user may not give it that group or mode. Choose a group that the user is in.',
};

function inUse(address: Address): FramewireError {
  return new FramewireError(
    'SOCKET_IN_USE',
    `Another process is already serving ${quote(address.text)}. Stop it, or choose another socket.`,
  );
}

const peek = (path: string): Stats | undefined => lstatSync(path, { throwIfNoEntry: false });
const isSameFile = (a: Stats | undefined, b: Stats): boolean => a?.ino === b.ino && a.dev === b.dev;

function isGone(path: string, ours: Stats): boolean {
  try {
    return !isSameFile(peek(path), ours);
  } catch (error) {
    // A folder that this user may no longer look into may still serve others.
    return codeOf(error) === 'ENOTDIR';
  }
}

function removeIfUnchanged(path: string, ours: Stats): void {
  try {
    if (isSameFile(peek(path), ours)) rmSync(path);
  } catch {
    // The directory is no longer ours to change. The next host finds a dead socket, and reuses it.
  }
}

/**
 * A host locks a file beside its socket for as long as it lives, so that only one of two hosts gets the name. A lock
 * file that exists but is not locked also proves that a dead socket was Framewire's.
 */
function lock(path: string, address: Address): { leftOver: boolean; release(): void } {
  const lockPath = join(dirname(path), `.${basename(path)}.framewire-lock`);
  for (;;) {
    const leftOver = peek(lockPath) !== undefined;
    const flags = constants.O_RDONLY | constants.O_CREAT | constants.O_NOFOLLOW | constants.O_NONBLOCK;
    let fd: number;
    try {
      fd = openSync(lockPath, flags, 0o600);
    } catch (error) {
      if (!leftOver || codeOf(error) !== 'EACCES') throw error;
      throw unusable(address.text, "it belongs to another user's host. Choose another path.", error);
    }
    const locked = native().tryLock(fd);
    const ours = fstatSync(fd);
    if (locked && isSameFile(peek(lockPath), ours)) {
      const release = (): void => {
        removeIfUnchanged(lockPath, ours);
        closeSync(fd);
      };
      return { leftOver, release };
    }
    closeSync(fd);
    if (!locked) throw inUse(address);
    // The lock's previous holder removed the file after we opened it and before we locked it, so try again.
  }
}

function isDead(address: Address): boolean {
  const probe = new (native().Socket)();
  try {
    probe.connect(address.name);
    return false;
  } catch (error) {
    return codeOf(error) === 'ECONNREFUSED';
  } finally {
    probe.close();
  }
}

function clearTheWay(path: string, address: Address, wasOurs: boolean): void {
  const existing = peek(path);
  if (!existing) return;
  if (!existing.isSocket()) {
    throw unusable(address.text, 'something that is not a socket is there, and was left alone. Choose another path.');
  }
  if (!isDead(address)) throw inUse(address);
  if (!wasOurs || existing.uid !== ownUid()) {
    throw unusable(address.text, 'a dead socket of another program is there. Remove it, or choose another path.');
  }
  rmSync(path);
}

export function bind(address: Address, access: SocketAccess): Bound {
  // The service manager has set its permissions, and keeps it listening while we are away.
  const inherited = inheritedSockets().find(({ name }) => name === address.name);
  if (inherited) {
    inherited.used = true;
    const socket = new (native().Socket)(native().duplicate(inherited.fd));
    return { socket, reachable: () => true, unlock: () => undefined, close: () => socket.close() };
  }
  const socket = new (native().Socket)();
  let reachable = (): boolean => true;
  const undo: (() => void)[] = [];
  const unlock = (): void => undo.splice(0).forEach((step) => step());
  const close = (): void => {
    unlock();
    socket.close();
  };
  try {
    if (address.abstract) {
      socket.bind(address.name);
    } else {
      const path = resolve(address.name);
      const held = lock(path, address);
      undo.push(() => held.release());
      clearTheWay(path, address, held.leftOver);
      socket.bind(address.name);
      const ours = lstatSync(path);
      reachable = () => !isGone(path, ours);
      undo.unshift(() => removeIfUnchanged(path, ours));
      // Nobody can connect before `listen`, so there is no moment with the wrong permissions.
      if (access.gid !== undefined) chownSync(path, -1, access.gid);
      chmodSync(path, access.fileMode);
    }
    socket.listen();
    return { socket, reachable, unlock, close };
  } catch (error) {
    close();
    if (error instanceof FramewireError) throw error;
    if (codeOf(error) === 'EADDRINUSE') throw inUse(address);
    throw unusable(address.text, REMEDIES[codeOf(error) ?? ''] ?? `${causeOf(error)}. Choose another path.`, error);
  }
}
