// What a recording's file says about itself, and how that is written into an MP4 and into a bare stream.
import { box, childrenOf, findBox, secondsSince1904, u32, versioned } from './mp4/boxes.js';

/** Text is cut to this many characters, so that the tags stay near the start of the file. */
export const MAX_TAG_LENGTH = 200;
const PREFIX = 'framewire.';
/** These 16 bytes start an SEI's user data, where they serve as its UUID. */
const NOTE_START = 'framewire-tags:1';

/**
 * How sure a time of day is. `exact`: a time service kept the clock. `local`: the machine's own word. `unset`: so long
 * ago that the clock cannot have been set. The words are of one length, as one is written over another.
 */
export const CERTAINTIES = ['unset', 'local', 'exact'] as const;
export type Certainty = (typeof CERTAINTIES)[number];

/** The clock that dated a file. Times are in milliseconds. */
export interface Dating {
  /** The kernel's id of the boot. */
  readonly boot: string;
  /** When that boot was, by that clock. It changes when the clock steps. */
  readonly bootedAt: number;
  readonly certainty: Certainty;
  /** How long the machine is known to have been up in earlier boots. Undefined if those had not been looked at yet. */
  readonly priorUptime: number | undefined;
}

/** Who wrote a file. Format 1 has none of this, and format 2 only `node`. */
export interface Author {
  readonly node?: string;
  /** Hashes that stand for the recorder and its camera. `ownership.ts` makes them. */
  readonly recorder?: string;
  readonly camera?: string;
}

export interface FileTags extends Author {
  /** The first frame's time of day and its capture time, in nanoseconds. Later frames count from these. */
  readonly wallClock: bigint;
  readonly timestamp: bigint;
  /** The id of the source node. */
  readonly source?: string;
  /** What triggered a clip. */
  readonly cause?: string;
  /** The capture time of the frame that triggered a clip, on the clock of `timestamp`. */
  readonly causeTimestamp?: bigint;
  /** The process that wrote it. */
  readonly pid?: number;
  /** The part of the recording's path from the first folder that has a time in its name. */
  readonly pattern?: string;
  readonly dating?: Dating;
  /** Milliseconds from the boot until the file was made. */
  readonly uptime?: number;
  /** Milliseconds. It is 0 until the file is finished. */
  readonly duration?: number;
}

type Texts = Partial<Record<string, string>>;

/** A value that is written again later has a fixed width, so that the rest of the file stays where it is. */
const WIDE = 16;
const wide = (value: number | undefined): string =>
  value === undefined
    ? '-'.repeat(WIDE)
    : (value < 0 ? '-' : '0') + String(Math.abs(Math.round(value))).padStart(WIDE - 1, '0');
const numberIn = (text = ''): number | undefined => (/^-?\d{1,16}$/.test(text) ? Number(text) : undefined);

function toTexts(tags: FileTags): [string, string][] {
  const { dating } = tags;
  const values = {
    wall_clock: String(tags.wallClock).padStart(19, '0'),
    timestamp: tags.timestamp,
    source: tags.source,
    node: tags.node,
    cause: tags.cause,
    cause_timestamp: tags.causeTimestamp,
    recorder: tags.recorder,
    camera: tags.camera,
    pid: tags.pid,
    pattern: tags.pattern,
    boot: dating?.boot,
    uptime: tags.uptime,
    clock: dating?.certainty,
    booted_at: dating && wide(dating.bootedAt),
    prior_uptime: dating && wide(dating.priorUptime),
    duration: dating && wide(tags.duration ?? 0),
  };
  return Object.entries(values)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => [name, Array.from(String(value)).slice(0, MAX_TAG_LENGTH).join('')]);
}

function datingIn(texts: Texts): Dating | undefined {
  const boot = texts['boot'];
  const bootedAt = numberIn(texts['booted_at']);
  const certainty = CERTAINTIES.find((word) => word === texts['clock']);
  if (boot === undefined || bootedAt === undefined || !certainty) return undefined;
  return { boot, bootedAt, certainty, priorUptime: numberIn(texts['prior_uptime']) };
}

function fromTexts(texts: Texts): FileTags | undefined {
  const { wall_clock: wallClock = '', timestamp = '', source, node, cause, recorder, camera, pattern } = texts;
  if (![wallClock, timestamp].every((text) => /^\d{1,19}$/.test(text))) return undefined;
  const caused = texts['cause_timestamp'] ?? '';
  return {
    wallClock: BigInt(wallClock),
    timestamp: BigInt(timestamp),
    source,
    node,
    cause,
    causeTimestamp: /^\d{1,19}$/.test(caused) ? BigInt(caused) : undefined,
    recorder,
    camera,
    pattern,
    pid: numberIn(texts['pid']),
    dating: datingIn(texts),
    uptime: numberIn(texts['uptime']),
    duration: numberIn(texts['duration']),
  };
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
  const keys = findBox(meta, 'keys')?.subarray(8);
  const list = findBox(meta, 'ilst');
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

/** The start of a file with other times in its tags. Its length is the same. Undefined if they would not fit. */
export function withTags(head: Buffer, tags: FileTags): Buffer | undefined {
  const changed = Buffer.from(head);
  const movie = findBox(changed, 'moov');
  const noteAt = changed.indexOf(NOTE_START);
  const old = movie ? findBox(movie, 'udta') : changed.subarray(noteAt, changed.indexOf('\n', noteAt) + 1);
  const fresh = movie ? tagsBox(tags).subarray(8) : Buffer.from(tagsNote(tags));
  if (old?.length !== fresh.length) return undefined;
  fresh.copy(old);
  const created = BigInt(secondsSince1904(tags.wallClock));
  for (const path of [['mvhd'], ['trak', 'tkhd'], ['trak', 'mdia', 'mdhd']]) {
    for (const offset of [4, 12]) findBox(movie, ...path)?.writeBigUInt64BE(created, offset);
  }
  return changed;
}
