// The two kinds of recording: fragmented MP4, and a bare Annex B stream. Either plays up to any whole fragment.
import { assertDefined } from '../base/errors.js';
import { byteLength } from '../base/lists.js';
import type { Bitstream, Unit } from '../codec/bitstream.js';
import { type ColourTags, joinNals, withStartCodes } from '../codec/syntax.js';
import { box, describeTrack, FILE_TYPE, movieBox, numbers, openBox, sampleOf, u32, u64, versioned } from './mp4.js';

export const TIMESCALE = 90_000;
const [SYNC_SAMPLE, DEPENDENT_SAMPLE] = [0x02000000, 0x01010000];

/** Times are in units of TIMESCALE, from the start of the file. */
export interface Sample extends Unit {
  time: number;
  duration: number;
  /** From decoding to showing. */
  offset: number;
}

export interface Container {
  /** The start of the file. A new duration does not change its length, so it can be written over at the end. */
  header(duration: number): Buffer;
  /** In pieces, as joining them would copy every picture again. */
  fragment(samples: readonly Sample[]): Buffer[];
}

/** `mark` is text to put near the start of the file. */
export function fragmentedMp4(stream: Bitstream, colour: ColourTags, mark: string | undefined): Container {
  const track = describeTrack(stream, colour)();
  const tables = [...['stts', 'stsc', 'stco'].map((type) => box(type, zeroWords(2))), box('stsz', zeroWords(3))];
  let count = 0;
  return {
    header(duration) {
      const defaults = box('trex', versioned(0), u32(1, 1, 0, 0, 0));
      const extending = box('mvex', box('mehd', versioned(1), u64(duration)), defaults);
      const movie = movieBox({ track, timescale: TIMESCALE, duration: 0, tables });
      const whole = box('moov', movie.bytes.subarray(8), extending);
      return Buffer.concat([FILE_TYPE, ...(mark ? [box('free', Buffer.from(mark))] : []), whole]);
    },
    fragment(samples) {
      const data = samples.map(({ nals }) => sampleOf(nals));
      const rows = samples.flatMap(({ duration, keyframe, offset }, index) => {
        return [duration, byteLength(assertDefined(data[index])), keyframe ? SYNC_SAMPLE : DEPENDENT_SAMPLE, offset];
      });
      const table = numbers(4, rows);
      const header = box('mfhd', versioned(0), u32(++count));
      const index = (dataOffset: number): Buffer => {
        const start = box('tfdt', versioned(1), u64(assertDefined(samples[0]).time));
        const run = box('trun', versioned(1, 0xf01), u32(samples.length, dataOffset), table);
        return box('moof', header, box('traf', box('tfhd', versioned(0, 0x20000), u32(1)), start, run));
      };
      const payload = data.flat();
      return [index(index(0).length + 8), openBox('mdat', byteLength(payload)).bytes, ...payload];
    },
  };
}

const zeroWords = (count: number): Buffer => Buffer.alloc(4 * count);

export function annexB(stream: Bitstream, _colour: ColourTags, mark: string | undefined): Container {
  // An SEI of unregistered user data, whose first 16 bytes stand as its UUID.
  const note = mark && Buffer.from([...stream.syntax.seiHeader, 5, mark.length, ...Buffer.from(mark), 0x80]);
  const header = joinNals(note ? [...stream.parameterSets, note] : []);
  return { header: () => header, fragment: (samples) => samples.flatMap(({ nals }) => withStartCodes(nals)) };
}
