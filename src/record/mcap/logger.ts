// Turns the frames of several streams into the chunks of a log. Nothing here waits for the disk.
import { asError, assertDefined, codeOf } from '../../base/errors.js';
import { Serial } from '../../base/serial.js';
import { byteLength } from '../../base/views.js';
import { pictureOf, sameDescription, type StreamDescription, sum } from '../../media/description.js';
import { formatNamed } from '../../media/formats.js';
import type { Frame } from '../../media/frame.js';
import { SlowReader } from '../../media/slow-reader.js';
import { freeNow } from '../../native/image.js';
import type { Segment } from '../muxer.js';
import type { Store } from '../store/store.js';
import { Writer, type WriterEvents, type WriterOptions } from '../write/writer.js';
import { FileChannels, type LogChannel, type LogMessage } from './channels.js';
import { type Chunk, chunkOf, compressed } from './chunk.js';
import type { Compression } from './compression.js';
import { FrameMessages, kindOf } from './frame-messages.js';
import { EPOCH_KEY, epochOf, haveDrifted, LogClock, PICTURE_KEY, SOURCE_KEY } from './log-times.js';
import { McapMuxer, type TimedChunk } from './muxer.js';
import type { Placement } from './ros-results.js';
import { type Kind, topicOf } from './ros-types.js';
import { type SegmentEntry, Segmenter } from './segments.js';

/** Readers hold a chunk in memory, so one is cut and written at this size. */
const CHUNK_BYTES = 8 * 2 ** 20;
const TOO_SLOW = 'The disk is too slow, so frames are being dropped. Log fewer, smaller or encoded frames.';
const TOO_SLOW_COMPRESSED =
  'Compressing and writing are too slow, so frames are being dropped. Log fewer, smaller or encoded frames, or use lz4.';

export interface LogFormat {
  /** The most bytes that wait for a slow disk. */
  readonly buffer: number;
  readonly compression?: Compression;
  /** Leaves raw pictures in their own format. */
  readonly native?: boolean;
  /** Asked for each frame of results, and for pictures when their description changes. */
  place(name: string, frame: Frame): Placement;
}

interface Stream {
  readonly description: StreamDescription;
  readonly source: string;
  readonly epoch: bigint;
  /** The first has the frames themselves. */
  readonly channels: readonly LogChannel[];
  readonly messages: FrameMessages;
  /** Undefined for results, which are placed on a picture as that is at the time. */
  readonly placement: Placement | undefined;
  readonly reader: SlowReader;
}

/** One frame's messages. */
interface Entry extends SegmentEntry {
  readonly wallClock: bigint;
  readonly messages: readonly Omit<LogMessage, 'logTime'>[];
}

/** The state of the file that is being filled. */
interface LogSegment {
  readonly files: Segment<TimedChunk>;
  readonly channels: FileChannels;
  readonly clocks: Map<string, LogClock>;
}

const sameCoding = (a: StreamDescription, b: StreamDescription): boolean =>
  a.format === b.format && a.width === b.width && a.height === b.height;

function channelsOf(name: string, frame: Frame): LogChannel[] {
  const { description, source, format } = frame;
  const kind = kindOf(description);
  const picture = { ...pictureOf(description), format: formatNamed(format).twin ?? format };
  const metadata = {
    [PICTURE_KEY]: JSON.stringify(picture),
    [SOURCE_KEY]: source,
    [EPOCH_KEY]: String(epochOf(frame)),
  };
  const derived: Kind[] =
    kind === 'results' ? ['detections', 'transforms'] : description.calibration ? ['cameraInfo'] : [];
  return [
    { topic: topicOf(name, kind), kind, metadata },
    ...derived.map((each) => ({ topic: topicOf(name, each), kind: each, metadata: {} })),
  ];
}

/** Undefined if its host has revoked the frame. */
function entryOf(name: string, frame: Frame, stream: Stream, placement: Placement): Entry | undefined {
  const { wallClock, timestamp, keyframe, sourceSequence: sequence } = frame;
  // A time of day near 1970 may have drifted to before it.
  const publishTime = timestamp + stream.epoch > 0n ? timestamp + stream.epoch : 0n;
  const messages: Omit<LogMessage, 'logTime'>[] = [];
  try {
    for (const channel of stream.channels)
      stream.messages.encode(frame, channel.kind, placement, (pieces) =>
        messages.push({ channel, sequence, publishTime, pieces }),
      );
  } catch (error) {
    if (codeOf(error) !== 'FRAME_REVOKED') throw error;
    return undefined;
  }
  const bytes = sum(messages.map(({ pieces }) => byteLength(pieces)));
  return { name, video: frame.description.interFrame, keyframe, wallClock, timestamp, bytes, messages };
}

export class Logger extends Writer<TimedChunk> {
  readonly #format: LogFormat;
  readonly #streams = new Map<string, Stream>();
  readonly #segmenter: Segmenter<Entry>;
  readonly #compressing = new Serial();
  #compressingBytes = 0;
  #batch: Entry[] = [];
  #batchBytes = 0;
  #segment = this.#newSegment();
  #tooSlow = false;
  #onlyWriting = false;

