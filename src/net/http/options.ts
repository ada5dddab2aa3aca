// The server's options, and the checks that need no file or socket.
import { isIP } from 'node:net';
import { checkInteger, checkList } from '../../base/check.js';
import { invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { isLoopback } from '../exposure.js';
import { MAX_STREAMS, VIEWERS } from './limits.js';

export const DEFAULT_HOST = '127.0.0.1';
export const DEFAULT_PORT = 8080;
export const TOKEN_VARIABLE = 'FRAMEWIRE_HTTP_TOKEN';
export const CONTROL_TOKEN_VARIABLE = 'FRAMEWIRE_HTTP_CONTROL_TOKEN';

export interface HttpOptions {
  /**
   * The ids of the nodes to serve, by the names that are their prefixes: `{ front: 'camera' }` gives
   * `/front/stream.mp4`. The first is served without a prefix too. The default is the node's input, under its id.
   */
  streams?: Readonly<Record<string, string>>;
  /** The address to bind. The default is 127.0.0.1. One that is not loopback needs a token, or `insecure`. */
  host?: string;
  /** The default is 8080. 0 takes any free port. */
  port?: number;
  /** A file with the token that lets a client watch. The default is the value of `FRAMEWIRE_HTTP_TOKEN`. */
  tokenFile?: string;
  /** A file with the token that lets it control too. The default is the value of `FRAMEWIRE_HTTP_CONTROL_TOKEN`. */
  controlTokenFile?: string;
  /** Lets other users and machines watch without a token. It never lets them control. */
  insecure?: boolean;
  /** A PEM file with the certificate chain, for HTTPS. It goes with `keyFile`. */
  certFile?: string;
  /** A PEM file with the certificate's private key. */
  keyFile?: string;
  /** DNS names by which clients reach the server, beyond `localhost`, the machine's own and the certificate's. */
  allowHosts?: readonly string[];
  /** The most streams and snapshots under way at once. The default is 64, and the limit 1024. */
  maxViewers?: number;
  /** The right that past footage needs. The default is `control`, and `off` serves none. */
  recordings?: 'control' | 'watch' | 'off';
}

export function checkHostName(name: unknown): string {
  if (typeof name === 'string' && /^[a-z\d_][\w.-]{0,252}$/i.test(name)) return name;
  throw invalid(`A host is a name such as cam.example.org, with no scheme or port, not ${quote(name)}.`);
}

export function checkAddress(text: string): string {
  if (isIP(text.trim()) && !text.includes('%')) return text.trim();
  throw invalid(`Expected an IP address, with no port, such as 192.0.2.7, not ${quote(text)}.`);
}

/** Reads `[HOST:]PORT`. */
export function parseBinding(text: string): { host: string; port: number } {
  const [, bracketed, plain, port] = /^(?:(?:\[([^\]]+)\]|([^:[\]]+)):)?(\d{1,5})$/.exec(text.trim()) ?? [];
  if (port === undefined || Number(port) > 65_535 || (bracketed !== undefined && isIP(bracketed) !== 6)) {
    throw invalid('Expected [HOST:]PORT, as in 8080, 0.0.0.0:8080 or [::1]:8080, with a port up to 65535.');
  }
  return { host: bracketed ?? checkHostName(plain ?? DEFAULT_HOST), port: Number(port) };
}

export function checkStreams(streams: Readonly<Record<string, string>>): void {
  const given: unknown = streams;
  const entries = typeof given === 'object' && given !== null && !Array.isArray(given) ? Object.entries(given) : [];
  if (entries.length === 0 || entries.length > MAX_STREAMS) {
    throw invalid(`A server takes 1 to ${MAX_STREAMS} streams, each as a name and the id of a node.`);
  }
  for (const [name, node] of entries) {
    if (!/^[\p{L}\p{N}_][\p{L}\p{M}\p{N}_.-]{0,63}$/u.test(name)) {
      throw invalid(`A stream's name is part of its URL: 1 to 64 letters, digits, _, . or -, not ${quote(name)}.`);
    }
    if (typeof node !== 'string') throw invalid(`The stream ${name} needs the id of a node, not ${quote(node)}.`);
  }
}

export function checkHttpOptions(options: HttpOptions): void {
  const { host = DEFAULT_HOST, insecure = false, certFile, keyFile } = options;
  if (options.streams !== undefined) checkStreams(options.streams);
  if (!isIP(host)) checkHostName(host);
  checkInteger('The HTTP port', options.port ?? DEFAULT_PORT, 0, 65_535);
  checkInteger('maxViewers', options.maxViewers ?? VIEWERS.usual, 1, VIEWERS.most);
  checkList('allowHosts', options.allowHosts ?? [], 0, 64).forEach(checkHostName);
  if (typeof insecure !== 'boolean') throw invalid(`insecure must be true or false, not ${quote(insecure)}.`);
  for (const key of ['tokenFile', 'controlTokenFile', 'certFile', 'keyFile'] as const) {
    const path: unknown = options[key];
    if (path !== undefined && (typeof path !== 'string' || path === '')) {
      throw invalid(`${key} must be the path of a file, not ${quote(path)}.`);
    }
  }
  if ((certFile === undefined) !== (keyFile === undefined)) {
    throw invalid('HTTPS needs both a certificate and its key. Give both files, or neither.');
  }
  const tokens = [options.tokenFile, options.controlTokenFile];
  const variables = [TOKEN_VARIABLE, CONTROL_TOKEN_VARIABLE].map((name) => process.env[name]);
  if (!isLoopback(host) && !insecure && [...tokens, ...variables].every((token) => token === undefined)) {
    throw invalid(
      `Anyone who can reach ${host} could watch the camera. Give a token, with --http-token-file ("tokenFile" in a ` +
        `configuration) or ${TOKEN_VARIABLE}, or accept that with --insecure ("insecure": true).`,
    );
  }
}
