// The frames of one topic of an MCAP log, ours or another program's.
import type { FileHandle } from 'node:fs/promises';
import { FramewireError, invalid } from '../base/errors.js';
import { printable, quote } from '../base/text.js';
import { Bitstream } from '../codec/bitstream.js';
import { asBuffer, CODEC_FORMATS, codecOf } from '../codec/packet.js';
import { Parser } from '../codec/parser.js';
import { splitNals } from '../codec/syntax.js';
import { readStillHeader } from '../image/still-header.js';
import type { GivenCalibration } from '../media/calibration.js';
import type { PictureOptions } from '../media/description.js';
import { detailsOf } from '../media/details.js';
import { formatNamed } from '../media/formats.js';
import { sourceName } from '../media/format-message.js';
import type { FrameOrigin } from '../media/frame.js';
import { PICTURE_KEY, SOURCE_KEY } from '../record/mcap/logger.js';
import { type McapChannel, McapReader, type McapMessage } from '../record/mcap/reader.js';
import { type MessageContent, decodeCameraInfo, decodeContent, ENCODINGS, TYPES } from '../record/mcap/ros-messages.js';

/** A file with no summary is read this far for its topics: by its clock in nanoseconds, and in messages. */
const SURVEY = { time: 5_000_000_000n, messages: 2000 };
const KINDS = ['image', 'compressed', 'video', 'results'] as const;

export interface LoggedFrame {
  readonly picture: PictureOptions;
  readonly content: MessageContent;
  readonly keyframe: boolean;
  readonly origin: FrameOrigin;
  /** What it is paced by. */
  readonly time: bigint;
}

/** Text is results only where we wrote it. */
function kindOf({ type, encoding, metadata }: McapChannel): (typeof KINDS)[number] | undefined {
  const kind =
    encoding === 'cdr' ? KINDS.find((each) => TYPES[each] === type.replace(/^(\w+)\/(\w+)$/, '$1/msg/$2')) : undefined;
  return kind === 'results' && !metadata.has(PICTURE_KEY) ? undefined : kind;
}

/** `wanted` is a whole topic, or a stream's name as in `left` for /left/image_raw. */
export async function chooseTopic(
  file: FileHandle,
  wanted: string | undefined,
): Promise<{ topic: string; calibration: GivenCalibration | undefined }> {
  const reader = new McapReader(file);
  const playable = (): McapChannel[] => [...reader.channels.values()].filter(kindOf);
  const name = `/${wanted?.normalize().replace(/^\/|\/$/g, '')}`;
  const named = (): McapChannel[] => {
    const exact = playable().filter(({ topic }) => topic === name || `/${topic}` === name);
    return exact.length > 0 ? exact : playable().filter(({ topic }) => topic.startsWith(`${name}/`));
  };
  if (!(await reader.readSummary())) {
    let count = 0;
    let first: bigint | undefined;
    for await (const { logTime } of reader.messages(() => true)) {
      const enough = ++count > SURVEY.messages || logTime - (first ??= logTime) > SURVEY.time;
      if (enough && (wanted === undefined ? playable() : named()).length > 0) break;
    }
  }
  const topicsOf = (channels: McapChannel[]): string[] => [...new Set(channels.map(({ topic }) => topic))];
  const fitting = wanted === undefined ? playable() : named();
  const pictures = fitting.filter((channel) => kindOf(channel) !== 'results');
  const [topic, ...others] = topicsOf(pictures.length > 0 ? pictures : fitting);
  const all = printable(topicsOf(playable()).slice(0, 64).join(' ').slice(0, 2000));
  if (all === '')
    throw new Error(
      `it has no topic of the types ${KINDS.slice(0, 3)
        .map((kind) => TYPES[kind])
        .join(', ')}`,
    );
  if (topic === undefined) throw invalid(`The log has no topic ${quote(wanted)}. Choose one of: ${all}`);
  if (others.length > 0) throw invalid(`The log has several topics. Choose one with "topic" (--topic): ${all}`);

  const ours = fitting.some(({ metadata }) => metadata.has(PICTURE_KEY));
  const info = `${topic.replace(/\/compressed$/, '').replace(/[^/]*$/, '')}camera_info`;
  const isInfo = (channel: McapChannel): boolean => channel.topic === info && channel.type === TYPES.cameraInfo;
  if (ours || ![...reader.channels.values()].some(isInfo)) return { topic, calibration: undefined };
  const { value } = (await reader.messages(isInfo).next()) as IteratorResult<McapMessage, undefined>;
  return { topic, calibration: value && decodeCameraInfo(value.data) };
}

