// Event clips: the seconds before a trigger, which are kept in memory, and those after it.
import { asError, codeOf, FramewireError } from '../../base/errors.js';
import { Bitstream } from '../../codec/bitstream.js';
import { asBuffer, codecOf, type Packet, packetFrom } from '../../codec/packet.js';
import { splitNals } from '../../codec/syntax.js';
import { sameDescription, type StreamDescription } from '../../media/description.js';
import type { Names } from '../store/names.js';
import type { Store } from '../store/store.js';
import { namesOf } from './options.js';
import { ByteRing } from './byte-ring.js';
import { Recorder } from './recorder.js';
import { addStatus, NOTHING_WRITTEN, type WriterEvents, type WriterOptions, type WriterStatus } from './writer.js';

/** The most that is kept from before a trigger. It is below what may wait for the disk. */
const MAX_HISTORY_BYTES = 24 * 2 ** 20;
/** Triggers that keep coming prolong a clip. Its next file starts after this long. */
const LONGEST_FILE_MS = 600_000;

export interface ClipOptions extends Pick<WriterOptions, 'path' | 'keep' | 'minFree'> {
  /** Milliseconds before the trigger, rounded up to a keyframe. */
  before: number;
  /** Milliseconds after it. */
  after: number;
}

interface Group {
  readonly description: StreamDescription;
  /** The first is a keyframe. */
  readonly packets: Packet[];
  readonly start: bigint;
  bytes: number;
  /** When its last packet came, as `performance.now()` counts. */
  ended: number;
}

interface Clip {
  readonly recorder: Recorder;
  until: number;
  timer?: NodeJS.Timeout;
}

/** Whether one file can hold both groups. */
function continues(earlier: Group, later: Group): boolean {
  if (!sameDescription(earlier.description, later.description)) return false;
  const stream = new Bitstream(codecOf(later.description.format) === 'h265' ? 'h265' : 'h264');
  const versionAfter = ({ packets: [keyframe] }: Group): number => {
    if (keyframe) stream.accept(splitNals(asBuffer(keyframe.data)));
    return stream.sequenceVersion;
  };
  try {
    return versionAfter(earlier) === versionAfter(later);
  } catch (error) {
    // The recorder reports a damaged stream.
    if (codeOf(error) === 'FILE_INVALID') return true;
    throw error;
  }
}

function writerOptionsOf({ path, keep, minFree }: ClipOptions, cause?: string, causeTimestamp?: bigint): WriterOptions {
  return { path, keep, minFree, cause, causeTimestamp, segment: LONGEST_FILE_MS, unattended: true, kind: 'clip' };
}

export const clipNamesOf = (options: ClipOptions): Names => namesOf(writerOptionsOf(options));

export class Clips {
  count = 0;
  options: ClipOptions;
  readonly #store: Store;
  readonly #events: WriterEvents;
  readonly #onChange: () => void;
  #history: Group[] = [];
  #memory = new ByteRing();
  #warned = false;
  #clip: Clip | undefined;
  /** Clips that have ended, and are still on their way to the disk. */
  readonly #closing = new Map<Recorder, Promise<void>>();
  #past = NOTHING_WRITTEN;
  #latest: Recorder | undefined;

  /** `onChange` is called when `recording` has changed. */
  constructor(options: ClipOptions, store: Store, events: WriterEvents, onChange: () => void) {
    this.options = options;
    this.#store = store;
    this.#events = events;
    this.#onChange = onChange;
  }

  get recording(): boolean {
    return this.#clip !== undefined;
  }

