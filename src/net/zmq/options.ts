// Where a publisher is, and who may listen. Checking these loads nothing and opens nothing.
import { checkInteger, checkList } from '../../base/check.js';
import { invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { type Endpoint, parseEndpoint } from './endpoint.js';
import { MAX_ALLOWED } from './keys.js';

export const MAX_ENDPOINTS = 16;
export const MAX_SUBSCRIBERS = 1024;

/** Give `bind` or `connect`. */
export interface PublisherOptions {
  /** Where subscribers connect: `tcp://ADDRESS:PORT`, `ipc://PATH`, or a port on loopback. Port 0 takes a free one. */
  bind?: string | readonly string[];
  /** The XSUB side of a proxy, to publish through. */
  connect?: string | readonly string[];
  /** This end's `.key_secret` file. With `bind` it turns CURVE on. */
  key?: string;
  /** With `bind` and `key`: the only clients to admit, as keys, `.key` files, or directories of such files. */
  allow?: readonly string[];
  /** With `connect`: the proxy's public key, or its `.key` file. It turns CURVE on. */
  serverKey?: string;
  /** Lets other users and machines watch without CURVE. */
  insecure?: boolean;
  /** With `bind`: connections beyond this many are refused. The default is 64. */
  maxSubscribers?: number;
}

export interface PublisherPlan {
  use: 'bind' | 'connect';
  endpoints: Endpoint[];
  curve: boolean;
  maxSubscribers: number;
}

export function checkPublisherOptions(options: PublisherOptions): PublisherPlan {
  const { bind, connect, key, allow, serverKey } = options;
  if ((bind === undefined) === (connect === undefined))
    throw invalid('A ZeroMQ publisher needs endpoints to bind, or a proxy to connect to. Give one of the two.');
  const use = bind === undefined ? 'connect' : 'bind';
  const given = checkList(use, [bind ?? connect ?? []].flat(), 1, MAX_ENDPOINTS);
  const endpoints = given.map((text) => parseEndpoint(text, use));
  if (allow !== undefined) checkList('The list of allowed clients', allow, 1, MAX_ALLOWED);
  for (const name of [key, serverKey, ...(allow ?? [])]) {
    if (name !== undefined && (typeof name !== 'string' || name === ''))
      throw invalid(`${quote(name)} is not the name of a key file.`);
  }

  if (allow && (use === 'connect' || key === undefined))
    throw invalid('A list of allowed clients needs an endpoint to bind and a secret key (--zmq and --zmq-key).');
  if (use === 'bind' && serverKey !== undefined)
    throw invalid("A server's key is for connecting to a proxy. To bind with CURVE, give this end's secret key.");
  if (use === 'connect' && key !== undefined && serverKey === undefined)
    throw invalid("To connect with CURVE, give the proxy's public key as well (--zmq-server-key).");

  const curve = (key ?? serverKey) !== undefined;
  const exposed = endpoints.find((endpoint) => endpoint.exposed);
  if (exposed && !curve && options.insecure !== true) {
    const remedy = use === 'bind' ? 'Make a key with "framewire keygen" and give it' : "Give the proxy's public key";
    throw invalid(
      `Other machines could watch ${exposed.text}. ${remedy} (--zmq-${use === 'bind' ? '' : 'server-'}key), ` +
        'or on a network that you trust, say insecure (--insecure).',
    );
  }
  const maxSubscribers = checkInteger('maxSubscribers', options.maxSubscribers ?? 64, 1, MAX_SUBSCRIBERS);
  return { use, endpoints, curve, maxSubscribers };
}
