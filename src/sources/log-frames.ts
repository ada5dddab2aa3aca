// The frames of one topic of an MCAP log, ours or another program's.
import { asError, FramewireError } from '../base/errors.js';
import { printable, quote } from '../base/text.js';
import { Bitstream } from '../codec/bitstream.js';
import { asBuffer, codecOf } from '../codec/packet.js';
import { Parser } from '../codec/parser.js';
import { splitNals } from '../codec/syntax.js';
import { readStillHeader } from '../image/still-header.js';
import { arrange, type PictureOptions, sum } from '../media/description.js';
import { detailsOf } from '../media/details.js';
import { formatNamed, type PixelFormat } from '../media/formats.js';
import { sourceName } from '../media/format-message.js';
import type { FrameOrigin } from '../media/frame.js';
import { capturedAt, PICTURE_KEY, SOURCE_KEY } from '../record/mcap/log-times.js';
import { type Packing, packingOf } from '../record/mcap/raw-encodings.js';
import type { McapChannel, McapMessage } from '../record/mcap/reader.js';
import { decodeContent } from '../record/mcap/ros-messages.js';
import { isBrokenTime, type LogFile, paceOf } from './log-files.js';
import { type CameraInfos, type ReadingEvents, TopicReader } from './log-messages.js';
import type { LogPlace } from './log-options.js';
import { type Picture, pictureIn } from './log-pictures.js';
import { playedAs } from './log-topic.js';

/** How far before the chosen start a video's keyframe is looked for, and how much may lie between the two. */
const LOOK_BACK = { time: 60_000_000_000n, bytes: 256 * 2 ** 20 };
/** How far outside its file's span a log time that is worked out from a stamp may lie. */
const MAX_GUESS = 1_000_000_000n;

interface Size {
  readonly width: number;
  readonly height: number;
}

export interface LoggedFrame {
  readonly picture: PictureOptions;
  readonly content: Omit<Picture, 'format'>;
  /** Set if the log has the pixels in another layout than the picture's own. */
  readonly repacked?: Packing['repacked'];
  readonly keyframe: boolean;
  readonly origin: FrameOrigin;
  /** The frame's place by each of the log's clocks. It is paced by `played`. */
  readonly place: Readonly<Record<LogPlace['clock'], bigint>>;
}

export interface Selection {
  readonly files: readonly LogFile[];
  readonly topic: string;
  readonly from?: LogPlace;
  readonly to?: LogPlace;
}

export interface TopicEvents extends ReadingEvents {
  damaged(reason: string): void;
}

/** Throws a RangeError if the message has less data than its picture needs. */
function checkLayout({ data, layout }: LoggedFrame['content'], format: PixelFormat, picture: Size): void {
  if (!layout) return;
  const { step } = layout;
  const needed = arrange(format, picture.width, picture.height).planes[0]?.rowBytes ?? 0;
  if (step < needed)
    throw new RangeError(
      `Its step is ${step} bytes, and a row of ${picture.width} pixels of ${format.name} has ${needed}.`,
    );
  const size = sum(arrange(format, picture.width, picture.height, [step]).sizes);
  if (data.length < size) throw new RangeError(`It has ${data.length} bytes of pixels, and its size needs ${size}.`);
}

/** Decodes one topic's messages in turn. The parameter sets of its video carry over from one file to the next. */
class TopicDecoder {
  readonly #stated = new WeakMap<McapChannel, PictureOptions>();
  #video: { format: string; parser: Parser; stream: Bitstream | undefined } | undefined;
  #count = 0;
  #previous: { logTime: bigint; stamp: bigint } | undefined;

  constructor(private readonly infos: CameraInfos) {}

