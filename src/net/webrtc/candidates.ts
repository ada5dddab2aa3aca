// The addresses that a WebRTC viewer is offered.
import type { IncomingMessage } from 'node:http';
import { networkInterfaces } from 'node:os';
import { isLoopback } from '../exposure.js';
import { seemsProxied } from '../http/proxy.js';

/** Below that of any address that the library has found by itself. */
const PRIORITY = 2_000_000_000;

export interface Reach {
  /** The only address to bind. Undefined for all of the machine's, each of which is then offered. */
  readonly bind: string | undefined;
  /** Addresses to offer beyond those. */
  readonly more: readonly string[];
}

/**
 * A viewer on this machine gets loopback alone. Any other may have come through a proxy or a container's port, so the
 * address that its request reached need not be one that it can reach itself. A port that all viewers share is bound
 * once, and so on every address.
 */
export function reachOf(request: IncomingMessage, addresses: readonly string[], sharesPort: boolean): Reach {
  const reached = (request.socket.localAddress ?? '').replace(/^::ffff:(?=\d+\.)/, '');
  const named = (request.headers.host ?? '').replace(/:\d+$/, '');
  const isLocal = isLoopback(reached) && isLoopback(named) && !seemsProxied(request);
  const hasNetwork = Object.values(networkInterfaces()).some((list) =>
    list?.some(({ internal, address }) => !internal && !address.startsWith('fe80:')),
  );
  const onlyReached = !hasNetwork || (isLocal && !sharesPort && addresses.length === 0);
  return { bind: onlyReached ? reached : undefined, more: [...addresses, reached] };
}

/** Adds a host candidate for each address that an answer lacks, at the port of the answer's own. */
export function withCandidates(answer: string, addresses: readonly string[]): string {
  const own = [...answer.matchAll(/^a=candidate:\S+ 1 UDP \d+ (\S+) (\d+) typ host/gim)];
  const [first] = own;
  if (!first) return answer;
  const lines = [...new Set(addresses)]
    .filter((address) => !own.some(([, offered]) => offered === address))
    .map(
      (address, index) => `a=candidate:${100 + index} 1 UDP ${PRIORITY - index} ${address} ${first[2]} typ host\r\n`,
    );
  return answer.slice(0, first.index) + lines.join('') + answer.slice(first.index);
}
