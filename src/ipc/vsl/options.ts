// The options of a host for VideoStream's clients. Checking them opens nothing.
import { checkInteger } from '../../base/check.js';
import { invalid } from '../../base/errors.js';
import { checkMemoryOption, type MemoryOption } from '../../memory/allocators.js';
import { checkBudget } from '../../memory/pool.js';
import { type SocketAccess, type AccessOptions, resolveAccess } from '../access.js';
import { type Address, parseAddress } from '../address.js';
import { requireKnownLayout } from './protocol.js';

export const MAX_CLIENTS = 128;
export const MAX_LIFESPAN_MS = 60_000;

export interface VslOptions extends AccessOptions {
  /** The socket that its clients connect to. */
  path: string;
  /** Milliseconds for which a frame can be locked. The default is 100. */
  lifespan?: number;
  /** Lends the source's own buffers where clients can map them. A client can then write to what other consumers read. */
  zeroCopy?: boolean;
  /** Where the copies live: `auto`, which is the default, `heap[:NAME]`, `udmabuf` or `memfd`. */
  memory?: MemoryOption;
  /** The most bytes of copies. The default is 256 MiB, or eight frames if that is more. */
  budget?: number;
  /** Clients beyond this many are refused. The default is 32. */
  maxClients?: number;
}

export interface VslPlan {
  address: Address;
  access: SocketAccess;
  lifespan: number;
  zeroCopy: boolean;
  memory: MemoryOption;
  budget: number | undefined;
  maxClients: number;
}

/** VideoStream treats every name as a path, even a name that starts with an at sign. */
export function parseVslAddress(path: string): Address {
  requireKnownLayout();
  if (typeof path !== 'string' || path === '')
    throw invalid("VideoStream's socket needs a path, such as /tmp/camera.vsl.");
  return parseAddress(path.startsWith('@') ? `./${path}` : path);
}

export function checkVslOptions(options: VslOptions): VslPlan {
  const address = parseVslAddress(options.path);
  const memory = checkMemoryOption(options.memory ?? 'auto');
  if (memory === 'expbuf') throw invalid('Copies cannot live in expbuf memory. Use auto, heap, udmabuf or memfd.');
  checkBudget(options.budget);
  return {
    address,
    access: resolveAccess(options, address),
    memory,
    budget: options.budget,
    lifespan: checkInteger('The lifespan in milliseconds', options.lifespan ?? 100, 1, MAX_LIFESPAN_MS),
    zeroCopy: options.zeroCopy === true,
    maxClients: checkInteger('maxClients', options.maxClients ?? 32, 1, MAX_CLIENTS),
  };
}
