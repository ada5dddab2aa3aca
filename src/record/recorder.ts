// Turns encoded pictures into segments and fragments. Nothing here waits for the disk.
import { mkdir } from 'node:fs/promises';
import { basename, dirname, extname } from 'node:path';
import { codeOf, FramewireError, invalid, assertDefined } from '../base/errors.js';
import { byteLength } from '../base/lists.js';
import { plural, quote } from '../base/text.js';
import { Waiters } from '../base/waiters.js';
import { Bitstream, type Unit, type VideoCodec } from '../codec/bitstream.js';
import { toTags } from '../media/colour-tags.js';
import { asBuffer, codecOf, type Packet } from '../codec/packet.js';
import { splitNals } from '../codec/syntax.js';
import { sameDescription, type StreamDescription } from '../media/description.js';
import { KeyframeGate } from '../media/keyframe-gate.js';
import { framesPerSecond } from '../media/time.js';
import { annexB, fragmentedMp4, type Sample, TIMESCALE } from './containers.js';
import { Disk, type Segment } from './disk.js';
import { Names } from './names.js';
import { checkFolder, checkOutput, writeError } from './output-file.js';
import { type Keep, Retention } from './retention.js';

/** What has come is written and synced this often. The newest picture may wait for a second turn. */
const SYNC_MS = 450;
/** The most that waits for a slow disk: 10 s at 25 Mbit/s. Past it, pictures are dropped until a keyframe. */
const MAX_PENDING = 32 * 2 ** 20;
/** A source that can wait is held back at this, and a fragment is cut. */
const BATCH_BYTES = 4 * 2 ** 20;

const EXTENSIONS: Partial<Record<string, VideoCodec | 'mp4'>> = {
  ...{ '.mp4': 'mp4', '.h264': 'h264', '.264': 'h264' },
  ...{ '.h265': 'h265', '.265': 'h265', '.hevc': 'h265' },
};

export interface RecorderOptions {
  path: string;
  /** Milliseconds of each file. */
  segment?: number;
  keep?: Keep;
  overwrite?: boolean;
  /** Makes the folder, fills in the time in any name, and takes the next name if one is taken. */
  unattended?: boolean;
}

export interface RecorderEvents {
  info(message: string): void;
  warn(message: string): void;
  wantKeyframe(): void;
}

export interface RecorderStatus {
  /** The latest file. */
  path: string | undefined;
  files: number;
  frames: number;
  bytes: number;
  /** Pictures that the disk did not take. */
  lost: number;
}

interface OpenSegment extends Segment {
  /** The capture time of its first picture. */
  readonly origin: bigint;
  readonly sequenceVersion: number;
  keyframeAsked: boolean;
}

/** What a file's name says that it holds. */
export function kindOfRecording(path: string): VideoCodec | 'mp4' {
  const kind = EXTENSIONS[extname(path).toLowerCase()];
  if (!kind) throw invalid(`A recording's name ends in .mp4, .h264 or .h265, and ${quote(path)} does not.`);
  return kind;
}

export function codecsOfRecording(path: string): VideoCodec[] {
  const kind = kindOfRecording(path);
  return kind === 'mp4' ? ['h264', 'h265'] : [kind];
}

/** The checks that need no disk. */
export function checkRecordingNames({ path, segment, keep, unattended }: RecorderOptions): Names {
  kindOfRecording(path);
  if (segment !== undefined && segment < 1000) throw invalid('A segment must be at least 1 second long.');
  if (keep && segment === undefined)
    throw invalid('--keep deletes old segments, so it needs --segment, as in: --segment 60s');
  return new Names(path, segment !== undefined || (unattended === true && basename(path).includes('%')));
}

/** Fails for what can be known to fail before the first frame. */
export async function checkRecorderOptions(options: RecorderOptions, input?: string): Promise<Names> {
  const { path, segment, overwrite = false, unattended } = options;
  const names = checkRecordingNames(options);
  if (unattended) {
    await mkdir(dirname(path), { recursive: true }).catch((error: unknown) => Promise.reject(writeError(path, error)));
  }
  await (segment === undefined && !unattended ? checkOutput(path, overwrite, input) : checkFolder(path));
  return names;
}

