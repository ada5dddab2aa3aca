// Turns encoded pictures into segments and fragments. Nothing here waits for the disk.
import { assertDefined, codeOf, FramewireError } from '../../base/errors.js';
import { byteLength } from '../../base/views.js';
import { quote } from '../../base/text.js';
import { Bitstream, type Unit } from '../../codec/bitstream.js';
import { asBuffer, codecOf, type Packet } from '../../codec/packet.js';
import { splitNals } from '../../codec/syntax.js';
import { sameDescription, type StreamDescription } from '../../media/description.js';
import { SlowReader } from '../../media/slow-reader.js';
import { framesPerSecond, wallClockOf } from '../../media/time.js';
import { ByteRing } from './byte-ring.js';
import { annexB, fragmentedMp4, TIMESCALE, videoSegment, type VideoSample } from './containers.js';
import type { Segment } from '../muxer.js';
import type { Store } from '../store/store.js';
import { kindOfRecording } from './options.js';
import { BATCH_BYTES, Writer, type WriterEvents, type WriterOptions } from './writer.js';

/** The most that waits for a slow disk: 10 s at 25 Mbit/s. Past it, pictures are dropped until a keyframe. */
const MAX_PENDING = 32 * 2 ** 20;
/** A pause of this long, and of a few frames, ends a segment, so that the list of files shows the gap. */
const GAP = 2 * TIMESCALE;
/**
 * A step of the wall clock by this many nanoseconds also starts a new file, since a file has a single time of day to
 * count from.
 */
const CLOCK_STEP = 1e9;

/** A file has room for a seek point a second, within these. Each takes 12 bytes of its header. */
const SPARE_SEEK_POINTS = 8;
const MAX_SEEK_POINTS = 1024;

const TOO_SLOW = 'The disk is too slow, so frames are being dropped. Lower the bitrate.';

interface OpenSegment {
  readonly files: Segment<VideoSample>;
  /** The capture time of its first picture, and how far the wall clock was ahead of it. */
  readonly origin: bigint;
  readonly clockOffset: bigint;
  readonly sequenceVersion: number;
  /** Whether it ends at the next keyframe, which has been asked for. */
  due: boolean;
}

export class Recorder extends Writer<VideoSample> {
  #stream: Bitstream | undefined;
  #description: StreamDescription | undefined;
  #segment: OpenSegment | undefined;
  /** The fragment so far. The last sample's duration is a guess until the next one comes. */
  readonly #samples: VideoSample[] = [];
  readonly #memory = new ByteRing();
  #sampleBytes = 0;
  #keyframeCame = new Date();
  #lastTime = -1;
  #idle = false;
  #reader = this.#newReader();
  /** Why pictures are dropped until the next keyframe. */
  #dropping: string | undefined;

  /** Nothing is looked at on disk until there is something to write. */
  constructor(options: WriterOptions, events: WriterEvents, store: Store) {
    kindOfRecording(options.path);
    super(options, events, store);
  }

