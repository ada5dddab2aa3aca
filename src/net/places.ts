// Someone who may only watch is not told where anything is: no camera's address, and no path of this machine.

const PLACES = [
  /\b[a-z][\w+.-]*:\/\/[^\s"]*[^\s".,:;)]/gi,
  /"[^"]*(?:\/|\.\w)[^"]*"/g,
  /(?<![\w/])(?:\.{0,2}\/|@)[^\s"]*[^\s".,:;)]/g,
  /\b\d{1,3}(?:\.\d{1,3}){3}(?::\d+)?|\[[\da-f:.]+\](?::\d+)?|\b[\da-f]*::[\da-f:]+/gi,
  /(?<=\b(?:Host: |DNS:|ENOTFOUND |EAI_AGAIN ))[\w.*-]*\w|\b[a-z][\w.-]*:\d{2,5}\b/gi,
];

/** The keys of a node's status that name a place, even if by a plain word. */
const PLACE_KEYS = new Set([
  'path',
  'file',
  'device',
  'url',
  'endpoints',
  'series',
  'owner',
  'model',
  'module',
  'socket',
]);

export function withoutPlaces(text: string): string {
  return PLACES.reduce((rest, pattern) => rest.replace(pattern, '…'), text);
}

/** A copy of a status, for someone who may only watch. */
export function forWatchers<T>(value: T): T {
  if (typeof value === 'string') return withoutPlaces(value) as T;
  if (Array.isArray(value)) return value.map(forWatchers) as T;
  if (typeof value !== 'object' || value === null) return value;
  const entries = Object.entries(value).filter(([key]) => !PLACE_KEYS.has(key));
  return Object.fromEntries(entries.map(([key, inner]) => [key, forWatchers(inner)])) as T;
}