export class Recorder {
  readonly #options: RecorderOptions;
  readonly #events: RecorderEvents;
  readonly #names: Names;
  readonly #disk: Disk;
  readonly #timer: NodeJS.Timeout;
  readonly #progress = new Waiters<undefined>(() => new Error());
  #stream: Bitstream | undefined;
  #description: StreamDescription | undefined;
  #segment: OpenSegment | undefined;
  /** The fragment so far. The last sample's duration is a guess until the next one comes. */
  readonly #samples: Sample[] = [];
  #sampleBytes = 0;
  #lastTime = -1;
  #idle = false;
  readonly #gate = new KeyframeGate(true);
  /** Pictures before a stream's first keyframe are no loss. */
  #started = false;
  #keyframeAsked = false;
  #dropped = 0;
  #closing: Promise<void> | undefined;

  private constructor(
    options: RecorderOptions,
    events: RecorderEvents,
    names: Names,
    retention: Retention | undefined,
  ) {
    this.#options = options;
    this.#events = events;
    this.#names = names;
    this.#disk = new Disk(names, retention, options.overwrite === true && options.segment === undefined, {
      opened: (path) => {
        events.info(`Recording to ${path}`);
        this.#progress.resolveAll(undefined);
      },
      failed: (error) => {
        events.warn(`${error.message} Recording goes on at a keyframe when the disk takes it.`);
        this.#progress.resolveAll(undefined);
      },
      recovered: () => events.info('The disk takes the recording again.'),
    });
    this.#timer = setInterval(() => this.#tick(), SYNC_MS);
  }

  static async open(options: RecorderOptions, events: RecorderEvents): Promise<Recorder> {
    const names = await checkRecorderOptions(options);
    return new Recorder(options, events, names, options.keep && (await Retention.open(names, options.keep)));
  }

  /** Changes how many old segments stay, from the next write on. */
  async setKeep(keep: Keep | undefined): Promise<void> {
    const { retention } = this.#disk;
    if (keep && retention) retention.keep = keep;
    else this.#disk.retention = keep && (await Retention.open(this.#names, keep, () => this.#disk.path));
  }

  /** The packet's data is kept, and must not change. */
  write(packet: Packet, description: StreamDescription): void {
    const unit = this.#parse(packet, description);
    if (!unit) return;
    if (this.#disk.pending > MAX_PENDING) {
      if (!this.#gate.waiting)
        this.#events.warn('The disk is too slow, so frames are being dropped. Lower the bitrate.');
      this.#gate.gap();
      [this.#started, this.#keyframeAsked] = [true, false];
    } else if (this.#gate.admits(unit.keyframe)) {
      [this.#started, this.#keyframeAsked] = [true, false];
      return this.#add(unit, packet, description);
    } else if (this.#started && !this.#keyframeAsked) {
      this.#keyframeAsked = true;
      this.#events.wantKeyframe();
    }
    if (this.#started) this.#dropped++;
  }

  /** Resolves when the disk has caught up, for a source that can wait. Rejects if the disk has failed. */
  async ready(): Promise<void> {
    while (this.#disk.pending > BATCH_BYTES) await this.#disk.flush();
    if (this.#disk.failure) throw this.#disk.failure;
  }

  /** The latest file, once there is one. Undefined if none comes in time or before the end. Rejects if the disk fails first. */
  async firstFile(timeout = Infinity): Promise<string | undefined> {
    const disk = this.#disk;
    if (!(disk.path ?? disk.failure)) await (this.#closing ?? this.#progress.wait({ timeout })).catch(() => undefined);
    if (disk.path === undefined && disk.failure) throw disk.failure;
    return disk.path;
  }

  status(): RecorderStatus {
    const { counts, path } = this.#disk;
    return { path, ...counts, lost: counts.lost + this.#dropped };
  }

  /** Finishes the file. Rejects if the disk lost any of the recording. */
  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  async #close(): Promise<void> {
    clearInterval(this.#timer);
    this.#cut();
    await this.#disk.close();
    this.#progress.resolveAll(undefined);
    const { failure, counts } = this.#disk;
    if (failure)
      throw new FramewireError(
        'OUTPUT_FAILED',
        `The recording lacks ${plural(counts.lost, 'frame')}. ${failure.message}`,
      );
  }

  #parse(packet: Packet, description: StreamDescription): Unit | undefined {
    if (!sameDescription(this.#description, description)) {
      const codec = codecOf(description.format);
      const kind = kindOfRecording(this.#options.path);
      if ((codec !== 'h264' && codec !== 'h265') || (kind !== 'mp4' && kind !== codec)) {
        throw new FramewireError(
          'FORMAT_UNSUPPORTED',
          `${quote(this.#options.path)} cannot hold ${description.format}. Start again.`,
        );
      }
      this.#cut();
      this.#segment = undefined;
      this.#stream = new Bitstream(codec);
      this.#gate.gap();
      this.#started = false;
    }
    this.#description = description;
    try {
      return this.#stream?.accept(splitNals(asBuffer(packet.data)));
    } catch (error) {
      if (codeOf(error) !== 'FILE_INVALID') throw error;
      this.#gate.gap();
      return undefined;
    }
  }

  #add(unit: Unit, { timestamp, data }: Packet, description: StreamDescription): void {
    const usual = Math.round(TIMESCALE / (description.rate ? framesPerSecond(description.rate) : 30));
    const timeIn = ({ origin }: { origin: bigint }): number =>
      Math.round(Number(timestamp - origin) * (TIMESCALE / 1e9));
    let segment = this.#segment;
    const previous = this.#samples.at(-1);
    if (segment && previous) previous.duration = Math.min(2 ** 31, Math.max(1, timeIn(segment) - previous.time));

    // Half a frame of slack keeps a keyframe that is a hair early from making the segment a whole GOP longer.
    const length = ((this.#options.segment ?? Infinity) * TIMESCALE) / 1000 - usual / 2;
    const due = segment !== undefined && timeIn(segment) >= length;
    if (unit.keyframe || this.#sampleBytes > BATCH_BYTES) this.#cut();
    if (!segment || (unit.keyframe && (due || segment.sequenceVersion !== this.#stream?.sequenceVersion))) {
      segment = this.#startSegment(timestamp, description);
    } else if (due && !segment.keyframeAsked) {
      segment.keyframeAsked = true;
      this.#events.wantKeyframe();
    }
    const time = (this.#lastTime = Math.max(timeIn(segment), this.#lastTime + 1));
    this.#samples.push({
      nals: unit.nals,
      keyframe: unit.keyframe,
      time,
      duration: usual,
      offset: Math.max(-(2 ** 31), timeIn(segment) - time),
    });
    this.#sampleBytes += data.length;
    this.#idle = false;
  }

  #startSegment(origin: bigint, { colorimetry }: StreamDescription): OpenSegment {
    const stream = assertDefined(this.#stream);
    const make = kindOfRecording(this.#options.path) === 'mp4' ? fragmentedMp4 : annexB;
    const container = make(stream, toTags(colorimetry), this.#names.mark);
    this.#lastTime = -1;
    return (this.#segment = {
      container,
      started: new Date(),
      origin,
      sequenceVersion: stream.sequenceVersion,
      keyframeAsked: false,
    });
  }

  /** Hands the samples to the disk, but for the last `keep`. */
  #cut(keep = 0): void {
    const samples = this.#samples.splice(0, this.#samples.length - keep);
    const [first, last, segment] = [samples[0], samples.at(-1), this.#segment];
    this.#sampleBytes = 0;
    if (!first || !last || !segment) return;
    const pieces = segment.container.fragment(samples);
    this.#disk.add({
      segment,
      pieces,
      bytes: byteLength(pieces),
      frames: samples.length,
      startsWithKeyframe: first.keyframe,
      end: last.time + last.duration,
    });
  }

  #tick(): void {
    this.#cut(this.#idle ? 0 : 1);
    this.#idle = true;
    void this.#disk.flush();
  }
}
