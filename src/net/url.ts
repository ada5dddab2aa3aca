// URLs of cameras and media servers, as people paste them, and the files that hold their passwords.
import { invalid } from '../base/errors.js';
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

/** A password is often pasted with its `@`, `/` or `#` unescaped, so it runs up to the last `@`. */
export function parseStreamUrl(text: string, example: string): StreamUrl {
  const [, scheme = '', user, password, rest = ''] =
    /^([a-z]+):\/\/(?:([^:/@]*)(?::(.*))?@)?(.*)$/is.exec(text.trim()) ?? [];
  const bare = `${scheme.toLowerCase()}://${rest}`;
  const url = URL.canParse(bare) ? new URL(bare) : undefined;
  if (!url?.hostname || url.username || url.port === '0')
    throw invalid(`${quote(text)} is not a URL such as ${example}.`);
  return { url, user: unescaped(user), password: unescaped(password) };
}

export function checkPassword(password: string, where: string): string {
  if (password.length <= MAX_PASSWORD && /^\P{Cc}+$/u.test(password)) return password;
  throw invalid(`The password in ${where} must be one line of 1 to ${MAX_PASSWORD} characters.`);
}

export async function readPassword(path: string): Promise<string> {
  return checkPassword((await readText(path, 4 * MAX_PASSWORD, 'INVALID_ARGUMENT')).trim(), quote(path));
}
