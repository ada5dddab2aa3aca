// Joins the footage of a span of time into one plain MP4, without encoding again.
import { asError, causeOf, FramewireError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { formatTime } from '../../base/times.js';
import { CODEC_NAMES } from '../../codec/packet.js';
import { coverage, type Selection, type Span } from './catalogue.js';
import { TIMESCALE } from '../write/containers.js';
import { readFootage, type Run, tagsAtStart, TICKS_PER_MS } from './footage.js';
import { changingTrack, type StoredSample } from '../mp4/reader.js';
import { type PlainMp4, writePlainMp4 } from '../mp4/plain.js';

/** A pause of this long, and of over twice a usual frame, is reported. */
const GAP_MS = 500;
/** An MP4 cannot show one picture for much longer, so a longer gap is cut to this. */
const LONGEST_PICTURE = 6 * 3600 * TIMESCALE;

/** A file that cannot be read is taken to be no longer than this, in telling whether it may have had the footage. */
const LONGEST_SEGMENT_MS = 3_600_000;
const NAMES_IN_MESSAGE = 5;

type Picture = StoredSample & { data: Buffer };

export interface ExportOptions {
  overwrite: boolean;
  signal: AbortSignal;
  onProgress(share: number): void;
  warn(message: string): void;
}

export interface Exported extends Span {
  frames: number;
  bytes: number;
  /** How many files it came from. */
  files: number;
  /** The parts of the span that was asked for that have no footage. */
  gaps: Span[];
}

/** Names some files that cannot be read, with the cause of the first. */
export function cannotRead(files: readonly { path: string; error: Error }[]): FramewireError {
  const names = files.slice(0, NAMES_IN_MESSAGE).map(({ path }) => quote(path));
  const more = files.length > names.length ? ` and ${files.length - names.length} more` : '';
  const what = `The footage cannot be read from ${names.join(', ')}${more}: ${causeOf(files[0]?.error)}.`;
  return new FramewireError('FILE_INVALID', `${what} Check the files' permissions, and their disk.`);
}

/** The files that the scans could not read, and that by their names may be of this span. */
export function unreadableIn(selections: readonly Selection[], { start, end }: Span): { path: string; error: Error }[] {
  return [...new Set(selections.map(({ series }) => series))].flatMap(({ unreadable, names }) =>
    unreadable.filter(({ key }) => {
      const named = key && names.timeOf(key);
      return named === undefined || (named < end && named > start - LONGEST_SEGMENT_MS);
    }),
  );
}

function nothingIn(selections: readonly Selection[], { start, end }: Span): FramewireError {
  const all = coverage(selections, { start: -Infinity, end: Infinity });
  const before = all.findLast((span) => span.end <= start);
  const after = all.find((span) => span.start >= end);
  const nearest = [before && `ends at ${formatTime(before.end)}`, after && `starts at ${formatTime(after.start)}`];
  const hint =
    (before ?? after)
      ? `The nearest ${nearest.filter(Boolean).join(', and the next ')}.`
      : 'Check where the recordings are.';
  return new FramewireError(
    'FILE_INVALID',
    `There is no footage from ${formatTime(start)} to ${formatTime(end)}. ${hint}`,
  );
}

async function join(
  selections: readonly Selection[],
  span: Span,
  out: PlainMp4,
  options: ExportOptions,
): Promise<Exported> {
  const gaps: Span[] = [];
  let files = 0;
  let changes = false;
  let usual = Infinity;
  let broken = false;
  let first: Run | undefined;
  let previous: { run: Run; picture: Picture } | undefined;
  const noteGap = (start: number, end: number): void => {
    if (end - start > Math.max(GAP_MS, Number.isFinite(usual) ? (1.5 * usual) / TICKS_PER_MS : 0))
      gaps.push({ start, end });
  };
  /** A picture is shown until the next one, so that a time in the file stays a time of day. */
  const put = ({ data, keyframe, offset, time, duration }: Picture, next: number | undefined): number => {
    // The last picture before a gap within a file has the gap in its duration.
    const own = Math.min(duration, Number.isFinite(usual) ? 2 * usual : TIMESCALE);
    const length = Math.round(Math.max(1, next === undefined ? own : Math.min(LONGEST_PICTURE, next - time)));
    const ended = (time + Math.min(own, usual)) / TICKS_PER_MS;
    noteGap(ended, next === undefined ? span.end : next / TICKS_PER_MS);
    usual = Number.isFinite(usual) ? 0.9 * usual + 0.1 * Math.min(length, 4 * usual) : own;
    out.index.addTimed({ size: data.length, keyframe, duration: length, lead: offset });
    out.append(data);
    return ended;
  };

  const unread = unreadableIn(selections, span);
  const leftOut = (path: string, error: Error): void => {
    if (!unread.some((file) => file.path === path)) unread.push({ path, error });
  };
  for await (const run of readFootage(selections, span, leftOut)) {
    options.signal.throwIfAborted();
    const bytes = await run
      .read()
      .catch((error: unknown) => leftOut(run.file.series.names.pathOf(run.file), asError(error)));
    // After pictures that could not be read, the rest cannot be decoded until a keyframe.
    broken = !bytes || (broken && !run.samples[0]?.keyframe);
    if (!bytes || broken) continue;
    const at = (run.samples[0]?.time ?? 0) / TICKS_PER_MS;
    if (!first) noteGap(span.start, at);
    first ??= run;
    if (run.track.codec !== first.track.codec) {
      const change = `The footage changes from ${CODEC_NAMES[first.track.codec]} to ${CODEC_NAMES[run.track.codec]}`;
      throw new FramewireError(
        'FORMAT_UNSUPPORTED',
        `${change} at ${formatTime(at)}. Export the two parts separately.`,
      );
    }
    changes ||= !run.track.configuration.equals(first.track.configuration);
    files += Number(run.file !== previous?.run.file);
    for (const sample of run.samples) {
      const from = sample.position - (run.samples[0]?.position ?? 0);
      const picture = { ...sample, data: bytes.subarray(from, from + sample.size) };
      if (previous) put(previous.picture, picture.time);
      previous = { run, picture };
    }
    if (out.needsDrain()) await out.drain();
    options.onProgress(Math.max(0, (at - span.start) / (span.end - span.start)));
  }
  if (!first || !previous) throw unread.length > 0 ? cannotRead(unread) : nothingIn(selections, span);
  for (const { path, error } of unread)
    options.warn(`${quote(path)} cannot be read, and was left out: ${causeOf(error)}.`);
  const end = put(previous.picture, undefined);

  const start = (first.samples[0]?.time ?? 0) / TICKS_PER_MS;
  const bytes = await out.finish(changes ? changingTrack(first.track) : first.track, TIMESCALE, 1, tagsAtStart(first));
  return { start, end, frames: out.index.count, bytes, files, gaps };
}

export function exportFootage(
  selections: readonly Selection[],
  span: Span,
  path: string,
  options: ExportOptions,
): Promise<Exported> {
  return writePlainMp4(path, options.overwrite, (out) => join(selections, span, out, options));
}
