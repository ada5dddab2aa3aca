// zmq+tcp://HOST:PORT/TOPIC?server-key=FILE&key=FILE, and zmq+ipc://PATH?topic=TOPIC
import { invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { parseDuration } from '../../base/values.js';
import { type Endpoint, parseEndpoint } from './endpoint.js';
import { checkName, DEFAULT_NAME, PAYLOADS } from './topics.js';

const PARAMETERS = ['topic', 'server-key', 'key', 'max-lag'];
const MAX_URL = 8192;

export interface SourceUrl {
  endpoint: Endpoint;
  topic: string;
  /** The publisher's public key, or its file. */
  serverKey: string | undefined;
  /** The file of this end's secret key. */
  key: string | undefined;
  /** Milliseconds. */
  maxLag: number | undefined;
}

/**
 * A stream's name alone means that stream's video topic, and a payload alone means that payload of the default stream.
 */
function topicOf(given: string | undefined): string {
  const parts = checkName(given ?? DEFAULT_NAME).split('/');
  const payload = PAYLOADS.find((word) => word === parts.at(-1));
  if (payload === 'meta') throw invalid('The topic meta has no pictures. Use video, jpeg or raw.');
  return [...(payload && parts.length === 1 ? [DEFAULT_NAME] : []), ...parts, ...(payload ? [] : ['video'])].join('/');
}

/** URLSearchParams is not used, because it turns the plus sign in a path or a key into a space. */
function parametersOf(query: string | undefined): Map<string, string> {
  const parameters = new Map<string, string>();
  for (const pair of query?.split('&') ?? []) {
    const [, name = pair, value] = /^([^=]*)=(.+)$/s.exec(pair) ?? [];
    if (!PARAMETERS.includes(name) || value === undefined || parameters.has(name))
      throw invalid(`${quote(pair)} is not understood. Give NAME=VALUE, once, for any of ${PARAMETERS.join(', ')}.`);
    try {
      parameters.set(name, decodeURIComponent(value));
    } catch {
      throw invalid(`${quote(pair)} has a stray percent sign. Write it as %25.`);
    }
  }
  return parameters;
}

export function parseSourceUrl(url: string): SourceUrl {
  const found =
    url.length <= MAX_URL && /^zmq\+(?:(tcp:\/\/[^/?]+)(?:\/([^?]+)?)?|(ipc:\/\/[^?]+))(?:\?(.+))?$/s.exec(url);
  if (!found) throw invalid(`${quote(url)} is not a ZeroMQ source. Expected zmq+tcp://HOST:PORT or zmq+ipc://PATH.`);
  const [, tcp, path, ipc = '', query] = found;
  const parameters = parametersOf(query);
  const [topic, serverKey, key, lag] = PARAMETERS.map((name) => parameters.get(name));
  if (path !== undefined && topic !== undefined) throw invalid(`${quote(url)} names a topic twice. Leave one out.`);
  if (key !== undefined && serverKey === undefined)
    throw invalid("A key of its own is no use without the publisher's. Add server-key=FILE.");
  const maxLag = lag === undefined ? undefined : parseDuration(lag) || Infinity;
  return { endpoint: parseEndpoint(tcp ?? ipc, 'connect'), topic: topicOf(path ?? topic), serverKey, key, maxLag };
}
