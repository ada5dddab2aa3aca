// The footage of a span of time as one fragmented MP4 that is never stored: as it comes, or laid out to be seekable.
import { createHash } from 'node:crypto';
import { assertDefined } from '../../base/errors.js';
import { byteLength } from '../../base/views.js';
import { changingTrack, readFragments, type StoredSample, type StoredTrack } from '../mp4/reader.js';
import { SeekIndex } from '../mp4/seek-index.js';
import { fragmentedHeader, fragmentOf, fragmentOverhead, TIMESCALE } from '../write/containers.js';
import type { Listed } from './catalogue.js';
import { readSamples, type Run, tagsAtStart } from './footage.js';

/** Enough for a keyframe every 3 s through a whole day, at 31 bytes each. */
const SEEK_POINTS = 32_768;

function fragment(samples: readonly StoredSample[], bytes: Buffer, count: number, zero: number): Buffer {
  const start = samples[0]?.position ?? 0;
  const withData = samples.map((sample) => {
    const from = sample.position - start;
    return { ...sample, data: [bytes.subarray(from, from + sample.size)] };
  });
  return Buffer.concat(fragmentOf(withData, count, zero));
}

const startOf = ({ samples }: Run): number => samples[0]?.time ?? 0;

/** Whether a run can follow `first` in one file. With `uniform` nothing about the track may change, and else only the codec. */
function continues(run: Run, first: Run, uniform: boolean): boolean {
  return uniform ? run.track.entry.equals(first.track.entry) : run.track.codec === first.track.codec;
}

/**
 * Streams a span with no index, so that it starts at once however long the span is. It ends where anything about the
 * track changes.
 */
export async function* asItComes(first: Run, rest: AsyncIterable<Run>): AsyncGenerator<Buffer> {
  let count = 0;
  yield fragmentedHeader(first.track, 0, tagsAtStart(first));
  yield fragment(first.samples, await first.read(), ++count, startOf(first));
  for await (const run of rest) {
    if (!continues(run, first, true)) return;
    yield fragment(run.samples, await run.read(), ++count, startOf(first));
  }
}

/** The part of a download that comes from one file. */
interface Stretch {
  readonly file: Listed;
  /** What turns the file's times into the download's. */
  readonly shift: number;
  /** The byte offsets of the first and the last sample in their file. */
  readonly from: number;
  to: number;
  /** Where it starts and ends among the download's fragments, in bytes, and how many of those come before it. */
  readonly offset: number;
  end: number;
  readonly count: number;
}

/**
 * A download that knows its size and where each keyframe is, so that it can serve any range of bytes. It holds no
 * pictures in memory.
 */
export class Download {
  readonly size: number;
  /** The ETag, which is equal for two downloads with the same bytes. */
  readonly tag: string;
  readonly track: StoredTrack;
  /** The time of day of its first picture, in ticks. */
  readonly start: number;
  readonly #header: Buffer;
  readonly #stretches: readonly Stretch[];
  readonly #trailer: Buffer;

  private constructor(first: Run, header: Buffer, stretches: readonly Stretch[], trailer: Buffer) {
    this.track = first.track;
    this.start = startOf(first);
    this.#header = header;
    this.#stretches = stretches;
    this.#trailer = trailer;
    this.size = byteLength([header, trailer]) + (stretches.at(-1)?.end ?? 0);
    this.tag = createHash('sha256').update(header).update(String(this.size)).digest('hex').slice(0, 24);
  }

  /** Reads the index of every fragment. Undefined if there is no footage. */
  static async plan(runs: AsyncIterable<Run>, uniform: boolean, signal: AbortSignal): Promise<Download | undefined> {
    const seeking = new SeekIndex(SEEK_POINTS);
    const stretches: Stretch[] = [];
    let first: Run | undefined;
    let end = { time: 0, position: 0 };
    let count = 0;
    let changes = false;
    for await (const run of runs) {
      signal.throwIfAborted();
      first ??= run;
      if (!continues(run, first, uniform)) break;
      changes ||= !run.track.configuration.equals(first.track.configuration);
      const { file, samples, zero } = run;
      const head = assertDefined(samples[0]);
      const last = assertDefined(samples.at(-1));
      const { position: offset } = end;
      if (head.keyframe) seeking.add({ time: head.time - startOf(first), position: offset });
      const bytes = fragmentOverhead(samples.length) + last.position + last.size - head.position;
      end = { time: last.time + last.duration - startOf(first), position: offset + bytes };
      if (stretches.at(-1)?.file !== file)
        stretches.push({ file, shift: zero - startOf(first), from: head.position, to: 0, offset, end: 0, count });
      Object.assign(assertDefined(stretches.at(-1)), { to: last.position, end: end.position });
      count++;
    }
    if (!first) return undefined;
    const track = changes ? changingTrack(first.track) : first.track;
    const header = Buffer.concat([fragmentedHeader(track, end.time, tagsAtStart(first)), seeking.sidx(TIMESCALE, end)]);
    return new Download(first, header, stretches, seeking.mfra(header.length));
  }

  /** The bytes from `start` up to and including `last`. It throws if a file has gone since the plan was made. */
  async *read(start: number, last: number): AsyncGenerator<Buffer> {
    const within = (bytes: Buffer, position: number): Buffer[] =>
      position <= last && position + bytes.length > start
        ? [bytes.subarray(Math.max(0, start - position), last + 1 - position)]
        : [];
    yield* within(this.#header, 0);
    const base = this.#header.length;
    for (const stretch of this.#stretches) {
      if (base + stretch.end <= start || base + stretch.offset > last) continue;
      for await (const { bytes, offset } of fragmentsOf(stretch, start - base, last - base))
        yield* within(bytes, base + offset);
    }
    yield* within(this.#trailer, this.size - this.#trailer.length);
  }
}

/** The fragments of a stretch that have bytes from `start` to `last`. */
async function* fragmentsOf(
  stretch: Stretch,
  start: number,
  last: number,
): AsyncGenerator<{ bytes: Buffer; offset: number }> {
  const { file: listed, from, to, shift } = stretch;
  const { file } = (await listed.series.open(listed)) ?? {};
  if (!file) throw new Error('A file of the footage has gone.');
  let { offset, count } = stretch;
  try {
    for await (const all of readFragments(file)) {
      if (offset > last || offset >= stretch.end) return;
      const samples = all.filter(({ position }) => position >= from && position <= to);
      if (samples.length === 0) continue;
      const length = samples.reduce((total, { size }) => total + size, fragmentOverhead(samples.length));
      count++;
      if (offset + length > start)
        yield { bytes: fragment(samples, await readSamples(file, samples), count, -shift), offset };
      offset += length;
    }
    if (offset <= last && offset !== stretch.end) throw new Error('A file of the footage has changed.');
  } finally {
    await file.close();
  }
}
