// What a file format has to give for a `FileSink` to write it.
import type { FileTags } from './tags.js';

/** When a sample was captured, and by which source. */
export type CaptureTime = Pick<FileTags, 'timestamp' | 'wallClock' | 'source'>;

/** Makes the bytes of one file. */
export interface Muxer<Sample> {
  /** The capture time of the file's first sample. */
  readonly capture: CaptureTime;
  /** Milliseconds, of what has been written. */
  readonly duration: number;
  /** The start of the file. Its length never changes, and it is written again when the file is `finished`. */
  header(tags: FileTags, finished: boolean): Buffer;
  /** The bytes that go at `position`. They count as part of the file only once `written` has been called. */
  pack(samples: readonly Sample[], position: number): { pieces: Uint8Array[]; written(): void };
  /** The last bytes of the finished header, which lie unused in the unfinished one. They are written and synced first. */
  index?(): Buffer;
  /** The bytes that end a finished file, for formats that have a trailer. */
  trailer?(position: number): Buffer;
  /** In place of `trailer`, for an ending that is too long to keep in memory. `read` gives bytes of the file. */
  summary?(position: number, read: (position: number, length: number) => Promise<Buffer>): AsyncIterable<Buffer>;
}

/** What is meant for one file. It takes another if that one is taken away. */
export type Segment<Sample> = (first: Sample) => Muxer<Sample>;
