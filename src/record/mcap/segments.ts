// Decides which file each frame of a log goes into, so that every video in every file starts with a keyframe.
// Cameras have their keyframes at different times. So when a file is due, each video's frames since its latest keyframe
// are held back, until all have had one.

/** A video that has had no keyframe for this long after a file was due goes on in the next file without one. */
const KEYFRAME_WAIT_MS = 60_000;
/** A video that has given nothing for this long is not waited for. It resumes at a keyframe anyway. */
const SILENCE_MS = 3000;

export interface SegmentEntry {
  readonly name: string;
  readonly video: boolean;
  readonly keyframe: boolean;
  readonly timestamp: bigint;
  readonly bytes: number;
}

export interface SegmentEvents<Entry> {
  /** The entry goes into the present file. */
  put(entry: Entry): void;
  /** What is put from now on goes into a new file. */
  next(): void;
  wantKeyframe(): void;
}

export class Segmenter<Entry extends SegmentEntry> {
  heldBytes = 0;
  readonly #held = new Map<string, Entry[]>();
  /** The capture time of each video's latest frame. */
  readonly #videos = new Map<string, bigint>();
  #began: bigint | undefined;
  #due = false;

  constructor(
    private readonly maxHeldBytes: number,
    private readonly events: SegmentEvents<Entry>,
  ) {}

  /** `length` is that of a file, in milliseconds. */
  add(entry: Entry, length = Infinity): void {
    const { name, video, keyframe, timestamp } = entry;
    const since = (time: bigint): number => Math.abs(Number(timestamp - time)) / 1e6;
    const late = since((this.#began ??= timestamp)) - length;
    if (video) this.#videos.set(name, timestamp);
    if (late >= 0 && !this.#due) this.events.wantKeyframe();
    this.#due ||= late >= 0;
    if (!this.#due) return this.events.put(entry);

    if (video && keyframe) {
      this.#release(name);
      this.#held.set(name, []);
    }
    const ready = [...this.#videos].every(([each, last]) => this.#held.has(each) || since(last) > SILENCE_MS);
    if (ready || late > KEYFRAME_WAIT_MS || this.heldBytes > this.maxHeldBytes) {
      this.events.next();
      this.#began = timestamp;
      this.#due = false;
      this.flush();
    }
    const held = this.#held.get(name);
    if (!held) return this.events.put(entry);
    held.push(entry);
    this.heldBytes += entry.bytes;
  }

  /** Puts all that is held back. */
  flush(): void {
    for (const name of [...this.#held.keys()]) this.#release(name);
  }

  #release(name: string): void {
    const held = this.#held.get(name) ?? [];
    this.#held.delete(name);
    for (const entry of held) {
      this.heldBytes -= entry.bytes;
      this.events.put(entry);
    }
  }
}
