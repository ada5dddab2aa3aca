// Who may watch, and who may control.
import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { isIP, type Socket } from 'node:net';
import { hostname } from 'node:os';
import { quote } from '../../base/text.js';
import { isLoopback } from '../exposure.js';
import { onlyOwnUsers, type Standing, standingOfPeer } from '../local-user.js';
import { DEFAULT_HOST, type HttpOptions } from './options.js';
import { isForwarded, isFromPage, lacksPort } from './proxy.js';
import { HttpError } from './replies.js';
import type { Secrets } from './secrets.js';
import { type HttpRight, AccessTickets } from './tickets.js';

/**
 * ffmpeg and VLC send the password in a URL only when they are asked for Basic. A browser answers that with a dialog,
 * where the page has a form of its own.
 */
const challengeFor = (request: IncomingMessage): Record<string, string> => ({
  'WWW-Authenticate': `${isFromPage(request) ? 'Bearer' : 'Basic'} realm="Framewire"`,
});

const digest = (text: string): Buffer => createHash('sha256').update(text).digest();

function matches(given: readonly string[], token: string | undefined): boolean {
  return token !== undefined && given.some((each) => timingSafeEqual(digest(each), digest(token)));
}

/** Authorization may hold a proxy's own login, so a token in the query counts beside it. */
function tokensOf(request: IncomingMessage, query: URLSearchParams): string[] {
  const { headers } = request;
  // The page leaves Authorization to a proxy's own login.
  const own = headers['x-framewire-token'];
  if (typeof own === 'string') return own ? [own] : [];
  const [, scheme, value = ''] = /^(bearer|basic) +(\S+)$/i.exec(headers.authorization ?? '') ?? [];
  const password = isFromPage(request) ? undefined : /:(.*)/.exec(Buffer.from(value, 'base64').toString())?.[1];
  // A token has no spaces, so a space in the query was a plus sign before URL decoding.
  const inQuery = query.get('token')?.replaceAll(' ', '+');
  return [scheme?.toLowerCase() === 'bearer' ? value : password, inQuery].filter((token): token is string =>
    Boolean(token),
  );
}

/**
 * Whether a URL in a header is on the host that the request is for, and on its port unless `anyPort`. A proxy may have
 * changed the scheme.
 */
function isAt(url: string, host: string, anyPort: boolean): boolean {
  if (!URL.canParse(url) || !URL.canParse(`http://${host}`)) return false;
  const theirs = new URL(url);
  if (!/^https?:$/.test(theirs.protocol)) return false;
  const ours = new URL(`${theirs.protocol}//${host}`);
  return anyPort ? theirs.hostname === ours.hostname : theirs.host === ours.host;
}

export class Gate {
  /** Whether watching takes a token. */
  readonly locked: boolean;
  readonly #secrets: Secrets;
  readonly #exposed: boolean;
  readonly #names: Set<string>;
  readonly #recordings: HttpRight | 'off';
  readonly #tickets = new AccessTickets();
  readonly #insecure: boolean;
  readonly #standings = new WeakMap<Socket, Promise<Standing>>();

