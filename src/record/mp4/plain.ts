// Writes a plain, seekable MP4 of any length in a fixed amount of memory.
import { Disk, type DiskFile } from '../disk.js';
import { FILE_TYPE, movieBox, type Mp4Track, u32, u64 } from './boxes.js';
import { temporaryBeside, writeWhole } from '../output-file.js';
import { SampleIndex } from './sample-index.js';
import { type FileTags, tagsBox } from '../tags.js';

const FLUSH_BYTES = 2 ** 20;
/** The size of the media data is filled in at the end. */
const OPENING = Buffer.concat([FILE_TYPE, u32(1), Buffer.from('mdat'), u64(0)]);

/** Appends to a file through one buffer. */
class Appender {
  size = 0;
  readonly #buffer = Buffer.alloc(FLUSH_BYTES);
  #used = 0;

  constructor(readonly file: DiskFile) {}

  readonly append = async (bytes: Buffer): Promise<void> => {
    for (let done = 0; done < bytes.length;) {
      const copied = bytes.copy(this.#buffer, this.#used, done);
      done = done + copied;
      this.#used = this.#used + copied;
      this.size = this.size + copied;
      if (this.#used === FLUSH_BYTES) await this.flush();
    }
  };

  async flush(): Promise<void> {
    await this.file.write([this.#buffer.subarray(0, this.#used)], this.size - this.#used);
    this.#used = 0;
  }
}

export interface PlainMp4 {
  /** Takes each sample's entry, and `append` takes its bytes. */
  readonly index: SampleIndex;
  readonly append: (bytes: Buffer) => Promise<void>;
  /** `tick` is the unit of the index's times, in units of `timescale`. Resolves to the file's size. */
  finish(track: Mp4Track, timescale: number, tick: number, tags?: FileTags): Promise<number>;
}

/** The file appears whole or not at all. `write` has to call `finish`. */
export function writePlainMp4<T>(path: string, overwrite: boolean, write: (mp4: PlainMp4) => Promise<T>): Promise<T> {
  const disk = new Disk();
  return writeWhole(path, { overwrite, disk }, async (file) => {
    const scratchPath = temporaryBeside(path);
    const scratch = await disk.open(scratchPath, 'create');
    const out = new Appender(file);
    const index = new SampleIndex(scratch);
    const finish: PlainMp4['finish'] = async (track, timescale, tick, tags) => {
      const dataEnd = out.size;
      const tables = await index.finish(OPENING.length, tick);
      const times = { timescale, duration: index.duration * tick, delay: index.delay * tick, created: tags?.wallClock };
      await out.append(movieBox({ track, ...times, extras: tags && [tagsBox(tags)], tables: [tables.bytes] }).bytes);
      await tables.write(out.append);
      await out.flush();
      await file.write([u64(dataEnd - FILE_TYPE.length)], OPENING.length - 8);
      return out.size;
    };
    try {
      await disk.remove(scratchPath);
      await out.append(OPENING);
      return await write({ index, append: out.append, finish });
    } finally {
      await scratch.close();
    }
  });
}
