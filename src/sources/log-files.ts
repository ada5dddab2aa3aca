// The files of a log, in the order in which they were written, on one timeline.
import { open, readdir, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { causeOf, codeOf, FramewireError } from '../base/errors.js';
import { quote } from '../base/text.js';
import { capturedAt, PICTURE_KEY } from '../record/mcap/log-times.js';
import { type LogSpan, type McapChannel, type McapMessage, McapReader } from '../record/mcap/reader.js';
import type { FileTags } from '../record/tags.js';

const MAX_FILES = 100_000;
/** A log's names may have a folder for each of the year, the month, the day and the hour. */
const MAX_DEPTH = 5;
/** A longer pause between two files, as between two drives, is left out of the replay. */
const MAX_PAUSE = 5_000_000_000n;
const SHORT_PAUSE = 100_000_000n;
/** A file with no summary is read this far for its topics: by its clock in nanoseconds, and in messages. */
const SURVEY = { time: 5_000_000_000n, messages: 2000 };
/** Files that overlap by more, or that have a gap of more between them, are not neighbouring segments. */
const SEAM = 1_000_000_000n;
const YEAR = 365n * 86_400n * 1_000_000_000n;
const WILDCARD = /\*+|\?|%[YmdHMS]/;

export interface LogFile {
  readonly path: string;
  readonly channels: readonly McapChannel[];
  /** Its first and last log times, which are times of day. */
  readonly span: LogSpan;
  /** How long the log has played at the file's start, and at its end. */
  readonly played: LogSpan;
  /** Added to a message's `paceOf`, this gives how long the log has played. */
  readonly shift: bigint;
  /** Added to monotonic times after a reboot, so that they do not go back. */
  readonly lift: bigint;
  /** Neighbouring segments have the same number. The next starts after a long pause, or where files overlap. */
  readonly run: number;
}

interface Surveyed extends Pick<LogFile, 'path' | 'channels' | 'span'> {
  readonly tags: FileTags | undefined;
  /** The same span by `paceOf`. */
  readonly pace: LogSpan;
}

/** What a message is paced by: the monotonic time of capture where Framewire wrote it, as that never steps. */
export function paceOf(message: McapMessage): bigint {
  const { metadata } = message.channel;
  return metadata.has(PICTURE_KEY) ? capturedAt(message, metadata).timestamp : message.logTime;
}

/** Recorders have written log times that rolled over, and 0 among times of day. `end` is the file's last. */
export const isBrokenTime = (logTime: bigint, end: bigint): boolean =>
  logTime >= 2n ** 62n || (logTime === 0n && end > YEAR);

export function unreadable(path: string, cause: unknown): FramewireError {
  if (cause instanceof FramewireError) return cause;
  const why = causeOf(cause);
  const remedy = why.includes('. ') ? '' : ' Check the file.';
  const code = codeOf(cause) === 'ENOENT' ? 'SOURCE_NOT_FOUND' : 'FILE_INVALID';
  return new FramewireError(code, `Cannot play ${quote(path)}: ${why}.${remedy}`, { cause });
}

/** Only folders that are named by a time are entered. Any other may hold another log. */
async function filesBelow(folder: string, depth: number, found: string[]): Promise<string[]> {
  for (const entry of await readdir(folder, { withFileTypes: true })) {
    if (entry.name.startsWith('.')) continue;
    const path = join(folder, entry.name);
    if (entry.isDirectory() && depth < MAX_DEPTH && /^\d/.test(entry.name)) await filesBelow(path, depth + 1, found);
    else if (/\.(mcap|db3)(\.zstd)?$/i.test(entry.name)) found.push(path);
    if (found.length > MAX_FILES)
      throw new Error(`it has over ${MAX_FILES} files. Name a folder or a pattern with fewer`);
  }
  return found;
}

/** Takes the shell's * and ?, and the %Y of a log's own `path`. */
async function matching(pattern: string): Promise<string[]> {
  const name = basename(pattern);
  const folders = WILDCARD.test(dirname(pattern)) ? await matching(dirname(pattern)) : [dirname(pattern)];
  const source = name
    .replace(/[.+^${}()|[\]\\]/g, '\\$&')
    .replace(new RegExp(WILDCARD, 'g'), (mark) => (mark === '?' ? '.' : mark.startsWith('*') ? '.*' : '\\d{2,4}'))
    // A second file of the same second has a number after its name.
    .replace(/\\\.mcap$/i, '(?:_\\d+)?$&');
  const fits = new RegExp(`^(?!\\.)${source}$`, 's');
  const found: string[] = [];
  for (const folder of folders) {
    for (const each of await readdir(folder).catch(() => [])) if (fits.test(each)) found.push(join(folder, each));
    if (found.length > MAX_FILES) throw new Error(`it matches over ${MAX_FILES} files. Name a pattern with fewer`);
  }
  return found;
}

async function pathsOf(log: string): Promise<string[]> {
  const status = await stat(log).catch(() => undefined);
  if (status && !status.isDirectory()) return [log];
  if ((log.match(/\*+/g)?.length ?? 0) > 4) throw new Error('it has over four wildcards. Name a simpler pattern');
  // A segmented log's files have the time between the name that it was given and the extension.
  const pattern = WILDCARD.test(log) ? log : log.replace(/\.mcap$/i, '-%Y%m%d-%H%M%S$&');
  const paths = status ? await filesBelow(log, 0, []) : await matching(pattern);
  if (paths.length > 0) return paths.sort(new Intl.Collator('en', { numeric: true }).compare);
  const why = status
    ? 'It is a directory, not a camera, and has no .mcap file'
    : WILDCARD.test(log)
      ? 'No file matches'
      : 'There is no such file';
  throw new FramewireError('SOURCE_NOT_FOUND', `Cannot play ${quote(log)}. ${why}. Check the path.`);
}

/** The file's span without its broken times. Only a file that has some is read through. */
async function soundSpan(reader: McapReader, stated: LogSpan): Promise<LogSpan> {
  if (![stated.start, stated.end].some((time) => isBrokenTime(time, stated.end))) return stated;
  let span: LogSpan | undefined;
  for await (const { logTime } of reader.messages(() => true)) {
    if (isBrokenTime(logTime, stated.end)) continue;
    const { start = logTime, end = logTime } = span ?? {};
    span = { start: logTime < start ? logTime : start, end: logTime > end ? logTime : end };
  }
  return span ?? { start: 0n, end: 0n };
}

async function survey(path: string, suffices: (channels: McapChannel[]) => boolean): Promise<Surveyed> {
  const file = await open(path);
  try {
    const reader = new McapReader(file);
    const summarized = await reader.readSummary();
    const { tags } = reader;
    let first: McapMessage | undefined;
    let count = 0;
    for await (const message of summarized && tags ? [] : reader.messages(() => true)) {
      first ??= message;
      const enough = ++count > SURVEY.messages || message.logTime - first.logTime > SURVEY.time;
      if (summarized || (enough && suffices([...reader.channels.values()]))) break;
    }
    const stated = (await reader.span()) ?? { start: first?.logTime ?? 0n, end: first?.logTime ?? 0n };
    const span = await soundSpan(reader, stated);
    const start = tags?.timestamp ?? (first?.channel.metadata.has(PICTURE_KEY) ? paceOf(first) : span.start);
    const length = tags?.duration ? BigInt(tags.duration) * 1_000_000n : span.end - span.start;
    return { path, channels: [...reader.channels.values()], span, tags, pace: { start, end: start + length } };
  } finally {
    await file.close();
  }
}

/** By the time of day. The files of one boot go by its uptime, since the clock may have stepped back between them. */
function inOrder(files: readonly Surveyed[]): Surveyed[] {
  const boots = new Map<string | undefined, bigint>();
  for (const { tags, span } of files) {
    const boot = tags?.dating?.boot;
    if (boot !== undefined && span.start <= (boots.get(boot) ?? span.start)) boots.set(boot, span.start);
  }
  const began = ({ tags, span }: Surveyed): bigint => boots.get(tags?.dating?.boot) ?? span.start;
  return files.toSorted((a, b) => Number(began(a) - began(b)) || (a.tags?.uptime ?? 0) - (b.tags?.uptime ?? 0));
}

/** Whether a segment seems to be missing: there is room for one, and the two files are of one recording. */
function lacksSegment(before: Surveyed, after: Surveyed): boolean {
  const gap = after.pace.start - before.pace.end;
  if (gap <= SEAM || 4n * gap < 3n * (before.pace.end - before.pace.start)) return false;
  if (before.tags?.dating && after.tags?.dating)
    return before.tags.dating.boot === after.tags.dating.boot && before.tags.pid === after.tags.pid;
  // rosbag2 numbers its segments.
  const [first, second] = [before, after].map(({ path }) => /^(.*_)(\d{1,5})\.mcap$/is.exec(path));
  return first?.[1] === second?.[1] && Number(second?.[2]) > Number(first?.[2]) + 1;
}

function warnOfGaps(files: readonly Surveyed[], warn: (text: string) => void): void {
  const gaps = files.flatMap((after, at) => {
    const before = files[at - 1];
    return before && lacksSegment(before, after) ? [{ before, after }] : [];
  });
  if (!gaps[0]) return;
  const { before, after } = gaps[0];
  const seconds = (Number(after.pace.start - before.pace.end) / 1e9).toFixed(1);
  warn(
    `The log has nothing for ${seconds} s between ${quote(before.path)} and ${quote(after.path)}. ` +
      `Check whether a segment is missing. Such gaps: ${gaps.length}.`,
  );
}

/**
 * `log` is a file, a folder or a pattern. Of several files, those that cannot be read are left out with a warning.
 * `suffices` says whether a file with no summary has been read far enough.
 */
export async function openLogFiles(
  log: string,
  suffices: (channels: McapChannel[]) => boolean,
  warn: (text: string) => void,
): Promise<LogFile[]> {
  const surveyed: Surveyed[] = [];
  const failures: FramewireError[] = [];
  for (const path of await pathsOf(log)) {
    await survey(path, suffices).then(
      (file) => surveyed.push(file),
      (error: unknown) => failures.push(unreadable(path, error)),
    );
  }
  const [failure] = failures;
  if (failure && surveyed.length === 0) throw failure;
  if (failure) warn(`${failure.message} Files that are left out: ${failures.length}.`);

  const files = inOrder(surveyed.filter(({ channels }) => channels.length > 0));
  if (!failure) warnOfGaps(files, warn);

  let run = 0;
  let shift: bigint | undefined;
  let lift = 0n;
  let before: LogSpan | undefined;
  return files.map(({ path, channels, span, pace }) => {
    shift ??= -pace.start;
    const wentBack = before !== undefined && pace.start + shift < before.start;
    if (before && (wentBack || pace.start + shift > before.end + MAX_PAUSE)) {
      const jump = before.end + SHORT_PAUSE - (pace.start + shift);
      shift += jump;
      if (wentBack) lift += jump;
      run++;
    } else if (before && pace.start + shift < before.end - SEAM) run++;
    const played = { start: pace.start + shift, end: pace.end + shift };
    before = { start: played.start, end: before && before.end > played.end ? before.end : played.end };
    return { path, channels, span, played, shift, lift, run };
  });
}
