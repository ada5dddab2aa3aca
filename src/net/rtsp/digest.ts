// Digest authentication (RFC 2617 and RFC 7616), from both sides.
import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';

const REALM = 'Framewire';

export interface Credentials {
  readonly user: string;
  readonly password: string;
}

type Fields = Partial<Record<string, string>>;

function fieldsOf(header: string): Fields {
  const pairs = [...header.slice(0, 4096).matchAll(/(?<![\w-])([\w-]+) *= *(?:"([^"]*)"|([^\s,]*))/g)];
  return Object.fromEntries(pairs.map(([, name = '', quoted, plain]) => [name.toLowerCase(), quoted ?? plain]));
}

function responseOf(
  { user, password }: Credentials,
  method: string,
  { realm, nonce, uri, algorithm, qop, nc, cnonce }: Fields,
): string {
  const hash = (...parts: (string | undefined)[]): string =>
    createHash(/^sha-256$/i.test(algorithm ?? '') ? 'sha256' : 'md5')
      .update(parts.join(':'))
      .digest('hex');
  return hash(hash(user, realm, password), nonce, ...(qop ? [nc, cnonce, qop] : []), hash(method, uri));
}

/** One connection's challenge. It has MD5 and no qop, which is the form that every client knows. */
export class Challenge {
  readonly #nonce = randomBytes(16).toString('hex');
  readonly header = `Digest realm="${REALM}", nonce="${this.#nonce}"`;

  /** `stale` answers another challenge, as a client's that has connected again does. */
  check(credentials: Credentials, method: string, authorization = ''): 'right' | 'wrong' | 'stale' {
    const fields = fieldsOf(authorization);
    if (!/^digest /i.test(authorization) || fields['nonce'] !== this.#nonce) return 'stale';
    const [given, right] = [
      Buffer.from(fields['response'] ?? ''),
      Buffer.from(responseOf(credentials, method, { ...fields, realm: REALM })),
    ];
    return given.length === right.length && timingSafeEqual(given, right) ? 'right' : 'wrong';
  }
}

/** Gives the function that answers a server's challenges, of which there is one to a line. */
export function answering(credentials: Credentials, challenges: string): (method: string, uri: string) => string {
  const digest = challenges
    .split('\n')
    .find((line) => /^digest /i.test(line) && /^(md5|sha-256)$/i.test(fieldsOf(line)['algorithm'] ?? 'md5'));
  if (!digest) return () => `Basic ${Buffer.from(`${credentials.user}:${credentials.password}`).toString('base64')}`;
  const { realm, nonce, opaque, algorithm, qop: offered } = fieldsOf(digest);
  const qop = offered?.split(/ *, */).find((each) => each === 'auth');
  let count = 0;
  return (method, uri) => {
    const [nc, cnonce] = qop ? [(++count).toString(16).padStart(8, '0'), randomBytes(8).toString('hex')] : [];
    const response = responseOf(credentials, method, { realm, nonce, uri, algorithm, qop, nc, cnonce });
    const list = (fields: Fields, mark: string): string[] =>
      Object.entries(fields).flatMap(([name, value]) => (value === undefined ? [] : `${name}=${mark}${value}${mark}`));
    const quoted = list({ username: credentials.user, realm, nonce, uri, response, opaque, cnonce }, '"');
    return `Digest ${[...quoted, ...list({ algorithm, qop, nc }, '')].join(', ')}`;
  };
}
