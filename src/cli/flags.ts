// Flags that several commands share.
import type { Command } from 'commander';
import { checkChoice } from '../base/check.js';
import { asError, invalid } from '../base/errors.js';
import { parseDuration, parseInteger } from '../base/values.js';
import { InvalidArgumentError } from './commander.js';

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

/** A name that people will read. */
export const label = parsed((text) => {
  if (/^\P{Cc}{1,100}$/u.test(text)) return text;
  throw invalid('Expected 1 to 100 characters, and no control characters.');
});

const CODEC_ALIASES = new Map(Object.entries({ avc: 'h264', hevc: 'h265' }));

/** For a file that holds video. */
export function parseVideoCodec(text: string): 'h264' | 'h265' {
  const name = text.toLowerCase().replace('.', '');
  return checkChoice('The codec', CODEC_ALIASES.get(name) ?? name, ['h264', 'h265'] as const);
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

/** Collects the values of a flag that is given several times. */
export const repeated = (text: string, previous: string[] = []): string[] => [...previous, text];

/** A time limit in milliseconds, as a configuration has it. */
export const spelled = (limit: number | undefined): string | undefined =>
  limit === undefined ? undefined : `${limit === Infinity ? 0 : limit}ms`;
