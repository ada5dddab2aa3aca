// What every kind of recording does, whatever it holds: syncs often, bounds what waits, and accounts for each loss.
import { FramewireError } from '../../base/errors.js';
import { plural } from '../../base/text.js';
import { Waiters } from '../../base/waiters.js';
import type { Retention } from '../store/cleaner.js';
import type { Names } from '../store/names.js';
import type { FileKind } from '../store/retention.js';
import type { Store } from '../store/store.js';
import { FileSink, type Fragment } from './file-sink.js';

/** What has come is written and synced this often. The newest picture may wait for a second turn. */
const SYNC_MS = 450;
/** A source that can wait is held back at this, and a fragment is cut. */
export const BATCH_BYTES = 4 * 2 ** 20;
/** A loss stays in the state for this long, so that a check of health that comes every few seconds sees it. */
const TROUBLE_MS = 5000;
/** A write that takes longer than this is reported, although nothing need have been lost yet. */
const STALL_MS = 5000;

export interface WriterOptions extends Retention {
  path: string;
  /** Milliseconds of each file. */
  segment?: number;
  overwrite?: boolean;
  /** Makes the folder, fills in the time in any name, and takes the next name if one is taken. */
  unattended?: boolean;
  /** The default is `segment`. */
  kind?: FileKind;
  /** For a clip: what triggered it. */
  cause?: string;
  causeTimestamp?: bigint;
}

export interface WriterEvents {
  info(message: string): void;
  warn(message: string): void;
  wantKeyframe(): void;
}

export interface WriterStatus {
  /** The latest file. */
  path: string | undefined;
  files: number;
  frames: number;
  bytes: number;
  /** Frames that are not in any file. */
  lost: number;
}

/** Two statuses as one. `later` has the latest file, if it has any. */
export function addStatus(earlier: WriterStatus, later: WriterStatus | undefined): WriterStatus {
  const { path = earlier.path, files = 0, frames = 0, bytes = 0, lost = 0 } = later ?? {};
  return {
    path,
    files: earlier.files + files,
    frames: earlier.frames + frames,
    bytes: earlier.bytes + bytes,
    lost: earlier.lost + lost,
  };
}

export const NOTHING_WRITTEN: WriterStatus = { path: undefined, files: 0, frames: 0, bytes: 0, lost: 0 };

export abstract class Writer<Sample> {
  /** `segment` may be changed at any time. */
  options: WriterOptions;
  protected readonly names: Names;
  protected readonly events: WriterEvents;
  readonly #held: ReturnType<Store['hold']>;
  readonly #sink: FileSink<Sample>;
  readonly #timer: NodeJS.Timeout;
  readonly #progress = new Waiters<undefined>(() => new Error());
  #dropped = 0;
  #loss: { why: string; at: number } | undefined;
  #interruption = '';
  #closing: Promise<void> | undefined;

  /** A writer stays with the series that the store has now, even if the store later moves to another series. */
  protected constructor(options: WriterOptions, events: WriterEvents, store: Store) {
    this.options = options;
    this.events = events;
    this.#held = store.hold();
    const { series } = this.#held;
    this.names = series.names;
    this.#sink = new FileSink(
      store,
      series,
      {
        overwrite: options.overwrite === true && options.segment === undefined,
        follow: !options.unattended && !series.names.timed,
        segmented: () => this.options.segment !== undefined,
        cause: options.cause,
        causeTimestamp: options.causeTimestamp,
      },
      {
        opened: (path) => {
          events.info(`Recording to ${path}`);
          this.#progress.resolveAll(undefined);
        },
        failed: (error) => {
          events.warn(`${error.message} Recording goes on at a keyframe when the disk takes it.`);
          this.#progress.resolveAll(undefined);
        },
        recovered: () => events.info('The disk takes the recording again.'),
        interrupted: (warning) => {
          this.#interruption = warning ?? 'The disk is full, and a segment made way for a clip. Free some space.';
          events.warn(`${this.#interruption} Recording goes on in a new file.`);
          this.interrupted?.();
          events.wantKeyframe();
        },
        lost: () => {
          this.#noteLoss((this.#sink.failing && this.#sink.failure?.message) || this.#interruption);
          this.interrupted?.();
        },
      },
    );
    this.#timer = setInterval(() => this.flush(), SYNC_MS);
  }

  /** Resolves when the disk has caught up, for a source that can wait. Rejects if the disk has failed. */
  async ready(): Promise<void> {
    while (this.#sink.pending > BATCH_BYTES) await this.#sink.flush();
    if (this.#sink.failure) throw this.#sink.failure;
  }

  /** The latest file, once there is one. Undefined if none comes in time or before the end. Rejects if the disk fails first. */
  async firstFile(timeout = Infinity): Promise<string | undefined> {
    const disk = this.#sink;
    if (!(disk.path ?? disk.failure)) await (this.#closing ?? this.#progress.wait({ timeout })).catch(() => undefined);
    if (disk.path === undefined && disk.failure) throw disk.failure;
    return disk.path;
  }

  status(): WriterStatus {
    const { counts, path } = this.#sink;
    return { path, ...counts, lost: counts.lost + this.#dropped };
  }

  /** Why frames are being lost, or have been in the last few seconds. */
  trouble(): string | undefined {
    const { busySince = Infinity, failing, failure } = this.#sink;
    if (failing && !this.#closing) return failure?.message;
    if (this.#loss && performance.now() - this.#loss.at < TROUBLE_MS) return this.#loss.why;
    const stalled = performance.now() - busySince > STALL_MS;
    return stalled ? `The disk has taken nothing for over ${STALL_MS / 1000} s. Check it.` : undefined;
  }

  /** Counts frames that will not be in any file. */
  lose(count: number, why: string): void {
    this.#dropped += count;
    this.#noteLoss(why);
  }

  /** Finishes the file. Rejects if the disk lost any of the recording. */
  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  /** Bytes that wait for the disk. */
  protected get pending(): number {
    return this.#sink.pending;
  }

  protected add(fragment: Fragment<Sample>): void {
    this.#sink.add(fragment);
  }

  /** Hands what has come to `add`. Unless it is the `last` time, a sample may be held back for one more turn. */
  protected abstract cut(last: boolean): void;

  /** Hears that some of what was added is not in the file that is being written. */
  protected interrupted?(): void;

  protected flush(): void {
    this.cut(false);
    void this.#sink.flush();
  }

  #noteLoss(why: string): void {
    this.#loss = { why, at: performance.now() };
  }

  async #close(): Promise<void> {
    clearInterval(this.#timer);
    this.cut(true);
    await this.#sink.close();
    this.#progress.resolveAll(undefined);
    this.#held.release();
    const { failure, counts } = this.#sink;
    if (!failure) return;
    throw new FramewireError(
      'OUTPUT_FAILED',
      `The recording lacks ${plural(counts.lost, 'frame')}. ${failure.message}`,
    );
  }
}
