// Writes a plain, seekable MP4 of any length in a fixed amount of memory.
import { Disk } from '../disk.js';
import { Appender } from './appender.js';
import { FILE_TYPE, movieBox, type Mp4Track, u32, u64 } from './boxes.js';
import { temporaryBeside, writeWhole } from '../output-file.js';
import { SampleIndex } from './sample-index.js';
import { type FileTags, tagsBox } from '../tags.js';

const BLOCK_BYTES = 2 ** 20;
/** The size of the media data is filled in at the end. */
const OPENING = Buffer.concat([FILE_TYPE, u32(1), Buffer.from('mdat'), u64(0)]);

export interface PlainMp4 {
  /** Takes each sample's entry, and `append` takes its bytes. */
  readonly index: SampleIndex;
  append(bytes: Buffer): void;
  /** What those two have taken stays in memory until `drain`. Call that whenever `needsDrain` says so. */
  needsDrain(): boolean;
  drain(): Promise<void>;
  /** `tick` is the unit of the index's times, in units of `timescale`. Resolves to the file's size. */
  finish(track: Mp4Track, timescale: number, tick: number, tags?: FileTags): Promise<number>;
}

/** The file appears whole or not at all. `write` has to call `finish`. */
export function writePlainMp4<T>(path: string, overwrite: boolean, write: (mp4: PlainMp4) => Promise<T>): Promise<T> {
  const disk = new Disk();
  return writeWhole(path, { overwrite, disk }, async (file) => {
    const scratchPath = temporaryBeside(path);
    const scratch = await disk.open(scratchPath, 'create');
    const out = new Appender(file, BLOCK_BYTES);
    const index = new SampleIndex(scratch);
    const finish: PlainMp4['finish'] = async (track, timescale, tick, tags) => {
      const dataEnd = out.size;
      const tables = await index.finish(OPENING.length, tick);
      const times = { timescale, duration: index.duration * tick, delay: index.delay * tick, created: tags?.wallClock };
      out.append(movieBox({ track, ...times, extras: tags && [tagsBox(tags)], tables: [tables.bytes] }).bytes);
      await tables.write(out);
      await out.flush();
      await file.write([u64(dataEnd - FILE_TYPE.length)], OPENING.length - 8);
      return out.size;
    };
    try {
      await disk.remove(scratchPath);
      out.append(OPENING);
      const drain = (): Promise<void> => out.drain().then(() => index.drain());
      return await write({
        index,
        append: (bytes) => out.append(bytes),
        needsDrain: () => out.needsDrain,
        drain,
        finish,
      });
    } finally {
      await scratch.close();
    }
  });
}
