// What a recording's file says about itself, and how that is written into an MP4 and into a bare stream.
import { box, childrenOf, findBox, u32, versioned } from './mp4.js';

/** Text is cut to this many characters, so that the tags stay near the start of the file. */
export const MAX_TAG_LENGTH = 200;
const PREFIX = 'framewire.';
/** As the first 16 bytes of an SEI's user data, this stands as its UUID. */
const NOTE_START = 'framewire-tags:1';

export interface FileTags {
  /** The first frame's time of day and its capture time, in nanoseconds. Later frames count from these. */
  wallClock: bigint;
  timestamp: bigint;
  /** The ids of the source, and of the node that wrote the file. */
  source?: string;
  node?: string;
  /** What triggered a clip. */
  cause?: string;
}

type Texts = Partial<Record<string, string>>;

export function toTexts({ wallClock, timestamp, source, node, cause }: FileTags): [string, string][] {
  return Object.entries({ wall_clock: wallClock, timestamp, source, node, cause })
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => [name, Array.from(String(value)).slice(0, MAX_TAG_LENGTH).join('')]);
}

export function fromTexts({ wall_clock: wallClock, timestamp, source, node, cause }: Texts): FileTags | undefined {
  if (![wallClock, timestamp].every((text) => /^\d{1,19}$/.test(text ?? ''))) return undefined;
  return { wallClock: BigInt(wallClock ?? 0), timestamp: BigInt(timestamp ?? 0), source, node, cause };
}

/** QuickTime metadata, which ffprobe and exiftool show. It goes into the `moov` box. */
export function tagsBox(tags: FileTags): Buffer {
  const texts = toTexts(tags);
  const keys = texts.map(([name]) => box('mdta', Buffer.from(PREFIX + name)));
  const values = texts.map(([, value], index) =>
    box(u32(index + 1).toString('latin1'), box('data', u32(1, 0), Buffer.from(value))),
  );
  const handler = box('hdlr', versioned(0), u32(0), Buffer.from('mdta'), Buffer.alloc(13));
  const lists = [box('keys', versioned(0), u32(keys.length), ...keys), box('ilst', ...values)];
  return box('udta', box('meta', versioned(0), handler, ...lists));
}

/** `movie` is the content of a `moov` box. */
export function readTagsBox(movie: Buffer): FileTags | undefined {
  const meta = findBox(movie, 'udta', 'meta')?.subarray(4);
  const [keys, list] = [findBox(meta, 'keys')?.subarray(8), findBox(meta, 'ilst')];
  if (!keys || !list) return undefined;
  const values = childrenOf(list).map(({ content }) => findBox(content, 'data')?.toString('utf8', 8));
  const names = childrenOf(keys).map(({ content }) => content.toString().slice(PREFIX.length));
  return fromTexts(Object.fromEntries(names.map((name, index) => [name, values[index]])));
}

/** For a bare stream: one line of JSON, which has no zero bytes and so needs no escapes in a NAL unit. */
export function tagsNote(tags: FileTags): string {
  return `${NOTE_START}${JSON.stringify(Object.fromEntries(toTexts(tags)))}\n`;
}

export function readTagsNote(head: Buffer): FileTags | undefined {
  const at = head.indexOf(NOTE_START);
  if (at < 0) return undefined;
  try {
    const texts = JSON.parse(head.toString('utf8', at + NOTE_START.length, head.indexOf('\n', at))) as object;
    return fromTexts(Object.fromEntries(Object.entries(texts).map(([name, value]) => [name, String(value)])));
  } catch {
    return undefined;
  }
}
