// Which topic of a log to play, and which other topic has its calibration.
import { invalid } from '../base/errors.js';
import { printable, quote } from '../base/text.js';
import { PICTURE_KEY } from '../record/mcap/log-times.js';
import type { McapChannel } from '../record/mcap/reader.js';
import { FRAME_KINDS, type FrameKind, TYPES } from '../record/mcap/ros-types.js';

const typeOf = ({ type, encoding }: McapChannel): string =>
  encoding === 'cdr' ? type.replace(/^(\w+)\/(\w+)$/, '$1/msg/$2') : '';

/** Undefined for a channel that cannot be played. Text is results only where Framewire wrote it. */
export function playedAs(channel: McapChannel): FrameKind | undefined {
  const kind = FRAME_KINDS.find((each) => TYPES[each] === typeOf(channel));
  return kind === 'results' && !channel.metadata.has(PICTURE_KEY) ? undefined : kind;
}

/** `wanted` is a whole topic, or a stream's name as in `left` for /left/image_raw. Without it, any will do. */
export function channelsNamed(channels: readonly McapChannel[], wanted: string | undefined): McapChannel[] {
  const playable = channels.filter(playedAs);
  if (wanted === undefined) return playable;
  const name = `/${wanted.normalize().replace(/^\/|\/$/g, '')}`;
  const exact = playable.filter(({ topic }) => topic === name || `/${topic}` === name);
  return exact.length > 0 ? exact : playable.filter(({ topic }) => topic.startsWith(`${name}/`));
}

export function chooseTopic(channels: readonly McapChannel[], wanted: string | undefined): string {
  const topicsOf = (some: McapChannel[]): string[] => [...new Set(some.map(({ topic }) => topic))];
  const fitting = channelsNamed(channels, wanted);
  const pictures = fitting.filter((channel) => playedAs(channel) !== 'results');
  const [topic, ...others] = topicsOf(pictures.length > 0 ? pictures : fitting);
  const all = printable(topicsOf(channelsNamed(channels, undefined)).slice(0, 64).join(' ').slice(0, 2000));
  if (all === '') throw new Error(`it has no topic of the types ${TYPES.image}, ${TYPES.compressed}, ${TYPES.video}`);
  if (topic === undefined) throw invalid(`The log has no topic ${quote(wanted)}. Choose one of: ${all}`);
  if (others.length > 0) throw invalid(`The log has several topics. Choose one with "topic" (--topic): ${all}`);
  return topic;
}

/** camera_info is beside the picture's topic, less the name of its transport. */
export function isInfoOf(topic: string): (channel: McapChannel) => boolean {
  const name = `${topic.replace(/\/(compressed|compressedDepth|zstd|foxglove)$/, '').replace(/[^/]*$/, '')}camera_info`;
  return (channel) => channel.topic === name && typeOf(channel) === TYPES.cameraInfo;
}
