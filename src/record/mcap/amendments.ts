// A file has one channel for each topic, because rosbags reads only a topic's first. So where a channel's metadata stops
// being true, as when a crop moves or the clock steps, an amendment precedes the message. That is a std_msgs/String on
// TOPIC/metadata: a JSON object of the keys that differ from the channel's from there on. Being an ordinary message, it
// outlasts `mcap recover`.
import { PICTURE_KEY } from './log-times.js';
import { decodeContent, encodeContent } from './ros-messages.js';

export type Metadata = Readonly<Record<string, string>>;

export const amendmentsOf = (topic: string): string => `${topic}/metadata`;

export function encodeAmendment(declared: Metadata, present: Metadata): Uint8Array[] {
  const changed = Object.entries(present).filter(([key, value]) => declared[key] !== value);
  const text = Buffer.from(JSON.stringify(Object.fromEntries(changed)));
  return encodeContent('results', { stamp: 0n, frameId: '' }, { encoding: 'json' }, [text]);
}

/** The metadata that holds after an amendment. After a damaged one, the picture is stated as nothing, and so is damaged too. */
export function amended(declared: ReadonlyMap<string, string>, message: Buffer): Map<string, string> {
  try {
    const changed = Object.entries(JSON.parse(decodeContent('results', message).data.toString()) as object);
    return new Map([...declared, ...changed.map(([key, value]) => [key, String(value)] as const)]);
  } catch {
    return new Map([...declared, [PICTURE_KEY, '']]);
  }
}
