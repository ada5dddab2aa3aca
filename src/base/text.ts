// Helpers for messages.
import { redact } from './secrets.js';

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
