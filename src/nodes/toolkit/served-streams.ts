// The keys that say which nodes a server serves.
import { invalid } from '../../base/errors.js';
import type { Path } from './keys.js';

interface Served {
  input?: string;
  streams?: Record<string, string>;
}

/** The ids of the nodes, by the names that clients use. */
export function streamsOf({ input, streams }: Served): Record<string, string> {
  // If both `streams` and `input` are given, the node waits for `input`, and the status shows `input`.
  if (streams && (input === undefined || Object.values(streams).includes(input))) return streams;
  if (!streams && input !== undefined) return { [input]: input };
  throw invalid('Give either input or streams, to say what to serve.');
}

export function subscriptionsOf({ streams = {} }: Served): { key: Path; id: string }[] {
  return Object.entries(streams).map(([name, id]) => ({ key: ['streams', name], id }));
}
