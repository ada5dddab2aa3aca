// Digest authentication (RFC 2617 and RFC 7616), from both sides.
import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import { FramewireError } from '../../base/errors.js';
import { printable } from '../../base/text.js';

const REALM = 'Framewire';
/** By their names in a challenge, strongest first. */
const HASHES = new Map([
  ['SHA-256', 'sha256'],
  ['MD5', 'md5'],
]);

export interface Login {
  readonly user: string;
  readonly password: string;
}

/** Gives the value of a request's Authorization header. */
export type Authorize = (method: string, uri: string) => string;

type Fields = Partial<Record<string, string>>;

function fieldsOf(header: string): Fields {
  const pairs = [...header.slice(0, 4096).matchAll(/(?<![\w-])([\w-]+) *= *(?:"([^"]*)"|([^\s,]*))/g)];
  return Object.fromEntries(pairs.map(([, name = '', quoted, plain]) => [name.toLowerCase(), quoted ?? plain]));
}

function responseOf(
  { user, password }: Login,
  method: string,
  { realm, nonce, uri, algorithm, qop, nc, cnonce }: Fields,
): string {
  const hash = (...parts: (string | undefined)[]): string =>
    createHash(HASHES.get(algorithm?.toUpperCase() ?? '') ?? 'md5')
      .update(parts.join(':'))
      .digest('hex');
  return hash(hash(user, realm, password), nonce, ...(qop ? [nc, cnonce, qop] : []), hash(method, uri));
}

/** The Digest challenge of one connection. It uses MD5 with no qop, which is the form that every client knows. */
export class Challenge {
  readonly #nonce = randomBytes(16).toString('hex');
  readonly header = `Digest realm="${REALM}", nonce="${this.#nonce}"`;

  /**
   * `stale` is the right password in answer to another challenge, as from a client that has connected again. live555
   * tries again only if it is told so.
   */
  check(credentials: Login, method: string, authorization = ''): 'right' | 'wrong' | 'stale' | 'absent' {
    const fields = fieldsOf(authorization);
    if (!/^digest /i.test(authorization)) return 'absent';
    const given = Buffer.from(fields['response'] ?? '');
    const right = Buffer.from(responseOf(credentials, method, { ...fields, realm: REALM }));
    if (given.length !== right.length || !timingSafeEqual(given, right)) return 'wrong';
    return fields['nonce'] === this.#nonce ? 'right' : 'stale';
  }
}

/** Each challenge in some headers, of which there is one to a line. A header may have several, with commas between. */
function challengesIn(headers: string): string[] {
  const starts = [...headers.matchAll(/"[^"\n]*"|(?<=^|,) *([\w-]+)(?= *$| +[\w-]+ *=| *,)/gm)].filter(
    ([, scheme]) => scheme,
  );
  return starts.map(({ index }, at) => headers.slice(index, starts[at + 1]?.index).trim());
}

/** Gives the function that answers a server's challenges, in the strongest way that it offers. Throws if we have none. */
export function answering(credentials: Login, headers: string): Authorize {
  const challenges = challengesIn(headers.slice(0, 8192));
  const digests = challenges.filter((challenge) => /^digest /i.test(challenge));
  const algorithmOf = (challenge: string): string => (fieldsOf(challenge)['algorithm'] ?? 'MD5').toUpperCase();
  const [digest] = [...HASHES.keys()].flatMap((name) => digests.filter((each) => algorithmOf(each) === name));
  if (!digest) {
    if (challenges.some((challenge) => /^basic\b/i.test(challenge)))
      return () => `Basic ${Buffer.from(`${credentials.user}:${credentials.password}`).toString('base64')}`;
    const names = challenges.map((each) =>
      digests.includes(each) ? `Digest with ${algorithmOf(each)}` : /^[\w-]+/.exec(each)?.[0],
    );
    const offer = names.length > 0 ? `only by ${printable(names.join(' or ').slice(0, 200))}` : 'but does not say how';
    throw new FramewireError(
      'ACCESS_DENIED',
      `It asks for a password ${offer}, so none was sent. Set its authentication to Digest with SHA-256 or MD5.`,
    );
  }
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
