// URLs of cameras and media servers, as people paste them, and the files that hold their passwords.
import { invalid } from '../base/errors.js';
import { endOfLogin, HIDDEN } from '../base/secrets.js';
import { readText } from '../base/text-file.js';
import { quote } from '../base/text.js';

const MAX_PASSWORD = 512;

export interface StreamUrl {
  /** With no user and no password. */
  readonly url: URL;
  readonly user: string | undefined;
  readonly password: string | undefined;
}

function unescaped(text: string | undefined): string | undefined {
  try {
    return text && decodeURIComponent(text);
  } catch {
    return text;
  }
}

export function parseStreamUrl(text: string, example: string): StreamUrl {
  const [, scheme = '', rest = ''] = /^([a-z]+):\/\/(.*)$/is.exec(text.trim()) ?? [];
  const end = endOfLogin(rest);
  if (end === undefined) {
    const remedy = 'Put the password in a file, for passwordFile, and write any @ in the path as %40.';
    throw invalid(
      `It is not clear where the password ends in ${quote(text)}, so it might go to the wrong host. ${remedy}`,
    );
  }
  const [, user, password] = end < 0 ? [] : (/^([^:]*)(?::(.*))?$/s.exec(rest.slice(0, end)) ?? []);
  const bare = `${scheme.toLowerCase()}://${rest.slice(end + 1)}`;
  const url = URL.canParse(bare) ? new URL(bare) : undefined;
  if (!url?.hostname || url.username || url.port === '0')
    throw invalid(`${quote(text)} is not a URL such as ${example}.`);
  if (password === HIDDEN || url.href.includes(`=${HIDDEN}`))
    throw invalid(`${quote(text)} has ${HIDDEN} where a password was left out. Put it back, or use passwordFile.`);
  return { url, user: unescaped(user), password: unescaped(password) };
}

export function checkPassword(password: string, where: string): string {
  if (password.length <= MAX_PASSWORD && /^\P{Cc}+$/u.test(password)) return password;
  throw invalid(`The password in ${where} must be one line of 1 to ${MAX_PASSWORD} characters.`);
}

export async function readPassword(path: string): Promise<string> {
  return checkPassword((await readText(path, 4 * MAX_PASSWORD, 'INVALID_ARGUMENT')).trim(), quote(path));
}

/** The HTTP header for a login: Basic with a user, and a bearer token for a password alone. */
export function authorizationOf({ user, password }: { user?: string; password?: string }): { Authorization?: string } {
  if (user !== undefined)
    return { Authorization: `Basic ${Buffer.from(`${user}:${password ?? ''}`).toString('base64')}` };
  return password === undefined ? {} : { Authorization: `Bearer ${password}` };
}