  write(packet: Packet, description: StreamDescription): void {
    this.#clip?.recorder.write(packet, description);
    const history = this.#history;
    if (packet.keyframe) history.push({ description, packets: [], start: packet.timestamp, bytes: 0, ended: 0 });
    const group = history.at(-1);
    if (!group || !sameDescription(group.description, description)) return this.forget();
    group.packets.push(packetFrom(packet, { data: this.#memory.keep(packet.data), keyframe: packet.keyframe }));
    group.bytes += packet.data.length;
    group.ended = performance.now();

    const from = packet.timestamp - BigInt(this.options.before) * 1_000_000n;
    while (history[1] && history[1].start <= from) this.#dropOldest();
    if (history.reduce((total, { bytes }) => total + bytes, 0) <= MAX_HISTORY_BYTES) return;
    this.#dropOldest();
    if (!this.#warned) this.#events.warn('At this bitrate, 24 MiB holds less than "before" asks. Clips start later.');
    this.#warned = true;
  }

  /** Counts a picture that could not be read, in the clip that is being written. */
  skip(why: string): void {
    this.#clip?.recorder.skip(why);
  }

  /** Drops what is kept, for when frames will not follow on from it. */
  forget(): void {
    this.#history = [];
    this.#memory = new ByteRing();
  }

  /** Keeps every picture so far out of the files that are yet to begin. A clip that is being written goes on in a new one. */
  startAfresh(): void {
    this.forget();
    if (!this.#clip) return;
    const { recorder, until } = this.#clip;
    void this.finish();
    // The recorder has warned of a disk that fails.
    this.trigger(recorder.options.cause ?? '', until - performance.now()).catch(() => undefined);
  }

  /**
   * Starts a clip at once, or prolongs the clip that is being written, which keeps its first cause. Resolves to the
   * clip's path, once the file has a picture.
   */
  async trigger(cause: string, after = this.options.after, timestamp = process.hrtime.bigint()): Promise<string> {
    const clip = this.#clip ?? this.#begin(cause, timestamp);
    clip.until = Math.max(clip.until, performance.now() + after);
    clearTimeout(clip.timer);
    clip.timer = setTimeout(() => void this.finish(), clip.until - performance.now());
    this.#onChange();
    const file = await clip.recorder.firstFile();
    if (file !== undefined) return file;
    throw new FramewireError('SOURCE_LOST', 'No picture came, so there is no clip. Check the source in the status.');
  }

  /** Ends the clip that is being written. Resolves when every clip is on disk. */
  async finish(): Promise<void> {
    const { recorder, timer } = this.#clip ?? {};
    this.#clip = undefined;
    clearTimeout(timer);
    if (recorder) {
      this.#retire(recorder);
      this.#onChange();
    }
    await Promise.all(this.#closing.values());
  }

  /** The totals of all clips. */
  status(): WriterStatus {
    const open = [...this.#closing.keys(), this.#clip?.recorder];
    return open.reduce((total, recorder) => addStatus(total, recorder?.status()), this.#past);
  }

  trouble(): string | undefined {
    return this.#latest?.trouble();
  }

  #retire(recorder: Recorder): void {
    const closed = recorder.close().catch((error: unknown) => this.#events.warn(asError(error).message));
    const count = (): void => {
      this.#closing.delete(recorder);
      this.#past = addStatus(this.#past, recorder.status());
    };
    this.#closing.set(recorder, closed.then(count));
  }

  #dropOldest(): void {
    this.#history.shift();
    const first = this.#history[0]?.packets[0];
    if (first) this.#memory.releaseBefore(first.data);
    else this.forget();
  }

  #begin(cause: string, timestamp: bigint): Clip {
    const options = writerOptionsOf(this.options, cause, timestamp);
    const recorderWith = (groups: readonly Group[]): Recorder => {
      const recorder = new Recorder(options, this.#events, this.#store);
      for (const { packets, description } of groups) for (const packet of packets) recorder.write(packet, description);
      return recorder;
    };
    this.count++;
    // If frames have stopped, what is kept may be from long before the trigger.
    const from = performance.now() - this.options.before - 1000;
    const recent = this.#history.filter(({ ended }) => ended >= from);
    // The clip's first file is the one that is named, so it has to hold the cause. What cannot share it is saved apart.
    const split = recent.findLastIndex((group, index) => {
      const earlier = recent[index - 1];
      return earlier !== undefined && group.start <= timestamp && !continues(earlier, group);
    });
    if (split > 0) this.#retire(recorderWith(recent.splice(0, split)));
    const recorder = (this.#latest = recorderWith(recent));
    if (recent.length === 0) this.#events.wantKeyframe();
    return (this.#clip = { recorder, until: 0 });
  }
}
