// What a file format has to give for `Disk` to write it.

/** Makes the bytes of one file. */
export interface Muxer<Sample> {
  /** Of its first sample, in milliseconds since 1970. */
  readonly start: number;
  /** Milliseconds, of what has been written. */
  readonly duration: number;
  /** The start of the file. Its length never changes, and it is written again at the end. */
  header(): Buffer;
  /** The bytes that go at `position`. They count as part of the file only once `written` has been called. */
  pack(samples: readonly Sample[], position: number): { pieces: Buffer[]; written(): void };
  /** What ends a whole file, if the format has such a thing. */
  trailer?(position: number): Buffer;
}

/** What is meant for one file. It takes another if that one is taken away. */
export type Segment<Sample> = (first: Sample) => Muxer<Sample>;
