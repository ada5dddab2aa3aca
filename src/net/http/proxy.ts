// What a request shows of the way by which it came.
import type { IncomingMessage } from 'node:http';

const PROXY_HEADERS = ['forwarded', 'x-forwarded-for', 'x-real-ip', 'via'];
const PREFIX = /^(\/[\w.~%!$&'()*+,;=:@-]+)*\/?$/;

/** Whether a proxy says that it has passed the request on. */
export const isForwarded = ({ headers }: IncomingMessage): boolean => PROXY_HEADERS.some((name) => name in headers);

/** Whether the Host header has no port, which for a server on an unusual port means that a proxy has dropped it. */
export const lacksPort = ({ headers: { host = '' } }: IncomingMessage): boolean => !/:\d+$/.test(host);

/** Whether a proxy seems to be in between, even one that does not say so. This decides no right. */
export function seemsProxied(request: IncomingMessage): boolean {
  const onUsualPort = [80, 443].includes(request.socket.localPort ?? 0);
  // nginx with its defaults adds no header and names our own address, but it speaks HTTP/1.0, as no browser does.
  if (request.httpVersion === '1.0') return true;
  return isForwarded(request) || 'x-forwarded-proto' in request.headers || (lacksPort(request) && !onUsualPort);
}

/**
 * Whether a script of the live page made the request. Another origin could add this header only with the leave of
 * CORS, which is never given.
 */
export const isFromPage = ({ headers }: IncomingMessage): boolean => headers['x-requested-with'] === 'Framewire';

/**
 * The link by which this client reaches one of the server's paths. A proxy may serve them under a path of its own. If
 * it does not say which, the link is relative to the request. The live page adds its own root.
 */
export function linkTo(request: IncomingMessage, path: string): string {
  if (isFromPage(request)) return path;
  const prefix = request.headers['x-forwarded-prefix'];
  if (typeof prefix === 'string' && PREFIX.test(prefix)) return prefix.replace(/\/$/, '') + path;
  if (!seemsProxied(request)) return path;
  const depth = (request.url ?? '/').replace(/\?.*/s, '').split('/').length - 2;
  return '../'.repeat(depth) + path.slice(1);
}
