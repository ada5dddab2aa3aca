// The frames of one topic of an MCAP log, ours or another program's.
import { open } from 'node:fs/promises';
import { asError, FramewireError } from '../base/errors.js';
import { printable, quote } from '../base/text.js';
import { Bitstream } from '../codec/bitstream.js';
import { asBuffer, codecOf } from '../codec/packet.js';
import { Parser } from '../codec/parser.js';
import { splitNals } from '../codec/syntax.js';
import { readStillHeader } from '../image/still-header.js';
import type { Calibration } from '../media/calibration.js';
import type { PictureOptions } from '../media/description.js';
import { detailsOf } from '../media/details.js';
import { formatNamed } from '../media/formats.js';
import { sourceName } from '../media/format-message.js';
import type { FrameOrigin } from '../media/frame.js';
import { amended, amendmentsOf } from '../record/mcap/amendments.js';
import { calibrationFor, type CameraInfo, decodeCameraInfo, isRectified } from '../record/mcap/camera-info.js';
import { capturedAt, PICTURE_KEY, SOURCE_KEY } from '../record/mcap/log-times.js';
import { type Packing, packingOf } from '../record/mcap/raw-encodings.js';
import { type McapChannel, McapReader, type McapMessage } from '../record/mcap/reader.js';
import { decodeContent } from '../record/mcap/ros-messages.js';
import { type LogFile, paceOf } from './log-files.js';
import type { LogPlace } from './log-options.js';
import { type Picture, pictureIn } from './log-pictures.js';
import { isInfoOf, playedAs } from './log-topic.js';

/** How far before the chosen start a video's keyframe is looked for, and how much may lie between the two. */
const LOOK_BACK = { time: 60_000_000_000n, bytes: 256 * 2 ** 20 };
/** A camera_info may come this many messages ahead of its picture. */
const RECENT_INFOS = 64;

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

export interface TopicEvents {
  damaged(): void;
  cutShort(path: string): void;
  warn(text: string): void;
}

/** Another program's calibration, which it may change from one picture to the next. */
class CameraInfos {
  readonly #recent: CameraInfo[] = [];

  constructor(
    private readonly topic: string,
    private readonly events: TopicEvents,
  ) {}

  get empty(): boolean {
    return this.#recent.length === 0;
  }

  add({ data }: McapMessage): void {
    try {
      if (this.#recent.push(decodeCameraInfo(data)) > RECENT_INFOS) this.#recent.shift();
    } catch {
      this.events.warn(`A camera_info of ${quote(this.topic)} is damaged, and is left out.`);
    }
  }

  for(stamp: bigint, picture: { width: number; height: number }): Calibration | undefined {
    const info = this.#recent.findLast((each) => each.stamp <= stamp) ?? this.#recent[0];
    try {
      return info && calibrationFor(info, picture, isRectified(this.topic));
    } catch (error) {
      const why = asError(error).message;
      this.events.warn(`${quote(this.topic)} is played with no calibration, as its camera_info cannot be used. ${why}`);
      return undefined;
    }
  }
}

/** Decodes one topic's messages in turn. The parameter sets of its video carry over from one file to the next. */
class TopicDecoder {
  readonly #stated = new WeakMap<McapChannel, PictureOptions>();
  #video: { format: string; parser: Parser; stream: Bitstream | undefined } | undefined;
  #count = 0;

  constructor(private readonly infos: CameraInfos) {}

  /** Undefined for a message that completes no picture. */
  async decode(message: McapMessage, file: LogFile): Promise<LoggedFrame | undefined> {
    const { channel, sequence, logTime } = message;
    const content = decodeContent(playedAs(channel) ?? 'image', message.data);
    const place = { day: logTime, played: paceOf(message) + file.shift };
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
      return { ...frame, picture: own, origin, repacked };
    }
    const size = given.layout ?? this.#sizeOf(parsed);
    if (!size) return undefined;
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

  #sizeOf({ data, keyframe }: { data: Buffer; keyframe: boolean }): { width: number; height: number } | undefined {
    const stream = this.#video?.stream;
    if (keyframe) stream?.accept(splitNals(data));
    return stream ? stream.sequence : readStillHeader(data);
  }
}

/** The topic's messages in one file. Each is given once the camera_info that may follow it has been read. */
async function* messagesOf(
  file: LogFile,
  { topic }: Selection,
  earliest: bigint,
  infos: CameraInfos,
  events: TopicEvents,
): AsyncGenerator<McapMessage> {
  const isPicture = (channel: McapChannel): boolean => channel.topic === topic && playedAs(channel) !== undefined;
  // Framewire's own channels state their calibration.
  const ours = file.channels.some((channel) => isPicture(channel) && channel.metadata.has(PICTURE_KEY));
  const isInfo = ours ? () => false : isInfoOf(topic);
  const isAmendment = (channel: McapChannel): boolean => ours && channel.topic === amendmentsOf(topic);
  const handle = await open(file.path);
  try {
    const reader = new McapReader(handle);
    await reader.readSummary();
    if (infos.empty && file.channels.some(isInfo)) {
      const first = await reader.messages(isInfo).next();
      if (!first.done) infos.add(first.value);
    }
    reader.from = earliest;
    let pending: McapMessage | undefined;
    let amendment: Buffer | undefined;
    let present: McapChannel | undefined;
    for await (const message of reader.messages((each) => isPicture(each) || isInfo(each) || isAmendment(each))) {
      if (isAmendment(message.channel)) {
        amendment = message.data;
        continue;
      }
      if (!isPicture(message.channel)) {
        infos.add(message);
        continue;
      }
      if (pending) yield pending;
      if (amendment) present = { ...message.channel, metadata: amended(message.channel.metadata, amendment) };
      amendment = undefined;
      pending = present ? { ...message, channel: present } : message;
    }
    if (pending) yield pending;
    if (reader.cutShort) events.cutShort(file.path);
  } finally {
    await handle.close();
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
  const infos = new CameraInfos(topic, events);
  const decoder = new TopicDecoder(infos);
  let started = from === undefined;
  let lead: LoggedFrame[] = [];
  let leadBytes = 0;
  for (const file of files) {
    const earliest = started ? 0n : earliestIn(file, selection);
    if (file.span.end < earliest) continue;
    for await (const message of messagesOf(file, selection, earliest, infos, events)) {
      const frame = await decoder.decode(message, file).catch((error: unknown) => {
        if (error instanceof FramewireError) throw error;
        events.damaged();
      });
      if (!frame) continue;
      if (to && frame.place[to.clock] >= to.at) return undefined;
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
  }
  return undefined;
}