  constructor(
    { host = DEFAULT_HOST, insecure, allowHosts = [], recordings = 'control' }: HttpOptions,
    secrets: Secrets,
  ) {
    this.#recordings = recordings;
    this.#secrets = secrets;
    this.#insecure = insecure === true;
    this.#exposed = !isLoopback(host);
    this.locked = secrets.watch !== undefined || (this.#exposed && !insecure);
    const own = this.#exposed ? [host, hostname(), `${hostname().replace(/\..*/, '')}.local`] : [];
    this.#names = new Set([...own, ...allowHosts].map((name) => name.toLowerCase().replace(/\.$/, '')));
  }

  /**
   * Guards against DNS rebinding: another site can point its own name at this machine, and then counts as the same
   * origin. It cannot send our name as the Host.
   */
  checkHost({ headers: { host = '' } }: IncomingMessage): void {
    const [, given] = /^([\w.-]+|\[[\da-f:.]+\])(?::\d{1,5})?$/i.exec(host) ?? [];
    if (given === undefined) throw new HttpError(400, 'The request needs a Host header with a name or an address.');
    const name = given.toLowerCase().replace(/^\[|[\].]$/g, '');
    if (isLoopback(name) || this.#names.has(name)) return;
    if (isIP(name) ? this.#exposed : this.#secrets.tls?.certificate.checkHost(name)) return;
    const remedy = 'If the name is yours, give it to --http-allow-host ("allowHosts" in a configuration).';
    throw new HttpError(403, `This server does not answer to ${quote(name)}. ${remedy}`);
  }

  /**
   * Browsers leave out each of these three headers on some requests, so all three are checked. Where a proxy has dropped
   * the port from Host, any port will do for a request that is known to come from the same origin.
   */
  checkSite(request: IncomingMessage): void {
    const { host = '', origin, referer, 'sec-fetch-site': site = 'none' } = request.headers;
    const areAt = (anyPort: boolean): boolean =>
      [origin, referer].every((url) => url === undefined || isAt(url, host, anyPort));
    const portUnknown = lacksPort(request);
    const ours = areAt(portUnknown && (site === 'same-origin' || isFromPage(request)));
    if (ours && (site === 'none' || site === 'same-origin')) return;
    const remedy =
      site === 'same-origin' || (site === 'none' && portUnknown && areAt(true))
        ? 'A proxy must pass the Host header on as it is, with its port.'
        : 'Open its own page, or type its address.';
    throw new HttpError(403, `Another website may not use this camera. ${remedy}`);
  }

  async checkWatch(request: IncomingMessage, query: URLSearchParams): Promise<void> {
    const tokens = tokensOf(request, query);
    if (matches(tokens, this.#secrets.watch) || matches(tokens, this.#secrets.control)) return;
    if (this.#hasTicket(request, query, 'watch') || this.#hasTicket(request, query, 'control')) return;
    if (!this.locked) {
      if (this.#insecure || (await this.#standingOf(request.socket)) !== 'stranger') return;
      if (this.#secrets.control === undefined) {
        const remedy = 'start it with --http-token-file ("tokenFile" in a configuration), and send that token.';
        throw new HttpError(403, onlyOwnUsers(remedy));
      }
    }
    const challenge = challengeFor(request);
    if (tokens.length === 0 && query.has('ticket'))
      throw new HttpError(401, 'This link has expired. Follow it again from the page.', challenge);
    const how = 'Send it as "Authorization: Bearer TOKEN", as a password, or as ?token=TOKEN.';
    throw new HttpError(
      401,
      tokens.length > 0 ? 'That token is wrong.' : `This camera needs a token. ${how}`,
      challenge,
    );
  }

  get hasControlToken(): boolean {
    return this.#secrets.control !== undefined;
  }

  async mayControl(request: IncomingMessage, query: URLSearchParams): Promise<boolean> {
    if (this.#secrets.control !== undefined) return matches(tokensOf(request, query), this.#secrets.control);
    const { socket } = request;
    if (!isLoopback(socket.remoteAddress ?? '') || isForwarded(request)) return false;
    return (await this.#standingOf(socket)) === 'owner';
  }

  #standingOf(socket: Socket): Promise<Standing> {
    const standing = this.#standings.get(socket) ?? standingOfPeer(socket);
    this.#standings.set(socket, standing);
    return standing;
  }

  /** What the page puts into links in place of the request's token. A ticket does not get another. */
  ticketFor(request: IncomingMessage, query: URLSearchParams): string | undefined {
    const tokens = tokensOf(request, query);
    if (matches(tokens, this.#secrets.control)) return this.#tickets.issue('control');
    return matches(tokens, this.#secrets.watch) ? this.#tickets.issue('watch') : undefined;
  }

  /** For a request that may watch. */
  async maySeeRecordings(request: IncomingMessage, query: URLSearchParams): Promise<boolean> {
    if (this.#recordings !== 'control') return this.#recordings === 'watch';
    return this.#hasTicket(request, query, 'control') || this.mayControl(request, query);
  }

  async checkRecordings(request: IncomingMessage, query: URLSearchParams): Promise<void> {
    if (await this.maySeeRecordings(request, query)) return;
    const why =
      this.#recordings === 'off' ? 'Past footage is not served here.' : 'Past footage needs the right to control.';
    throw new HttpError(403, `${why} The http node's "recordings" key decides that.`);
  }

  #hasTicket({ method }: IncomingMessage, query: URLSearchParams, access: HttpRight): boolean {
    return (method === 'GET' || method === 'HEAD') && this.#tickets.grants(query.get('ticket'), access);
  }

  async checkControl(request: IncomingMessage, query: URLSearchParams): Promise<void> {
    if (await this.mayControl(request, query)) return;
    throw new HttpError(
      403,
      this.#secrets.control === undefined
        ? 'Only the user who runs Framewire may control it, from its own machine. For others, start it with ' +
            '--http-control-token-file ("controlTokenFile" in a configuration).'
        : 'Changing anything needs the control token.',
    );
  }
}
