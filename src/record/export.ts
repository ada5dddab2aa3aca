// Joins the footage of a span of time into one plain MP4, without encoding again.
import { FramewireError } from '../base/errors.js';
import { formatTime } from '../base/times.js';
import { CODEC_NAMES } from '../codec/packet.js';
import { coverage, type Selection, type Span } from './catalogue.js';
import { TIMESCALE } from './containers.js';
import { type Picture, readFootage, type Run, tagsAtStart, TICKS_PER_MS } from './footage.js';
import { changingTrack } from './mp4-reader.js';
import { type PlainMp4, writePlainMp4 } from './plain-mp4.js';

/** A pause of this long, and of over twice a usual frame, is reported. */
const GAP_MS = 500;
/** An MP4 cannot show one picture for much longer, so a longer gap is cut to this. */
const LONGEST_PICTURE = 6 * 3600 * TIMESCALE;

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

function nothingIn(selections: readonly Selection[], { start, end }: Span): FramewireError {
  const all = coverage(selections, { start: -Infinity, end: Infinity });
  const [before, after] = [all.findLast((span) => span.end <= start), all.find((span) => span.start >= end)];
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
  let [files, changes, usual] = [0, false, Infinity];
  let first: Run | undefined;
  let previous: { run: Run; picture: Picture } | undefined;
  const noteGap = (start: number, end: number): void => {
    if (end - start > Math.max(GAP_MS, Number.isFinite(usual) ? (1.5 * usual) / TICKS_PER_MS : 0))
      gaps.push({ start, end });
  };
  /** A picture is shown until the next one, so that a time in the file stays a time of day. */
  const put = async (
    { data, keyframe, offset, time, duration }: Picture,
    next: number | undefined,
  ): Promise<number> => {
    const length = next === undefined ? duration : Math.min(LONGEST_PICTURE, Math.max(1, next - time));
    const ended = (time + Math.min(duration, usual)) / TICKS_PER_MS;
    noteGap(ended, next === undefined ? span.end : next / TICKS_PER_MS);
    usual = Number.isFinite(usual) ? 0.9 * usual + 0.1 * Math.min(length, 4 * usual) : duration;
    await out.index.addTimed({ size: data.length, keyframe, duration: length, lead: offset });
    await out.append(data);
    return ended;
  };

  const leftOut = (path: string): void => options.warn(`${path} is gone or cannot be read, and was left out.`);
  for await (const run of readFootage(selections, span, leftOut)) {
    options.signal.throwIfAborted();
    const at = (run.pictures[0]?.time ?? 0) / TICKS_PER_MS;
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
    files += Number(run.path !== previous?.run.path);
    for (const picture of run.pictures) {
      if (previous) await put(previous.picture, picture.time);
      previous = { run, picture };
    }
    options.onProgress(Math.max(0, (at - span.start) / (span.end - span.start)));
  }
  if (!first || !previous) throw nothingIn(selections, span);
  const end = await put(previous.picture, undefined);

  const start = (first.pictures[0]?.time ?? 0) / TICKS_PER_MS;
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
