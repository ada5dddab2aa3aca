// Opens a server's TCP port.
import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { hostname } from 'node:os';
import { causeOf, codeOf, FramewireError } from '../base/errors.js';
import type { Reporter } from '../base/reporter.js';
import { extras } from '../native/extras.js';

/** What may wait in the kernel for one client, which would otherwise take megabytes: seconds of delay on a slow link. */
const MAX_UNSENT_BYTES = 64 * 1024;

const REMEDIES: Partial<Record<string, string>> = {
  EADDRINUSE: 'Stop the program that has the port, or choose another. Port 0 takes any free one.',
  EACCES: 'Choose a port above 1023.',
};

const bracketed = (host: string): string => (host.includes(':') ? `[${host}]` : host);

/** Resolves to the address that was bound, and to the host and port to put into a URL. */
export async function listen(
  listener: Server,
  protocol: string,
  { host, port }: { host: string; port: number },
  log: Reporter,
): Promise<{ address: string; authority: string }> {
  try {
    await once(listener.listen(port, host), 'listening');
  } catch (cause) {
    const remedy = REMEDIES[codeOf(cause) ?? ''] ?? 'Give an address of this machine, or 0.0.0.0 for all of them.';
    const message = `Cannot serve ${protocol} on ${bracketed(host)}:${port}: ${causeOf(cause)}. ${remedy}`;
    throw new FramewireError('NETWORK_UNUSABLE', message, { cause });
  }
  listener.on('error', (error) => log.warn(`Cannot accept an ${protocol} connection: ${causeOf(error)}.`));
  try {
    // Node has no public way to a socket's descriptor.
    extras().limitUnsent((listener as unknown as { _handle: { fd: number } })._handle.fd, MAX_UNSENT_BYTES);
  } catch (error) {
    log.warn(`Viewers on slow links may lag, as TCP's queue cannot be limited: ${causeOf(error)}.`);
  }
  const { address, port: bound } = listener.address() as AddressInfo;
  return { address, authority: `${['0.0.0.0', '::'].includes(address) ? hostname() : bracketed(host)}:${bound}` };
}