function formatOf(kind: (typeof KINDS)[number], { encoding }: MessageContent): string {
  const [, raw] = ENCODINGS.find(([name]) => name === encoding) ?? [];
  const codec =
    kind === 'video'
      ? (['h264', 'h265'] as const).find((name) => name === encoding)
      : /jpe?g/i.test(encoding)
        ? 'mjpeg'
        : undefined;
  const format = kind === 'image' ? raw : codec && CODEC_FORMATS[codec];
  if (format) return format;
  const known = kind === 'image' ? ENCODINGS.map(([name]) => name).join(' ') : 'jpeg h264 h265';
  throw new FramewireError(
    'FORMAT_UNSUPPORTED',
    `The log's pictures are ${quote(encoding)}. These can be played: ${known}`,
  );
}

/**
 * Returns the function that decodes one channel's messages. That function returns nothing for a message that completes
 * no picture.
 */
function decoderOf(
  channel: McapChannel,
  calibration: GivenCalibration | undefined,
): (message: McapMessage) => LoggedFrame | undefined {
  const kind = kindOf(channel) ?? 'image';
  const stated = channel.metadata.get(PICTURE_KEY);
  const own = stated === undefined ? undefined : (JSON.parse(stated) as PictureOptions);
  let count = 0;
  let parser: Parser | undefined;
  let stream: Bitstream | undefined;
  return ({ data, sequence, logTime, publishTime }) => {
    const content = decodeContent(kind, data);
    const format = formatNamed(own?.format ?? formatOf(kind, content)).name;
    const codec = codecOf(format);
    const parsed = codec && (parser ??= new Parser(codec)).parse(content.data);
    if (parsed === 'no picture') return undefined;
    if (parsed === 'damaged') throw new RangeError('The picture is damaged.');
    const frame = {
      content: { ...content, data: asBuffer(parsed?.data ?? content.data) },
      keyframe: parsed?.keyframe ?? true,
    };
    if (own) {
      const { width, height, fps, colorimetry } = own;
      const origin = {
        source: sourceName(channel.metadata.get(SOURCE_KEY) ?? ''),
        sourceSequence: sequence,
        timestamp: publishTime,
        wallClock: logTime,
      };
      return {
        ...frame,
        picture: { width, height, format, fps, colorimetry, ...detailsOf(own) },
        origin,
        time: publishTime,
      };
    }
    if ((codec === 'h264' || codec === 'h265') && frame.keyframe)
      (stream ??= new Bitstream(codec)).accept(splitNals(frame.content.data));
    const size = content.layout ?? stream?.sequence ?? (codec === 'mjpeg' ? readStillHeader(content.data) : undefined);
    if (!size) return undefined;
    // ROS has one clock. Most of its writers leave the sequence at 0.
    const stamp = content.stamp && content.stamp > 0n ? content.stamp : logTime;
    const origin = {
      source: sourceName(printable(content.frameId ?? '')),
      sourceSequence: sequence || count,
      timestamp: stamp,
      wallClock: stamp,
    };
    count++;
    const colorimetry = formatNamed(format).family === 'grey' ? ({ range: 'full' } as const) : undefined;
    const fits =
      calibration && Math.abs(size.width / size.height - (calibration.width ?? 0) / (calibration.height ?? 1)) < 1e-3;
    return {
      ...frame,
      picture: {
        width: size.width,
        height: size.height,
        format,
        colorimetry,
        calibration: fits ? calibration : undefined,
      },
      origin,
      time: logTime,
    };
  };
}

export interface TopicEvents {
  damaged(): void;
  cutShort(): void;
}

export async function* framesOf(
  file: FileHandle,
  { topic, calibration }: Awaited<ReturnType<typeof chooseTopic>>,
  events: TopicEvents,
): AsyncGenerator<LoggedFrame, undefined> {
  const reader = new McapReader(file);
  const decoders = new Map<McapChannel, ReturnType<typeof decoderOf>>();
  await reader.readSummary();
  for await (const message of reader.messages((channel) => channel.topic === topic && kindOf(channel) !== undefined)) {
    const decode = decoders.get(message.channel) ?? decoderOf(message.channel, calibration);
    decoders.set(message.channel, decode);
    let frame: LoggedFrame | undefined;
    try {
      frame = decode(message);
    } catch (error) {
      if (error instanceof FramewireError) throw error;
      events.damaged();
    }
    if (frame) yield frame;
  }
  if (reader.cutShort) events.cutShort();
  return undefined;
}