  /** The packet's data is copied. */
  write(packet: Packet, description: StreamDescription): void {
    const unit = this.#parse(packet, description);
    if (!unit || !this.#reader.admits(unit.keyframe, { bytes: this.pending, milliseconds: 0 })) return;
    this.#dropping = undefined;
    this.#add(unit, packet, description);
  }

  /** Counts a picture that cannot be recorded. Those that depend on it are lost too. */
  skip(why: string): void {
    this.#reader.gap();
    this.lose(1, (this.#dropping = why));
  }

  protected cut(last: boolean): void {
    this.#cut(last || this.#idle ? 0 : 1);
    this.#idle = true;
  }

  #newReader(): SlowReader {
    const skipped = (): void => {
      if (this.#reader.behind && this.#dropping !== TOO_SLOW) this.events.warn((this.#dropping = TOO_SLOW));
      this.lose(1, this.#dropping ?? TOO_SLOW);
    };
    const wantKeyframe = (): void => this.events.wantKeyframe();
    return new SlowReader({ bytes: MAX_PENDING, milliseconds: Infinity }, { wantKeyframe, skipped });
  }

  #parse(packet: Packet, description: StreamDescription): Unit | undefined {
    if (!sameDescription(this.#description, description)) {
      const codec = codecOf(description.format);
      const kind = kindOfRecording(this.options.path);
      if ((codec !== 'h264' && codec !== 'h265') || (kind !== 'mp4' && kind !== codec)) {
        throw new FramewireError(
          'FORMAT_UNSUPPORTED',
          `${quote(this.options.path)} cannot hold ${description.format}. Start again.`,
        );
      }
      this.#cut();
      this.#segment = this.#dropping = undefined;
      this.#stream = new Bitstream(codec);
      this.#reader = this.#newReader();
    }
    this.#description = description;
    try {
      return this.#stream?.accept(splitNals(asBuffer(packet.data)));
    } catch (error) {
      if (codeOf(error) !== 'FILE_INVALID') throw error;
      this.skip('The stream is damaged, so frames are being dropped. Check its source.');
      return undefined;
    }
  }

  #add(unit: Unit, packet: Packet, description: StreamDescription): void {
    const { timestamp, source, wallClock = wallClockOf(timestamp) } = packet;
    const usual = Math.round(TIMESCALE / (description.rate ? framesPerSecond(description.rate) : 30));
    const timeIn = ({ origin }: OpenSegment): number => Math.round(Number(timestamp - origin) * (TIMESCALE / 1e9));
    let segment = this.#segment;
    const broken =
      segment !== undefined &&
      this.options.segment !== undefined &&
      this.options.kind !== 'clip' &&
      (Math.abs(timeIn(segment) - this.#lastTime) > Math.max(GAP, 4 * usual) ||
        Math.abs(Number(wallClock - timestamp - segment.clockOffset)) > CLOCK_STEP);
    // A B-frame is shown before the picture that it follows. Players mistrust a step of one tick in its decoding time.
    const decodedIn = (open: OpenSegment): number =>
      Math.max(timeIn(open), this.#lastTime + (timeIn(open) < this.#lastTime - usual / 2 ? Math.ceil(usual / 8) : 1));
    const previous = this.#samples.at(-1);
    if (segment && previous && !(broken && unit.keyframe)) {
      previous.duration = Math.min(2 ** 31 - 1, decodedIn(segment) - previous.time);
    }

    // Half a frame of slack keeps a keyframe that is a hair early from making the segment a whole GOP longer.
    const length = ((this.options.segment ?? Infinity) * TIMESCALE) / 1000 - usual / 2;
    const due = segment !== undefined && (segment.due || broken || timeIn(segment) >= length);
    if (unit.keyframe || this.#sampleBytes > BATCH_BYTES) this.#cut();
    if (unit.keyframe) this.#keyframeCame = new Date();
    if (!segment || (unit.keyframe && (due || segment.sequenceVersion !== this.#stream?.sequenceVersion))) {
      segment = this.#startSegment(timestamp, wallClock, description);
    } else if (due && !segment.due) {
      segment.due = true;
      this.events.wantKeyframe();
    }
    const time = (this.#lastTime = decodedIn(segment));
    this.#samples.push({
      nals: unit.nals.map((nal) => this.#memory.keep(nal)),
      keyframe: unit.keyframe,
      time,
      duration: usual,
      offset: Math.max(-(2 ** 31), timeIn(segment) - time),
      origin: { timestamp, wallClock, source },
    });
    this.#sampleBytes += packet.data.length;
    this.#idle = false;
  }

  #startSegment(origin: bigint, wallClock: bigint, description: StreamDescription): OpenSegment {
    const stream = assertDefined(this.#stream);
    const { path, segment = Infinity } = this.options;
    const isMp4 = kindOfRecording(path) === 'mp4';
    const container = (isMp4 ? fragmentedMp4 : annexB)(stream, description, this.names.mark);
    const seekPoints = Math.min(MAX_SEEK_POINTS, SPARE_SEEK_POINTS + Math.ceil(segment / 1000));
    const files = videoSegment(container, isMp4 ? seekPoints : undefined);
    const { sequenceVersion } = stream;
    this.#lastTime = -1;
    return (this.#segment = { files, origin, clockOffset: wallClock - origin, sequenceVersion, due: false });
  }

  /** Hands the samples to the disk, but for the last `keep`. */
  #cut(keep = 0): void {
    const samples = this.#samples.splice(0, this.#samples.length - keep);
    const first = samples[0];
    const segment = this.#segment;
    this.#sampleBytes = 0;
    if (!first || !segment) return;
    const bytes = samples.reduce((total, { nals }) => total + byteLength(nals), 0);
    this.add({
      segment: segment.files,
      samples,
      frames: samples.length,
      bytes,
      entry: first.keyframe ? this.#keyframeCame : undefined,
      done: () => this.#memory.releaseBefore(assertDefined(samples.at(-1)?.nals.at(-1))),
    });
  }
}
