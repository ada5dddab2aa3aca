// The product as a user reaches it: by package.json's `bin` and `exports`, and by the clients' folders.
import { readFileSync } from 'node:fs';
import { connect, fetchStatus } from 'framewire';
import { expect } from 'vitest';
import { ROOT, scratch, start } from '../support/processes.js';

export const manifestOf = (root = ROOT) => JSON.parse(readFileSync(`${root}/package.json`, 'utf8'));

/** Starts the command. Its working directory is `folder`, which holds its default sockets too. */
export function command(args, { root = ROOT, folder = scratch() } = {}) {
  const env = { XDG_RUNTIME_DIR: folder, FRAMEWIRE_HTTP_TOKEN: undefined, FRAMEWIRE_HTTP_CONTROL_TOKEN: undefined };
  return start(process.execPath, [`${root}/${manifestOf(root).bin.framewire}`, ...args], { cwd: folder, env });
}

/** Waits for a child process, which has to end with code 0. */
export async function succeeded(child) {
  await child.done;
  expect(child.code, `${child.process.spawnargs.join(' ')}\n${child.stderr}`).toBe(0);
  return child;
}

export const jsonOf = async (args, options) => (await succeeded(command([...args, '--json'], options))).json;

/** What `check` makes of a configuration, with paths that are the same on every machine. */
export async function checked(config, folder = scratch()) {
  const { stdout } = await succeeded(command(['check', config, '--json'], { folder }));
  return JSON.parse(stdout.replaceAll(folder, '.'));
}

/** Builds the C library, and returns its folder. */
export async function buildLibrary(root = ROOT) {
  const folder = scratch();
  await succeeded(start('make', ['-s', '-C', `${root}/clients/c`, `BUILD=${folder}`, 'CFLAGS=-O0']));
  return folder;
}

export const pythonEnv = (root = ROOT) => ({ PYTHONPATH: `${root}/clients/python`, PYTHONDONTWRITEBYTECODE: '1' });

export const PATTERN = ['-d', 'test', '-r', '64x32', '--format', 'NV12'];

/** Waits until a host that is starting gives frames on `socket`, and resolves to a function that finds a node of it. */
export async function running(host, socket) {
  const ended = new AbortController();
  void host.done.then(({ code, log }) => ended.abort(new Error(`The host ended with ${code}:\n${log}`)));
  const client = await connect(socket, { timeout: Infinity, signal: ended.signal });
  (await client.next({ signal: ended.signal })).release();
  client.close();
  const { nodes } = (await fetchStatus(socket, { timeout: Infinity })).details;
  return (id) => nodes.find((node) => node.id === id);
}
