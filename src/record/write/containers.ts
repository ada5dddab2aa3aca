// The two kinds of recording: fragmented MP4, and a bare Annex B stream. Either plays up to any whole fragment.
import { assertDefined } from '../../base/errors.js';
import { byteLength } from '../../base/views.js';
import type { Bitstream, Unit } from '../../codec/bitstream.js';
import { joinNals, withStartCodes } from '../../codec/syntax.js';
import { toTags } from '../../media/colour-tags.js';
import type { StreamDescription } from '../../media/description.js';
import {
  box,
  describeTrack,
  FILE_TYPE,
  movieBox,
  numbers,
  openBox,
  sampleOf,
  type Mp4Track,
  u32,
  u64,
  versioned,
} from '../mp4/boxes.js';
import { SeekIndex } from '../mp4/seek-index.js';
import type { CaptureTime, Segment } from '../muxer.js';
import { type FileTags, tagsBox, tagsNote } from '../tags.js';

export const TIMESCALE = 90_000;
export const SYNC_SAMPLE = 0x02000000;
const DEPENDENT_SAMPLE = 0x01010000;
const TRACK_HEADER = box('tfhd', versioned(0, 0x20000), u32(1));

/** Times are in units of TIMESCALE, from the start of the file. */
export interface Sample extends Unit {
  time: number;
  duration: number;
  /** From decoding to showing. */
  offset: number;
}

/** A sample on its way to a file. */
export interface VideoSample extends Sample {
  origin: CaptureTime;
}

export interface Container {
  /** The start of the file. A new duration does not change its length, so it can be written over at the end. */
  header(duration: number, tags?: FileTags): Buffer;
  /** The `count`th fragment of a file whose time counts from `zero`. In pieces, as joining would copy every picture. */
  fragment(samples: readonly Sample[], count: number, zero: number): Buffer[];
}

/** The start of a fragmented MP4. */
export function fragmentedHeader(track: Mp4Track, duration: number, tags?: FileTags, mark?: string): Buffer {
  const tables = [...['stts', 'stsc', 'stco'].map((type) => box(type, zeroWords(2))), box('stsz', zeroWords(3))];
  const defaults = box('trex', versioned(0), u32(1, 1, 0, 0, 0));
  const extending = box('mvex', box('mehd', versioned(1), u64(duration)), defaults);
  const movie = movieBox({ track, timescale: TIMESCALE, duration: 0, tables, created: tags?.wallClock });
  const whole = box('moov', movie.bytes.subarray(8), extending, ...(tags ? [tagsBox(tags)] : []));
  return Buffer.concat([FILE_TYPE, ...(mark ? [box('free', Buffer.from(mark))] : []), whole]);
}

/**
 * Builds one fragment of a fragmented MP4. Each sample's `data` must be in MP4's form, with lengths before its NAL
 * units.
 */
export function fragmentOf(
  samples: readonly (Omit<Sample, 'nals'> & { data: Buffer[] })[],
  count: number,
  zero: number,
): Buffer[] {
  const rows: number[] = [];
  const payload: Buffer[] = [];
  for (const { duration, data, keyframe, offset } of samples) {
    rows.push(duration, byteLength(data), keyframe ? SYNC_SAMPLE : DEPENDENT_SAMPLE, offset);
    for (const piece of data) payload.push(piece);
  }
  const table = numbers(4, rows);
  const start = box('tfdt', versioned(1), u64(assertDefined(samples[0]).time - zero));
  const run = box('trun', versioned(1, 0xf01), u32(samples.length, fragmentOverhead(samples.length)), table);
  const index = box('moof', box('mfhd', versioned(0), u32(count)), box('traf', TRACK_HEADER, start, run));
  return [index, openBox('mdat', byteLength(payload)).bytes, ...payload];
}

/** The bytes that `fragmentOf` adds to the samples' own data. */
export const fragmentOverhead = (samples: number): number => 96 + 16 * samples;

/** `mark` is text to put near the start of the file. */
export function fragmentedMp4(stream: Bitstream, description: StreamDescription, mark: string | undefined): Container {
  const track = describeTrack(stream, toTags(description.colorimetry), description)();
  return {
    header: (duration, tags) => fragmentedHeader(track, duration, tags, mark),
    fragment: (samples, count, zero) =>
      fragmentOf(
        samples.map(({ nals, keyframe, time, duration, offset }) => ({
          data: sampleOf(nals),
          keyframe,
          time,
          duration,
          offset,
        })),
        count,
        zero,
      ),
  };
}

const zeroWords = (count: number): Buffer => Buffer.alloc(4 * count);

/** Only a segment or a clip has notes, so that any other such file is just the encoder's stream. */
export function annexB(stream: Bitstream, _description: StreamDescription, mark: string | undefined): Container {
  const { parameterSets, syntax } = stream;
  // An SEI of unregistered user data, whose first 16 bytes stand as its UUID.
  const note = (text: string): Buffer => {
    const data = Buffer.from(text);
    const length = [...Buffer.alloc(Math.floor(data.length / 255), 255), data.length % 255];
    return Buffer.from([...syntax.seiHeader, 5, ...length, ...data, 0x80]);
  };
  return {
    header: (_duration, tags) =>
      joinNals(mark ? [...parameterSets, note(mark), ...(tags ? [note(tagsNote(tags))] : [])] : []),
    fragment: (samples) => samples.flatMap(({ nals }) => withStartCodes(nals)),
  };
}

/**
 * The files of one segment. Each counts its time from its own first picture. An MP4 has room after its header for
 * `seekPoints`, which is a `free` box until the file is finished.
 */
export function videoSegment(container: Container, seekPoints: number | undefined): Segment<VideoSample> {
  return ({ origin, time: zero }) => {
    const seeking = seekPoints === undefined ? undefined : new SeekIndex(seekPoints);
    let count = 0;
    let end = { time: 0, position: 0 };
    const index = (): Buffer => seeking?.sidx(TIMESCALE, end) ?? Buffer.alloc(0);
    return {
      capture: origin,
      get duration() {
        return (1000 * end.time) / TIMESCALE;
      },
      header(tags, finished) {
        const head = container.header(end.time, tags);
        if (!seeking) return head;
        const sidx = finished ? index() : Buffer.alloc(0);
        return Buffer.concat([head, box('free', Buffer.alloc(seeking.maxBytes - sidx.length)), sidx]);
      },
      pack(samples, position) {
        const first = assertDefined(samples[0]);
        const last = assertDefined(samples.at(-1));
        const pieces = container.fragment(samples, count + 1, zero);
        const written = (): void => {
          if (first.keyframe) seeking?.add({ time: first.time - zero, position });
          count++;
          end = { time: last.time + last.duration - zero, position: position + byteLength(pieces) };
        };
        return { pieces, written };
      },
      index: seeking && index,
      trailer: seeking && (() => seeking.mfra()),
    };
  };
}
