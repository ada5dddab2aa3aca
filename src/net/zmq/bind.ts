// Binds an endpoint. Left to itself, ZeroMQ deletes whatever is at an ipc:// path, even a socket that is in use.
import { chmodSync, lstatSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import type { Socket } from 'zeromq';
import { asError, codeOf, FramewireError } from '../../base/errors.js';
import { ownUid } from '../../ipc/address.js';
import type { Endpoint } from './endpoint.js';

const IN_USE = 'another process is using it. Stop that, or choose another.';
const NOT_HERE = 'this machine has no such address or interface. "ip address" lists them.';
const REMEDIES: Partial<Record<string, string>> = {
  EADDRINUSE: IN_USE,
  EADDRNOTAVAIL: NOT_HERE,
  ENODEV: NOT_HERE,
  EACCES: 'this user may not. Choose a port above 1023, or a directory that the user can write to.',
  ENOENT: 'its directory does not exist. Create it, or choose another path.',
};

function unusable({ text }: Endpoint, why: string, cause?: unknown): FramewireError {
  return new FramewireError('NETWORK_UNUSABLE', `Cannot publish on ${text}: ${why}`, { cause });
}

function isDead(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const probe = connect(path, () => {
      probe.destroy();
      resolve(false);
    });
    probe.on('error', (error) => resolve(codeOf(error) === 'ECONNREFUSED'));
  });
}

async function requireVacant(endpoint: Endpoint, path: string): Promise<void> {
  const existing = lstatSync(path, { throwIfNoEntry: false });
  if (!existing) return;
  if (!existing.isSocket() || existing.uid !== ownUid())
    throw unusable(
      endpoint,
      "something that is not this user's socket is there, and was left alone. Choose another path.",
    );
  if (!(await isDead(path))) throw unusable(endpoint, IN_USE);
}

/** Resolves to the endpoint with its real port, and to what removes its socket file. */
export async function bindEndpoint(socket: Socket, endpoint: Endpoint): Promise<{ text: string; clean: () => void }> {
  const { path } = endpoint;
  try {
    if (path) await requireVacant(endpoint, path);
    await socket.bind(endpoint.text);
    const text = socket.lastEndpoint ?? endpoint.text;
    if (!path) return { text, clean: () => undefined };
    chmodSync(path, 0o660);
    const { ino } = lstatSync(path);
    const clean = (): void => {
      try {
        if (lstatSync(path).ino === ino) rmSync(path);
      } catch {
        // The socket file has gone, or the directory is no longer ours to change. The next publisher replaces a dead
        // socket.
      }
    };
    return { text, clean };
  } catch (error) {
    if (error instanceof FramewireError) throw error;
    throw unusable(endpoint, REMEDIES[codeOf(error) ?? ''] ?? `${asError(error).message}. Choose another.`, error);
  }
}
