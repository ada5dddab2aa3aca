// What asking a camera for a stream has in common in RTSP and in HTTP: passwords and redirects.
import { unescape } from 'node:querystring';
import { codeOf, FramewireError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { answering, type Authorize } from '../rtsp/digest.js';
import { usesTls } from '../tls.js';
import { Account } from './account.js';

const MAX_REDIRECTS = 5;

/** Where to connect, and as whom. */
export interface CameraTarget {
  readonly url: URL;
  readonly account: Account | undefined;
  /** The SHA-256 of the only certificate to accept, in hexadecimal. */
  readonly fingerprint: string | undefined;
  /** Milliseconds without data after which the connection counts as dead. */
  readonly silence: number;
  /** How many redirects have led here. */
  readonly redirects: number;
}

/** Ends a connection whose camera has named another address. */
export class Redirect extends Error {
  /** Whether it is a web server's answer to a password. */
  mayBeLogin = false;

  constructor(readonly location: string) {
    super(`It redirects to ${quote(location)}.`);
  }

  /** The password stays with the host and port that it was given for, and TLS is never given up. */
  from(target: CameraTarget): CameraTarget {
    const refuse = (why: string): Error => new FramewireError('PROTOCOL_ERROR', `${this.message} ${why}`);
    const plain = target.url.protocol.replace(/s:$/, ':');
    const url = URL.canParse(this.location, target.url.href) ? new URL(this.location, target.url) : undefined;
    if (!url?.hostname || url.protocol.replace(/s:$/, ':') !== plain) throw refuse(`That is no ${plain}// address.`);
    if (usesTls(target.url) && !usesTls(url)) throw refuse('That is not encrypted. To accept it, use that address.');
    if (target.redirects >= MAX_REDIRECTS) throw refuse(`It has done so ${MAX_REDIRECTS} times. Check the path.`);
    const login = { user: unescape(url.username), password: unescape(url.password) };
    url.username = url.password = '';
    const kept = url.host === target.url.host ? target.account : undefined;
    const account = login.user ? Account.at(url, login) : kept;
    return { ...target, url, account, redirects: target.redirects + 1 };
  }
}

/** Ends a connection that the camera has closed. */
export class HangUp extends Error {
  constructor() {
    super('It closed the connection.');
  }
}

const isHangUp = (error: unknown): boolean =>
  error instanceof HangUp || ['ECONNRESET', 'EPIPE'].includes(codeOf(error) ?? '');
const isRedirect = (status: number): boolean => status >= 300 && status < 400;

export interface Answer {
  readonly status: number;
  /** The WWW-Authenticate headers, one to a line. */
  readonly challenges: string;
}

/** Sends one connection's requests, and answers the camera's challenges. */
export class Authenticator {
  #authorize: Authorize | undefined;

  constructor(private readonly target: CameraTarget) {}

  /** Whether requests carry the password. */
  get hasAnswered(): boolean {
    return this.#authorize !== undefined;
  }

  /** The Authorization header of a request, once the camera has asked for one. */
  header(method: string, uri: string): string | undefined {
    return this.#authorize?.(method, uri);
  }

  /** `send` makes the request with `header`, and is called again after a challenge. Throws ACCESS_DENIED. */
  async ask<T extends Answer>(send: () => Promise<T>): Promise<T> {
    const { url, account, redirects } = this.target;
    let answer = await send();
    if (answer.status === 401 && account) {
      // A password that has stopped working must not go out with every later request.
      this.#authorize = undefined;
      await account.try(url, async () => {
        for (let tries = 0; tries === 0 || (tries === 1 && isStale(answer)); tries++) {
          this.#authorize = answering(account.login, answer.challenges);
          answer = await send().catch((error: unknown) => {
            throw isHangUp(error) ? account.doubt(url, 'It closes the connection when it gets the password.') : error;
          });
        }
        if (answer.status === 401) this.#authorize = undefined;
        return isRedirect(answer.status) ? undefined : answer.status !== 401;
      });
    }
    if (answer.status !== 401) return answer;
    const why =
      redirects > 0
        ? `It redirects to ${quote(url.href)}, which needs a password. A password goes only to the host and port that it was given for, so use that address.`
        : `It needs a password. Write the URL as ${url.protocol}//USER:PASSWORD@HOST/PATH.`;
    throw new FramewireError('ACCESS_DENIED', why);
  }
}

const isStale = ({ status, challenges }: Answer): boolean => status === 401 && /\bstale *= *"?true/i.test(challenges);

const REMEDIES: Partial<Record<number, string>> = {
  403: "Check the user's rights, and that the account is not locked.",
  404: 'Check the path.',
  453: 'It may have too many clients.',
  461: 'Try the other transport: tcp or udp.',
  503: 'It may have too many clients.',
};

/** The error for any other answer than success. */
export function refusalOf(method: string, status: number, reason: string, location: string | undefined): Error {
  if (isRedirect(status) && location) return new Redirect(location);
  const message = `It answered ${method} with ${status} ${quote(reason)}. ${REMEDIES[status] ?? ''}`.trim();
  return status === 403 ? new FramewireError('ACCESS_DENIED', message) : new Error(message);
}