  /** Undefined for a message that completes no picture. */
  async decode(message: McapMessage, file: LogFile): Promise<LoggedFrame | undefined> {
    const { channel, sequence } = message;
    const content = decodeContent(playedAs(channel) ?? 'image', message.data);
    const logTime = this.#logTimeOf(message, content.stamp ?? 0n, file);
    const place = { day: logTime, played: paceOf({ ...message, logTime }) + file.shift };
    const own = this.#ownPicture(channel);
    const given = own ? { ...content, format: own.format } : await pictureIn(content);
    const parsed = this.#parse(given);
    if (!parsed) return undefined;
    const frame = { content: { layout: given.layout, data: parsed.data }, keyframe: parsed.keyframe, place };
    if (own) {
      const { timestamp, wallClock } = capturedAt(message, channel.metadata, content.stamp);
      const source = sourceName(channel.metadata.get(SOURCE_KEY) ?? '');
      const origin = { source, sourceSequence: sequence, timestamp: timestamp + file.lift, wallClock };
      const packing = content.layout && packingOf(formatNamed(own.format));
      const repacked = packing?.encoding === content.encoding ? packing.repacked : undefined;
      checkLayout(frame.content, repacked?.format ?? formatNamed(own.format), own);
      return { ...frame, picture: own, origin, repacked };
    }
    const size = given.layout ?? this.#sizeOf(parsed);
    if (!size) return undefined;
    checkLayout(frame.content, formatNamed(given.format), size);
    // ROS has one clock. Most of its writers leave the sequence at 0.
    const stamp = content.stamp && content.stamp > 0n ? content.stamp : logTime;
    const source = sourceName(printable(content.frameId ?? ''));
    const origin = { source, sourceSequence: sequence || this.#count, timestamp: stamp, wallClock: stamp };
    this.#count++;
    const { width, height } = size;
    const { format } = given;
    const colorimetry = formatNamed(format).family === 'grey' ? ({ range: 'full' } as const) : undefined;
    const calibration = this.infos.for(stamp, { width, height });
    return { ...frame, origin, picture: { width, height, format, colorimetry, calibration } };
  }

  /** A broken log time is replaced: the message follows the one before by as much as its stamp does. */
  #logTimeOf(message: McapMessage, stamp: bigint, { span }: LogFile): bigint {
    let { logTime } = message;
    if (isBrokenTime(logTime, span.end)) {
      const before = this.#previous;
      const guess = before ? before.logTime + stamp - before.stamp : stamp;
      logTime =
        guess > span.start - MAX_GUESS && guess < span.end + MAX_GUESS ? guess : (before?.logTime ?? span.start);
    }
    this.#previous = { logTime, stamp };
    return logTime;
  }

  /** The picture that a channel states, if Framewire wrote it. */
  #ownPicture(channel: McapChannel): PictureOptions | undefined {
    const text = channel.metadata.get(PICTURE_KEY);
    if (text === undefined || this.#stated.has(channel)) return this.#stated.get(channel);
    const stated = JSON.parse(text) as PictureOptions;
    const { width, height, fps, colorimetry } = stated;
    const picture = { width, height, format: formatNamed(stated.format).name, fps, colorimetry, ...detailsOf(stated) };
    this.#stated.set(channel, picture);
    return picture;
  }

  #parse({ format, data }: Picture): { data: Buffer; keyframe: boolean } | undefined {
    const codec = codecOf(format);
    if (!codec) return { data, keyframe: true };
    if (this.#video?.format !== format) {
      const stream = codec === 'h264' || codec === 'h265' ? new Bitstream(codec) : undefined;
      this.#video = { format, parser: new Parser(codec), stream };
    }
    const parsed = this.#video.parser.parse(data);
    if (parsed === 'damaged') throw new RangeError('The picture is damaged.');
    return parsed === 'no picture' ? undefined : { data: asBuffer(parsed.data), keyframe: parsed.keyframe };
  }

  #sizeOf({ data, keyframe }: { data: Buffer; keyframe: boolean }): Size | undefined {
    const stream = this.#video?.stream;
    if (keyframe) stream?.accept(splitNals(data));
    return stream ? stream.sequence : readStillHeader(data);
  }
}

/** The log time before which nothing in a file is needed. */
function earliestIn({ span, played, channels }: LogFile, { from, topic }: Selection): bigint {
  if (!from) return 0n;
  const raw = channels.every((channel) => channel.topic !== topic || playedAs(channel) === 'image');
  const start = from.clock === 'day' ? from.at : span.start + from.at - played.start;
  // The two clocks of a file start a little apart.
  return start - (raw ? LOOK_BACK.time / 20n : LOOK_BACK.time);
}

/** Video starts at the last keyframe before `from`. */
export async function* framesOf(selection: Selection, events: TopicEvents): AsyncGenerator<LoggedFrame, undefined> {
  const { files, topic, from, to } = selection;
  const reader = new TopicReader(topic, events);
  const decoder = new TopicDecoder(reader.infos);
  let started = from === undefined;
  let lead: LoggedFrame[] = [];
  let leadBytes = 0;
  let last: { file: LogFile; played: bigint } | undefined;
  for await (const { message, file } of reader.messages(files, (each) =>
    started ? 0n : earliestIn(each, selection),
  )) {
    const frame = await decoder.decode(message, file).catch((error: unknown) => {
      if (error instanceof FramewireError) throw error;
      events.damaged(asError(error).message.replace(/\.?$/, '.'));
    });
    if (!frame) continue;
    if (to && frame.place[to.clock] >= to.at) return undefined;
    if (last && last.file !== file && frame.place.played <= last.played) {
      events.warn(
        `${quote(file.path)} starts before ${quote(last.file.path)} ends, so that time is played twice. ` +
          'If one is a copy or another run, move it away, or name a pattern without it.',
      );
    }
    last = { file, played: frame.place.played };
    if (started || !from) {
      yield frame;
      continue;
    }
    if (frame.keyframe || leadBytes > LOOK_BACK.bytes) {
      lead = [];
      leadBytes = 0;
    }
    if (!frame.keyframe && lead.length === 0) continue;
    lead.push(frame);
    leadBytes += frame.content.data.length;
    started = frame.place[from.clock] >= from.at;
    if (started) yield* lead.splice(0);
  }
  return undefined;
}
