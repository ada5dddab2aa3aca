import { invalid } from '../../base/errors.js';
import { parseBitrate } from '../../base/values.js';
import { CODEC_FORMATS, codecOf } from '../../codec/packet.js';
import {
  checkBitrate,
  checkEncoderOptions,
  type EncoderOptions,
  PROFILES,
  RATE_CONTROLS,
  resolveSettings,
} from '../../codec/settings.js';
import { describe } from '../../media/description.js';
import { backend, codec } from '../toolkit/codec-keys.js';
import { input } from '../toolkit/common-keys.js';
import { defineType, group, plan, requireRaw } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { key, scalar, type Settings } from '../toolkit/keys.js';

const bitrate = scalar<number, string | number>(
  (given) => {
    const bits = parseBitrate(given);
    if (bits > 1e9 && /^[\d.]+$/.test(given))
      throw invalid(`A plain number is kbit/s. Write "${Number(given) / 1e6}M".`);
    return checkBitrate(bits);
  },
  field.TEXT_OR_NUMBER,
  (bits) => (bits % 1e6 === 0 ? `${bits / 1e6}M` : `${bits / 1e3}k`),
);

const passthrough = scalar<boolean | 'video'>(
  (given) => (given.trim().toLowerCase() === 'video' ? 'video' : field.parseBoolean(given)),
  { anyOf: [{ type: 'boolean' }, { const: 'video' }] },
);

const isVideo = (codec: string | undefined): boolean => codec === 'h264' || codec === 'h265';

const keys = {
  input,
  codec: key(codec, 'What to encode to.'),
  bitrate: key(bitrate, 'Such as "8M" or "500k". A plain number is kbit/s.', { live: true }),
  rateControl: key(field.word(RATE_CONTROLS), 'How the bitrate is kept.'),
  qp: key(field.integer(1, 51), 'A fixed quantizer, in place of a bitrate. Lower is better.'),
  gop: key(field.integer(1, 100_000), 'Frames from one keyframe to the next.'),
  profile: key(field.word(PROFILES), 'The H.264 profile.'),
  level: key(field.nameOrNumber, 'Such as "4.1".'),
  crop: key(field.rectangle, 'The part to encode, as "WIDTHxHEIGHT+LEFT+TOP".'),
  passthrough: key(
    passthrough,
    'Leaves a compressed input as it is. "video" leaves only H.264 and H.265, without a crop.',
  ),
  ...backend,
};

export default defineType({
  about: 'Encodes raw frames, in hardware where there is some.',
  traits: ['encodes'],
  keys,
  commands: ['bitrate', 'keyframe'],
  flags: group<keyof typeof keys>('Encoding:', [
    { key: 'codec', flag: '--codec <codec>', help: 'h264, h265 or mjpeg (default: h264)' },
    { key: 'bitrate', flag: '-b, --bitrate <kbit/s>', help: 'or such as 8M (default: 25000)' },
    { key: 'rateControl', flag: '--rate-control <mode>', help: 'the default is vbr', choices: true },
    { key: 'qp', flag: '--qp <number>', help: 'a fixed quantizer, in place of a bitrate; lower is better' },
    { key: 'gop', flag: '--gop <frames>', help: "from one keyframe to the next (default: a second's worth)" },
    {
      key: 'profile',
      flag: '--profile <profile>',
      help: "the default is the hardware's best, or baseline",
      choices: true,
    },
    { key: 'level', flag: '--level <level>', help: 'such as 4.1' },
    { key: 'crop', flag: '--crop <WxH+X+Y>', help: 'encode this part of the picture' },
    { key: 'backend', flag: '--backend <backend>', help: 'the default, auto, prefers hardware', choices: true },
    { key: 'device', flag: '--encoder <node>', help: 'the V4L2 encoder to use (default: the first that will do)' },
  ]),

  overrules(own, text) {
    if (/jpe?g|fwht/.test(text('codec'))) return ['bitrate', 'rateControl', 'profile', 'level'];
    if (own.has('bitrate')) return ['qp'];
    return text('qp') !== '' || text('rateControl') === 'qp' ? ['bitrate', 'rateControl'] : [];
  },

  create({ passthrough, codec: name = 'h264', ...own }, context) {
    if (!passthrough) requireRaw(context);
    const passes = (codec: string | undefined): boolean =>
      passthrough === 'video' ? isVideo(codec) && !own.crop : passthrough === true && codec !== 'raw';
    // A bitrate that is changed while it runs is kept here, for every later opening.
    const options: EncoderOptions = { ...own, codec: name };
    checkEncoderOptions(options);
    const { picture: given, coding } = context.input;
    const area = given && !given.compressed ? resolveSettings(given, options).area : undefined;
    const picture = area && describe({ ...area, format: CODEC_FORMATS[name], fps: given?.rate }, [], { kind: 'memfd' });
    return plan({
      takes: ({ format }) => (passes(codecOf(format)) ? 'direct' : 'raw'),
      gives: passes(coding ?? 'h264') ? {} : { coding: name, picture },
      allocation: async () => (await (await import('../../codec/encoding.js')).encoderAllocation(options)) ?? {},
      async open(node) {
        if (!passthrough || !node.input?.compressed)
          return (await import('./encode-node.js')).openEncode(options, node);
        node.log.info(`The source is ${node.input.format} already, so it is not encoded again.`);
        return 'bypassed';
      },
      async update({ bitrate: bits }: Settings<typeof keys>, node) {
        if (bits === undefined) return false;
        await node?.setBitrate(bits);
        options.bitrate = bits;
        return true;
      },
    });
  },
});
