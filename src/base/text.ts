// Helpers for messages.

/** A password after a user's name, in a query or a path as some cameras have it, or in SRT's stream id. */
const SECRET_IN_URL =
  /(?<=^[^/]*\/\/[^/:@]*:).*(?=@)|(?<=(?:pass(?:word|wd|phrase)?|pwd|pas|token|key|[,=]s)=)[^&]+|(?<=streamid=publish:[^:&]*:[^:&]*:)[^&]+/gis;

/** Hides the passwords of the URLs in a text. With `whole`, the text is one value, which may have spaces in it. */
export function redact(text: string, whole = false): string {
  if (!text.includes('://')) return text;
  return text.replace(whole ? /:\/\/.{1,4096}/gs : /:\/\/\S{1,4096}/g, (url) => url.replace(SECRET_IN_URL, '***'));
}

/** Replaces control characters, so that other people's text cannot steer a terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, '\uFFFD');
}

/** A value as the user gave it, cut to a length that suits a message. */
export function quote(value: unknown): string {
  const text = redact(String(value).slice(0, 8192), true);
  const short = printable(text.length > 200 ? `${text.slice(0, 200)}…` : text);
  return typeof value === 'string' ? `"${short}"` : short;
}

export function formatBytes(bytes: number): string {
  if (bytes < 1024) return `${bytes} bytes`;
  if (bytes >= 2 ** 34) return `${(bytes / 2 ** 30).toFixed(1)} GiB`;
  return bytes < 2 ** 20 ? `${(bytes / 1024).toFixed(1)} KiB` : `${(bytes / 2 ** 20).toFixed(1)} MiB`;
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}