  constructor(options: WriterOptions, events: WriterEvents, store: Store, format: LogFormat) {
    super(options, events, store);
    this.#format = format;
    this.#segmenter = new Segmenter(format.buffer / 4, {
      put: (entry) => {
        this.#batch.push(entry);
        this.#batchBytes += entry.bytes;
      },
      next: () => {
        this.cut(false);
        this.#segment = this.#newSegment();
      },
      wantKeyframe: () => events.wantKeyframe(),
    });
  }

  /** `name` is the stream's, and starts its topics. */
  write(name: string, frame: Frame): void {
    const stream = this.#streamOf(name, frame);
    const waiting = this.pending + this.#compressingBytes;
    this.#tooSlow &&= waiting > 0;
    const bytes = waiting + this.#batchBytes + this.#segmenter.heldBytes;
    if (!stream.reader.admits(frame.keyframe, { bytes, milliseconds: 0 })) return;
    const entry = entryOf(name, frame, stream, stream.placement ?? this.#format.place(name, frame));
    if (!entry) {
      stream.reader.gap();
      return this.#lose();
    }
    this.#segmenter.add(entry, this.options.segment);
    if (this.#batchBytes >= Math.min(CHUNK_BYTES, this.#format.buffer / 4)) this.flush();
  }

  override async ready(): Promise<void> {
    if (this.#compressingBytes > 0) await this.#compressing.run(() => Promise.resolve());
    await super.ready();
  }

  override async close(): Promise<void> {
    this.cut(true);
    await this.#compressing.run(() => Promise.resolve());
    await super.close();
  }

  protected cut(last: boolean): void {
    if (last) this.#segmenter.flush();
    const batch = this.#batch;
    const [first] = batch;
    if (!first || this.#onlyWriting) return;
    this.#batch = [];
    this.#batchBytes = 0;
    const { files, channels, clocks } = this.#segment;
    const messages = batch.flatMap((entry) => {
      if (!clocks.has(entry.name)) clocks.set(entry.name, new LogClock());
      const logTime = assertDefined(clocks.get(entry.name)).next(entry);
      return entry.messages.map((message) => ({ ...message, logTime }));
    });
    const lastTimestamp = batch.reduce((most, { timestamp }) => (timestamp > most ? timestamp : most), 0n);
    const add = (chunk: Chunk): void => {
      const sample = { chunk, first: { wallClock: first.wallClock, timestamp: first.timestamp }, lastTimestamp };
      const done = (): void => freeNow(chunk.pieces);
      this.add({
        segment: files,
        samples: [sample],
        frames: batch.length,
        bytes: chunk.storedSize,
        entry: new Date(),
        done,
      });
    };
    const chunk = chunkOf(messages, channels);
    const { compression } = this.#format;
    if (!compression) return add(chunk);
    this.#compressingBytes += chunk.size;
    void this.#compressing.run(async () => {
      const plain = (error: unknown): Chunk => (
        this.events.warn(`${asError(error).message} It is stored as it is.`),
        chunk
      );
      add(await compressed(chunk, compression).catch(plain));
      this.#compressingBytes -= chunk.size;
      this.#writeAdded();
    });
  }

  protected override interrupted(): void {
    for (const { reader } of this.#streams.values()) reader.gap();
  }

  /** Sends a compressed chunk to the disk at once, and leaves the next batch to fill. */
  #writeAdded(): void {
    this.#onlyWriting = true;
    this.flush();
    this.#onlyWriting = false;
  }

  #streamOf(name: string, frame: Frame): Stream {
    const { description, source } = frame;
    const known = this.#streams.get(name);
    const same = known?.source === source && sameDescription(known.description, description);
    if (same && !haveDrifted(known.epoch, epochOf(frame))) return known;
    const { buffer, native } = this.#format;
    const events = { wantKeyframe: () => this.events.wantKeyframe(), skipped: () => this.#lose() };
    const stream = {
      description,
      source,
      epoch: epochOf(frame),
      channels: channelsOf(name, frame),
      messages: new FrameMessages({ native, kept: true }),
      placement: kindOf(description) === 'results' ? undefined : this.#format.place(name, frame),
      // Neither a step of the clock nor a crop that moves is a gap in the video.
      reader:
        known?.source === source && sameCoding(known.description, description)
          ? known.reader
          : new SlowReader({ bytes: buffer, milliseconds: Infinity }, events),
    };
    this.#streams.set(name, stream);
    return stream;
  }

  #lose(): void {
    const why = this.#format.compression ? TOO_SLOW_COMPRESSED : TOO_SLOW;
    const full = [...this.#streams.values()].some(({ reader }) => reader.behind);
    if (full && !this.#tooSlow) this.events.warn(why);
    this.#tooSlow ||= full;
    this.lose(1, this.#tooSlow ? why : (this.trouble() ?? 'Its host took frames back before they were read.'));
  }

  #newSegment(): LogSegment {
    return { files: (first) => new McapMuxer(first, this.names.mark), channels: new FileChannels(), clocks: new Map() };
  }
}
