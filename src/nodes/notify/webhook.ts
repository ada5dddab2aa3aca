// Posts each event as JSON. A redirection is not followed, so neither a password nor a picture goes anywhere else.
import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { retryAfter } from '../../base/backoff.js';
import { authorizationOf } from '../../net/url.js';
import { type Transport, Unacceptable } from './outbox.js';
import { dial, type Target } from './target.js';

/** Answers that are about the event itself, so that sending it again cannot help. */
const UNACCEPTABLE = [400, 413, 415, 422];
const MAX_RETRY_AFTER_SECONDS = 300;

function check({ statusCode: status = 0, headers }: IncomingMessage): void {
  if (status >= 200 && status < 300) return;
  if (UNACCEPTABLE.includes(status)) throw new Unacceptable(`the answer was ${status}`);
  const remedy =
    status === 401 || status === 403
      ? ' Check the password'
      : status < 405
        ? ' Check the URL, which must be the final one'
        : '';
  const seconds = Math.min(Number(headers['retry-after']) || 0, MAX_RETRY_AFTER_SECONDS);
  throw retryAfter(1000 * seconds, new Error(`the answer was ${status}.${remedy}`));
}

export function webhook(target: Target): Transport {
  const { host, pathname, search } = target.url;
  const headers = { Host: host, 'Content-Type': 'application/json', ...authorizationOf(target) };
  return {
    async send({ details, picture }, signal) {
      const socket = await dial(target, signal);
      try {
        const options = { method: 'POST', path: pathname + search, headers, createConnection: () => socket };
        const posted = request(options).on('error', () => undefined);
        posted.end(JSON.stringify({ ...details, picture: picture()?.toString('base64') }));
        const [response] = (await once(posted, 'response', { signal })) as [IncomingMessage];
        check(response.on('error', () => undefined));
      } finally {
        socket.destroy();
      }
    },
  };
}
