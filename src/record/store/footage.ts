// The pictures of a span of time, in order, from whichever segments and clips hold them.
import { asError } from '../../base/errors.js';
import type { DiskFile } from '../disk.js';
import { list, type Listed, type Position, type Selection, type Span } from './catalogue.js';
import { TIMESCALE } from '../write/containers.js';
import { parseHead } from './file-head.js';
import { readFragments, readTrack, type StoredSample, type StoredTrack } from '../mp4/reader.js';
import type { FileTags } from '../tags.js';

export const TICKS_PER_MS = TIMESCALE / 1000;
/** Two files' copies of one picture differ by no more than this. */
const SAME = 2 * TICKS_PER_MS;
/** A file of format 1 knows its start only to within this, so a smaller gap before it is no gap. */
const ROUGH = 1500 * TICKS_PER_MS;
/** Listings cut a file's start down to a millisecond, and another file's copy of that keyframe may be later still. */
const LISTED = TICKS_PER_MS + SAME;
/** The duration of a clip's last picture is a guess, which may reach this far past the next picture. */
const OVERHANG = 100 * TICKS_PER_MS;
const PAGE = 256;

/** Pictures that follow each other in one file. */
export interface Run {
  readonly file: Listed;
  readonly track: StoredTrack;
  readonly tags: FileTags | undefined;
  /** Each sample's `time` is the time of day in ticks since 1970, which is `zero` more than its time in the file. */
  readonly samples: readonly StoredSample[];
  readonly zero: number;
  /** Reads the samples' data, end to end. Call this before asking for the next run. */
  read(): Promise<Buffer>;
}

/** The tags for a new file that starts with this run. Where the capture time is not known, it is 0. */
export function tagsAtStart({ tags, samples, file }: Pick<Run, 'tags' | 'samples' | 'file'>): FileTags {
  const wallClock = (BigInt(samples[0]?.time ?? 0) * 1_000_000n) / BigInt(TICKS_PER_MS);
  const elapsed = wallClock - BigInt(Math.round(file.start * 1000)) * 1000n;
  const timestamp = tags ? tags.timestamp + elapsed : 0n;
  return { source: tags?.source, node: tags?.node, wallClock, timestamp: timestamp > 0n ? timestamp : 0n };
}

export async function readSamples(file: DiskFile, samples: readonly StoredSample[]): Promise<Buffer> {
  const length = samples.reduce((total, { size }) => total + size, 0);
  const bytes = await file.read(samples[0]?.position ?? 0, length);
  if (bytes.length < length) throw new Error('it was cut short');
  return bytes;
}

function* filesOf(selections: readonly Selection[], span: Span): Generator<Listed> {
  for (let after: Position | undefined; ;) {
    const page = list(selections, span, PAGE, after);
    yield* page;
    if (page.length < PAGE) return;
    after = page.at(-1)?.position;
  }
}

/** The fragments from the last keyframe that is not after `from`, in the file's own time. */
async function* fragmentsFrom(file: DiskFile, from: number): AsyncGenerator<StoredSample[]> {
  let held: StoredSample[][] | undefined = [];
  for await (const samples of readFragments(file)) {
    const first = samples[0];
    const last = samples.at(-1);
    if (held && first?.keyframe && first.time <= from) held = [];
    if (held && last && last.time + last.duration <= from) {
      held.push(samples);
      continue;
    }
    yield* held ?? [];
    held = undefined;
    yield samples;
  }
}

/**
 * Starts at the last keyframe that is not after the span's start, to within 3 ms, and gives each picture once: a clip only
 * fills in where no segment is. `unreadable` hears of each file that had to be left out.
 */
export async function* readFootage(
  selections: readonly Selection[],
  span: Span,
  unreadable: (path: string, error: Error) => void = () => undefined,
): AsyncGenerator<Run> {
  const to = span.end * TICKS_PER_MS;
  const from = Math.min(span.start * TICKS_PER_MS + LISTED, to - 1);
  const opening = { start: span.start, end: from / TICKS_PER_MS };
  const opener = list(selections, opening, PAGE).find(({ start }) => start >= span.start);
  /** The last picture that was given, and its file. */
  let last: { time: number; end: number; file: Listed } | undefined;
  for (const file of filesOf(selections, span)) {
    // Segments of one recording never have a picture in common, whatever a wall clock that was set back says.
    const follows = file.series.kind === 'segment' && last?.file.series === file.series;
    const end = (file.start + file.duration) * TICKS_PER_MS;
    if (last && !follows && end <= last.end + SAME) continue;
    // A file that ends as the span's first file begins would add nothing but its last GOP.
    if (opener && file.start < span.start && end <= from + OVERHANG) continue;
    let source: DiskFile | undefined;
    try {
      const opened = await file.series.open(file);
      if (!opened) throw new Error('it is gone');
      source = opened.file;
      const track = readTrack(opened.head);
      if (!track) throw new Error('its header is damaged');
      const { tags } = parseHead(opened.head);
      const start = Math.round(file.start * TICKS_PER_MS);
      const abuts = last && follows && start <= (tags ? last.time : last.end + ROUGH);
      const zero = last && abuts ? last.end : start;
      const before = follows ? undefined : last;
      let joined = false;
      for await (const samples of fragmentsFrom(opened.file, last ? last.time - zero : from - zero)) {
        const wanted = samples.filter(({ time, keyframe }) => {
          if (before && zero + time <= before.time + SAME) {
            // If this file has the last picture too, its next one needs no keyframe.
            joined ||= tags !== undefined && zero + time >= before.time - SAME;
            return false;
          }
          return (joined ||= keyframe) && start + time < to;
        });
        const first = wanted[0];
        const final = wanted.at(-1);
        if (start + (samples[0]?.time ?? 0) >= to) break;
        if (!first || !final) continue;
        const timed = wanted.map((sample) => ({ ...sample, time: zero + sample.time }));
        last = { time: zero + final.time, end: zero + final.time + final.duration, file };
        yield { file, track, tags, samples: timed, zero, read: () => readSamples(opened.file, wanted) };
      }
    } catch (error) {
      unreadable(file.series.names.pathOf(file), asError(error));
    } finally {
      await source?.close();
    }
  }
}
