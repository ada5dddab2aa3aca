// The flags of the commands that encode.
import { type Command, Option } from 'commander';
import { checkChoice } from '../base/check.js';
import { parseBitrate, parseRectangle } from '../base/values.js';
import { type Codec, CODECS } from '../codec/packet.js';
import {
  BACKENDS,
  checkBitrate,
  checkEncoderOptions,
  type EncoderOptions,
  PROFILES,
  RATE_CONTROLS,
} from '../codec/settings.js';
import { integer, parsed } from './flags.js';

const KEYS = ['codec', 'backend', 'bitrate', 'rateControl', 'qp', 'gop', 'profile', 'level', 'crop'] as const;
const ALIASES: Partial<Record<string, Codec>> = { avc: 'h264', hevc: 'h265', jpeg: 'mjpeg', mjpg: 'mjpeg' };

export type EncoderFlags = Pick<EncoderOptions, (typeof KEYS)[number]> & { encoder?: string };

export function codecFlag<T extends Codec>(codecs: readonly T[]): (text: string) => T {
  return parsed((text) => {
    const name = text.toLowerCase().replace('.', '');
    return checkChoice('The codec', codecs.find((codec) => codec === ALIASES[name]) ?? name, codecs);
  });
}

export function addEncoderFlags(command: Command, codecHelp: string, codecs: readonly Codec[] = CODECS): Command {
  const bitrate = parsed((text) => checkBitrate(parseBitrate(text)));
  return command
    .optionsGroup('Encoding:')
    .option('--codec <codec>', codecHelp, codecFlag(codecs))
    .option('-b, --bitrate <kbit/s>', 'or such as 8M (default: 25000)', bitrate)
    .addOption(new Option('--rate-control <mode>', 'the default is vbr').choices(RATE_CONTROLS))
    .option('--qp <number>', 'a fixed quantizer, in place of a bitrate; lower is better', integer(1, 51))
    .option('--gop <frames>', "from one keyframe to the next (default: a second's worth)", integer(1, 100_000))
    .addOption(new Option('--profile <profile>', "the default is the hardware's best, or baseline").choices(PROFILES))
    .option('--level <level>', 'such as 4.1')
    .option('--crop <WxH+X+Y>', 'encode this part of the picture', parsed(parseRectangle))
    .addOption(new Option('--backend <backend>', 'the default, auto, prefers hardware').choices(BACKENDS))
    .option('--encoder <node>', 'the V4L2 encoder to use (default: the first that will do)');
}

export function encoderOptions(flags: EncoderFlags): EncoderOptions {
  const options = {
    ...(Object.fromEntries(KEYS.map((key) => [key, flags[key]])) as EncoderOptions),
    device: flags.encoder,
  };
  checkEncoderOptions(options);
  return options;
}

/** Whether any flag asks for something that only encoding afresh can give. */
export function shapesEncoding(flags: EncoderFlags): boolean {
  return KEYS.some((key) => key !== 'codec' && key !== 'backend' && flags[key] !== undefined);
}
