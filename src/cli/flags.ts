// Flags that several commands share.
import { type Command, InvalidArgumentError } from 'commander';
import { asError, invalid } from '../base/errors.js';
import { parseBytes, parseDuration, parseInteger, parseRate, parseResolution } from '../base/values.js';
import type { SourceOptions } from '../pipeline/open-source.js';
import { checkSize, checkStrideAlignment } from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import { type FrameRate, toFrameRate } from '../media/time.js';
import { checkMemoryOption, type MemoryOption } from '../memory/allocators.js';

export const SOCKET_HELP = 'a path, or @name for an abstract socket (default: one in your runtime directory)';

/** Makes a parser's complaint commander's, which names the flag and exits with code 2. */
export function parsed<T>(parse: (text: string, previous: T | undefined) => T): (text: string, previous?: T) => T {
  return (text, previous) => {
    try {
      return parse(text, previous);
    } catch (error) {
      throw new InvalidArgumentError(asError(error).message);
    }
  };
}

export function integer(min: number, max = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return parsed((text) => parseInteger(text, min, max));
}

/** In milliseconds. 0 stands for no limit. */
export const timeLimit = parsed((text) => parseDuration(text) || Infinity);

export interface SourceFlags {
  device?: string;
  resolution?: { width: number; height: number };
  format?: string;
  fps?: FrameRate;
  control?: [string, string][];
  loop?: boolean;
  memory?: MemoryOption;
  budget?: number;
  strideAlign?: number;
  stallTimeout?: number;
  lostTimeout?: number;
}

function resolution(text: string): { width: number; height: number } {
  const size = parseResolution(text);
  checkSize(size.width, size.height);
  return size;
}

export function parseControl(text: string): [string, string] {
  const at = text.indexOf('=');
  if (at < 1) throw invalid('Expected NAME=VALUE, as in brightness=128. "framewire info" lists the controls.');
  return [text.slice(0, at), text.slice(at + 1)];
}

export function addSourceFlags(command: Command): Command {
  const format = parsed((text) => formatNamed(text).name);
  const fps = parsed((text) => toFrameRate(parseRate(text)));
  const controls = parsed<[string, string][]>((text, previous = []) => [...previous, parseControl(text)]);
  const alignment = parsed((text) => checkStrideAlignment(parseInteger(text, 1, 4096)));
  return command
    .optionsGroup('Source:')
    .option(
      '-d, --device <source>',
      'a V4L2 node, a file, "test", zmq+tcp://HOST:PORT or vsl:PATH (default: the first camera)',
    )
    .option('-r, --resolution <size>', 'such as 1280x720 or 720p (default: nearest to 1920x1080)', parsed(resolution))
    .option('--format <fourcc>', 'such as NV12, YUYV or RGB (default: negotiated)', format)
    .option('-F, --fps <rate>', "frames a second (default: 30, or the file's)", fps)
    .option('--control <name=value>', 'set a camera control; may be repeated', controls)
    .option('--loop', 'start a file again at its end')
    .option('--stall-timeout <seconds>', 'restart a silent camera after this; 0 is never (default: 2)', timeLimit)
    .option('--lost-timeout <seconds>', 'exit if a lost camera stays away this long (default: never)', timeLimit)
    .optionsGroup('Memory:')
    .option('--memory <kind>', 'auto, expbuf, heap[:NAME], udmabuf or memfd (default: auto)', parsed(checkMemoryOption))
    .option('--budget <size>', 'the most memory for frames (default: 256M, or 8 frames)', parsed(parseBytes))
    .option('--stride-align <bytes>', 'pad rows to a multiple of this', alignment);
}

export function sourceOptions(flags: SourceFlags): SourceOptions {
  const { device, format, fps, loop, memory, budget, stallTimeout, lostTimeout } = flags;
  const controls = Object.fromEntries(flags.control ?? []);
  const picture = { ...flags.resolution, format, fps, strideAlignment: flags.strideAlign };
  return { device, ...picture, controls, loop, memory, budget, stallTimeout, lostTimeout };
}

export interface MetricsFlags {
  metrics?: boolean;
  metricsInterval?: number;
}

export function addMetricsFlags(command: Command): Command {
  return command
    .optionsGroup('Measuring:')
    .option('--metrics', 'print rates and latencies at the end')
    .option('--metrics-interval <seconds>', 'print them this often as well', timeLimit);
}
