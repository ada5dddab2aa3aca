// ZeroMQ addresses as people type them.
import { isIP } from 'node:net';
import { resolve } from 'node:path';
import { invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { isLoopback } from '../exposure.js';

/** `sun_path` less its terminator. */
const MAX_PATH_BYTES = 107;

export interface Endpoint {
  /** The endpoint as it is passed to ZeroMQ. */
  readonly text: string;
  /** Whether other machines are involved. */
  readonly exposed: boolean;
  readonly ipv6: boolean;
  /** The socket file, if it has one. */
  readonly path?: string;
}

function ipcEndpoint(name: string, refuse: (why: string) => Error): Endpoint {
  if (/^(@?$|\*)|\0|\/$/.test(name)) throw refuse('Give a path, as in ipc:///tmp/camera.zmq.');
  const path = name.startsWith('@') ? undefined : resolve(name);
  if (Buffer.byteLength(path ?? name) > MAX_PATH_BYTES) throw refuse(`Linux allows a path of ${MAX_PATH_BYTES} bytes.`);
  return { text: `ipc://${path ?? name}`, exposed: false, ipv6: false, path };
}

/** Takes `tcp://HOST:PORT`, `ipc://PATH`, `HOST:PORT`, or `PORT` alone, which is on loopback. */
export function parseEndpoint(given: string, use: 'bind' | 'connect'): Endpoint {
  const refuse = (why: string): Error => invalid(`${quote(given)} is not a ZeroMQ endpoint to ${use}. ${why}`);
  if (typeof given !== 'string') throw refuse('Give it as text.');
  if (given.startsWith('ipc://')) return ipcEndpoint(given.slice('ipc://'.length), refuse);

  const found = /^(?:tcp:\/\/)?(?:(\*|\[[\da-f:.]{2,45}\]|\w[\w.-]{0,252})?:)?(\d{1,5}|\*)$/i.exec(given);
  if (!found) throw refuse('Expected tcp://HOST:PORT, ipc://PATH, or a port alone.');
  const [, name = 'localhost', portText] = found;
  const port = portText === '*' ? 0 : Number(portText);
  if (port > 65_535 || (port === 0 && use === 'connect')) throw refuse('The port must be from 1 to 65535.');
  const ipv6 = name.startsWith('[');
  if (ipv6 && isIP(name.slice(1, -1)) !== 6) throw refuse('What is in brackets must be an IPv6 address.');
  if (name === '*' && use === 'connect') throw refuse('Name the machine in place of the star.');
  // ZeroMQ binds to addresses and interfaces, and looks no name up.
  const host = name.toLowerCase() === 'localhost' ? '127.0.0.1' : name;
  return { text: `tcp://${host}:${port || '*'}`, exposed: !isLoopback(host), ipv6 };
}
