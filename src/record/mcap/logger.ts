// Turns the frames of several streams into the messages of a log. Nothing here waits for the disk.
import { codeOf } from '../../base/errors.js';
import { byteLength } from '../../base/views.js';
import { asBuffer, codecOf, packetOf } from '../../codec/packet.js';
import { pictureOf, rowsOf, sameDescription, type StreamDescription } from '../../media/description.js';
import { formatNamed } from '../../media/formats.js';
import type { Frame } from '../../media/frame.js';
import { isResults } from '../../media/results.js';
import { SlowReader } from '../../media/slow-reader.js';
import type { Segment } from '../muxer.js';
import type { Store } from '../store/store.js';
import { Writer, type WriterEvents, type WriterOptions } from '../write/writer.js';
import { type LogChannel, type LogMessage, McapMuxer } from './muxer.js';
import { type MessageContent, encodeCameraInfo, encodeContent, ENCODINGS, type Kind } from './ros-messages.js';

/** The keys of a channel's metadata that say what ROS's messages do not. */
export const PICTURE_KEY = 'framewire.picture';
export const SOURCE_KEY = 'framewire.source';
/** Readers hold a chunk in memory, so one is cut and written at this size. */
const CHUNK_BYTES = 8 * 2 ** 20;
/** A segment that is due waits this long for a keyframe of every stream to fall into one batch. */
const KEYFRAME_WAIT_MS = 10_000;
const TOO_SLOW = 'The disk is too slow, so frames are being dropped. Log fewer, smaller or encoded frames.';
const TOPICS = { image: 'image_raw', compressed: 'image_raw/compressed', video: 'video', results: 'results' };

type FrameKind = Exclude<Kind, 'cameraInfo'>;

interface Stream {
  readonly description: StreamDescription;
  readonly source: string;
  readonly kind: FrameKind;
  readonly channel: LogChannel;
  readonly info: LogChannel;
  readonly reader: SlowReader;
}

interface Entry extends LogMessage {
  readonly stream: Stream;
  readonly keyframe: boolean;
}

function streamOf(name: string, { description, source }: Frame, reader: SlowReader): Stream {
  const { format, compressed, interFrame } = description;
  const kind = isResults(description) ? 'results' : !compressed ? 'image' : interFrame ? 'video' : 'compressed';
  const picture = { ...pictureOf(description), format: formatNamed(format).twin ?? format };
  const channel = {
    topic: `/${name}/${TOPICS[kind]}`,
    kind,
    metadata: { [PICTURE_KEY]: JSON.stringify(picture), [SOURCE_KEY]: source },
  } as const;
  const info = { topic: `/${name}/camera_info`, kind: 'cameraInfo', metadata: {} } as const;
  return { description, source, kind, channel, info, reader };
}

/** A copy, with no padding. Undefined if its host has revoked the frame. */
function contentOf(frame: Frame): MessageContent | undefined {
  const { width, height, planes: layout, compressed } = frame.description;
  if (compressed) {
    const data = packetOf(frame)?.data;
    const codec = codecOf(frame.format);
    return data && { data: asBuffer(data), encoding: codec === 'mjpeg' ? 'jpeg' : (codec ?? '') };
  }
  const format = formatNamed(frame.format).twin ?? frame.format;
  const [encoding = format] = ENCODINGS.find(([, ours]) => ours === format) ?? [];
  try {
    const data = frame.read(({ planes }) =>
      Buffer.concat(planes.flatMap((view, index) => (layout[index] ? rowsOf(view, layout[index]) : []))),
    );
    return { encoding, data, layout: { width, height, step: layout[0]?.rowBytes ?? 0, bigEndian: false } };
  } catch (error) {
    if (codeOf(error) !== 'FRAME_REVOKED') throw error;
    return undefined;
  }
}

export class Logger extends Writer<LogMessage> {
  readonly #maxPending: number;
  readonly #streams = new Map<string, Stream>();
  #batch: Entry[] = [];
  #batchBytes = 0;
  #segment: { files: Segment<LogMessage>; began: bigint | undefined };
  #tooSlow = false;

