// Where the password is in a URL or a pipeline as people paste it, and how to keep that out of every message.
import { isIP } from 'node:net';

export const HIDDEN = '***';
const MAX_URL = 4096;

/** A password in a query or a path as some cameras have it, or in SRT's stream id. */
const SECRET_PARAMETER =
  /(?<=(?:pass(?:word|wd|phrase)?|pwd|pas|token|key|[,=]s)=)[^&]+|(?<=streamid=publish:[^:&]*:[^:&]*:)[^&]+/gis;
const HOST_AND_PORT = /^(\[[\da-f:.]+\]|[\p{L}\p{N}_.-]+)(?::\d{0,5})?(?=$|[/?#])/iu;
/** The start of a URL of ours, also where its `://` has been mistyped. */
const MISTYPED_SCHEME = /\b(?:rtsps?|rtmps?|https?|srt)(?:[:;][/\\]*|[/\\]{2})/i;
/** A URL with no scheme. */
const BARE_LOGIN = /^[\w.-]+:[^@\s]+@\S*?(?:\d+(?:\.\d+){3}|[\w-]+(?:\.[\w-]+)*[:/]|[\w-]+(?:\.[\w-]+)+$)/;

/**
 * Finds the `@` that ends the login, in what follows a URL's `://`. It is -1 if there is no login. A password may be
 * pasted with its `@`, `/` or `#` unescaped, and a path or a query may have an `@` too. It is undefined where the text
 * can be read both ways, so that the password might go to the wrong host.
 */
export function endOfLogin(text: string): number | undefined {
  const marks = [...text.matchAll(/@/g)].map(({ index }) => index);
  const authorityEnd = text.search(/[/?#]|$/);
  const standard = marks.findLast((at) => at < authorityEnd) ?? -1;
  const later = marks.filter((at) => at > authorityEnd && HOST_AND_PORT.test(text.slice(at + 1)));
  const [first] = later;
  // A name with no colon before the first slash is a host, and cannot be a user with a password.
  if (first === undefined || !text.slice(0, authorityEnd).includes(':')) return standard;
  const [authority = '', host] = HOST_AND_PORT.exec(text.slice(standard + 1)) ?? [];
  const between = text.slice(authorityEnd, first);
  const onlyLater = later.length === 1 ? first : undefined;
  if (host === undefined) return onlyLater;
  // No stream's address has a fragment, or a query in place of a path.
  if (standard >= 0 && /^(#|\?(?![\w.-]+=))/.test(between)) return undefined;
  if (isIP(host.replace(/^\[|\]$/g, '')) !== 0 || host === 'localhost' || /\?[\w.-]+=/.test(between)) return standard;
  // With no login before it, a dotted name is the host, and `admin:1234/56@cam` has a password.
  if (standard < 0) return host.includes('.') ? standard : onlyLater;
  if (authority !== host) return standard;
  return between.includes('#') ? onlyLater : undefined;
}

/** `text` is what follows the scheme. */
function withPasswordAs(text: string, replacement: string): string {
  const end = endOfLogin(text) ?? text.lastIndexOf('@');
  const colon = text.indexOf(':');
  // With its `@` forgotten or misplaced, the password could be anywhere after the colon.
  const garbled = colon >= 0 && /^[^/?#[]*:[^/?#]*[a-z]/i.test(text.slice(end + 1));
  if (garbled) return text.slice(0, colon) + replacement;
  const hidden = colon >= 0 && colon < end ? text.slice(0, colon) + replacement + text.slice(end) : text;
  // A text may be redacted twice, and the quote after a secret that is hidden already stays.
  return hidden.replace(SECRET_PARAMETER, (secret) => (/^\*{3}["']+$/.test(secret) ? secret : HIDDEN));
}

/** Whether a text was meant as a URL but is none. As a file's name, its password would be shown everywhere. */
export function isMistypedUrl(text: string): boolean {
  if (/^[a-z][\w+.-]*:\/\//i.test(text)) return false;
  const at = text.search(MISTYPED_SCHEME);
  return (
    (at >= 0 && /^[\s"'“‘<]*$/.test(text.slice(0, at))) ||
    (BARE_LOGIN.test(text) && !/^(socket|vsl|gst|libcamera):/.test(text))
  );
}

const URL_IN = (rest: string): RegExp => new RegExp(`(://|${MISTYPED_SCHEME.source})(${rest}{1,${MAX_URL}})`, 'gis');
const URL_IN_TEXT = URL_IN('\\S');
const URL_IN_VALUE = URL_IN('.');

const hideInUrls = (text: string, urls: RegExp): string =>
  text.replace(urls, (_, scheme: string, rest: string) => scheme + withPasswordAs(rest, `:${HIDDEN}`));

/** A GStreamer pipeline as a device, also within a flag. */
const PIPELINE = /^(?:-d|--device=)?\s*gst:/i;
/** A pipeline whose `gst:` was forgotten, or a word of a pipeline that a shell has split. */
const STRAY_PIPELINE = /^(?:[\w.-]+\s.*(?:\s!|-pw\b)|\w+-pw=)/s;
/**
 * A piece of a pipeline, up to the next property or link that is outside quotes. So a value keeps the words after a
 * space that was not quoted, and after a quote that is never closed it has all the rest.
 */
const PIPELINE_PIECE = /(?:\\.|'[^']*'?|"(?:\\.|[^"])*"?|(?!\s(?:!|["']?[\w-]{1,64}\s?=)).)+/gs;
/** The start of a property that holds a secret, such as rtspsrc's `user-pw` or srtsrc's `passphrase`. */
const SECRET_PROPERTY =
  /(?<=^|[\s,'"])(?:[\w-]{0,64}(?:pwd?|pass(?:word|wd|phrase)|secret|token|key|cookies|headers|streamid)\s*[=:]|\w{1,64}-pw\s|proxy=[^\s:/]*:(?=[^/].*@))/is;

function redactPipeline(pipeline: string): string {
  return pipeline.replace(PIPELINE_PIECE, (piece) => {
    const secret = SECRET_PROPERTY.exec(piece);
    const open = piece.slice(0, secret?.index);
    // A URL ends before the quote that closes it, and before the space that follows it.
    const [after = ''] = /["']*\s*$/.exec(open.slice(-8)) ?? [];
    const tail = /^\s*$/.test(after) || /["'].*:\/\//s.test(open) ? after : '';
    const shown = hideInUrls(open.slice(0, open.length - tail.length), URL_IN_VALUE) + tail;
    return secret ? shown + secret[0] + HIDDEN : shown;
  });
}

/**
 * Hides the passwords of the URLs in a text, or those of a pipeline. With `whole`, the text is one value, which may have
 * spaces in it.
 */
export function redact(text: string, whole = false): string {
  if (PIPELINE.test(text) || (whole && STRAY_PIPELINE.test(text))) return redactPipeline(text);
  if (whole && text.search(URL_IN_VALUE) < 0 && isMistypedUrl(text)) return withPasswordAs(text, `:${HIDDEN}`);
  return hideInUrls(text, whole ? URL_IN_VALUE : URL_IN_TEXT);
}

const WORD = /[\p{L}\p{N}]+/gu;

/** Returns a function that redacts what GStreamer says of a pipeline, which may quote any word of a password alone. */
export function redactorFor(pipeline: string): (text: string) => string {
  const wordsOf = (text: string): string[] => `${text} ${text.replace(/["'\\]/g, '')}`.match(WORD) ?? [];
  const shown = new Set(wordsOf(redactPipeline(pipeline)));
  const secret = new Set(wordsOf(pipeline).filter((word) => !shown.has(word)));
  return (text) => redact(text).replace(WORD, (word) => (secret.has(word) ? HIDDEN : word));
}

/** For a configuration that is printed to be used: the user's name stays, to go with a `passwordFile`. */
export const withoutPassword = (redacted: string): string => redacted.replace(`:${HIDDEN}@`, '@');