  /** `maxPending` is the most bytes that wait for a slow disk. */
  constructor(options: WriterOptions, events: WriterEvents, store: Store, maxPending: number) {
    super(options, events, store);
    this.#maxPending = maxPending;
    this.#segment = this.#newSegment(undefined);
  }

  /** `name` is the stream's, and starts its topics. */
  write(name: string, frame: Frame): void {
    let stream = this.#streams.get(name);
    if (stream?.source !== frame.source || !sameDescription(stream.description, frame.description)) {
      const events = { wantKeyframe: () => this.events.wantKeyframe(), skipped: () => this.#lose() };
      const reader = new SlowReader({ bytes: this.#maxPending, milliseconds: Infinity }, events);
      this.#streams.set(name, (stream = streamOf(name, frame, reader)));
    }
    this.#tooSlow &&= this.pending > 0;
    if (!stream.reader.admits(frame.keyframe, { bytes: this.pending + this.#batchBytes, milliseconds: 0 })) return;
    const content = contentOf(frame);
    if (!content) {
      stream.reader.gap();
      return this.#lose();
    }
    const {
      wallClock,
      timestamp,
      sourceSequence: sequence,
      keyframe,
      description: { calibration },
    } = frame;
    const header = { stamp: wallClock, frameId: name };
    const entry = { stream, keyframe, wallClock, timestamp, sequence };
    this.#batch.push({ ...entry, channel: stream.channel, pieces: encodeContent(stream.kind, header, content) });
    if (calibration && stream.kind !== 'results')
      this.#batch.push({ ...entry, channel: stream.info, pieces: [encodeCameraInfo(header, calibration)] });
    this.#segment.began ??= timestamp;
    if ((this.#batchBytes += content.data.length) >= Math.min(CHUNK_BYTES, this.#maxPending / 4)) this.flush();
  }

  protected cut(): void {
    let batch = this.#batch;
    this.#batch = [];
    this.#batchBytes = 0;
    const { began = 0n } = this.#segment;
    const late = ({ timestamp }: Entry): number =>
      Math.abs(Number(timestamp - began)) / 1e6 - (this.options.segment ?? Infinity);
    const due = batch.filter((entry) => late(entry) >= 0);
    // Each video goes on in the next file from a keyframe of its own, so that every file can be played alone.
    const videos = new Set(batch.map(({ stream }) => stream).filter(({ kind }) => kind === 'video'));
    const firsts = new Map(
      [...videos].map((video) => [video, due.find(({ stream, keyframe }) => stream === video && keyframe)]),
    );
    const [first] = due;
    if (first && ([...firsts.values()].every(Boolean) || late(first) > KEYFRAME_WAIT_MS)) {
      const goesOn = (entry: Entry): boolean =>
        late(entry) >= 0 && batch.indexOf(entry) >= batch.indexOf(firsts.get(entry.stream) ?? first);
      this.#add(batch.filter((entry) => !goesOn(entry)));
      batch = batch.filter(goesOn);
      this.#segment = this.#newSegment(first.timestamp);
    } else if (first) {
      this.events.wantKeyframe();
    }
    this.#add(batch);
  }

  protected override interrupted(): void {
    for (const { reader } of this.#streams.values()) reader.gap();
  }

  #lose(): void {
    const full = [...this.#streams.values()].some(({ reader }) => reader.behind);
    if (full && !this.#tooSlow) this.events.warn(TOO_SLOW);
    this.#tooSlow ||= full;
    this.lose(1, this.#tooSlow ? TOO_SLOW : (this.trouble() ?? 'Its host took frames back before they were read.'));
  }

  #newSegment(began: bigint | undefined): { files: Segment<LogMessage>; began: bigint | undefined } {
    return { files: (first) => new McapMuxer(first, this.names.mark), began };
  }

  #add(samples: readonly Entry[]): void {
    if (samples.length === 0) return;
    const frames = samples.filter(({ channel }) => channel.kind !== 'cameraInfo').length;
    this.add({
      segment: this.#segment.files,
      samples,
      frames,
      bytes: byteLength(samples.flatMap(({ pieces }) => pieces)),
      entry: new Date(),
    });
  }
}
