// The checks of a recording's options.
import { extname } from 'node:path';
import { invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { VideoCodec } from '../codec/bitstream.js';
import { Location } from './location.js';
import { hasTime, Names } from './names.js';
import { checkFolder, checkOutput } from './output-file.js';
import type { WriterOptions } from './writer.js';

const EXTENSIONS: Partial<Record<string, VideoCodec | 'mp4'>> = {
  ...{ '.mp4': 'mp4', '.h264': 'h264', '.264': 'h264' },
  ...{ '.h265': 'h265', '.265': 'h265', '.hevc': 'h265' },
};

/** What a file's name says that it holds. */
export function kindOfRecording(path: string): VideoCodec | 'mp4' {
  const kind = EXTENSIONS[extname(path).toLowerCase()];
  if (!kind) throw invalid(`A recording's name ends in .mp4, .h264 or .h265, and ${quote(path)} does not.`);
  return kind;
}

export function codecsOfRecording(path: string): VideoCodec[] {
  const kind = kindOfRecording(path);
  return kind === 'mp4' ? ['h264', 'h265'] : [kind];
}

/** The checks that need no disk. */
export function namesOf({ path, segment, keep, unattended }: WriterOptions): Names {
  if (segment !== undefined && segment < 1000) throw invalid('A segment must be at least 1 second long.');
  if (keep && segment === undefined)
    throw invalid('--keep deletes old segments, so it needs --segment, as in: --segment 60s');
  return new Names(path, segment !== undefined || (unattended === true && hasTime(path)));
}

/** Fails for what can be known to fail before the first frame. `input` is a file that must never be replaced. */
export async function checkDestination(options: WriterOptions, input?: string): Promise<Names> {
  const { path, segment, overwrite = false, unattended } = options;
  const names = namesOf(options);
  if (unattended) await new Location(names.root).prepare();
  else if (segment === undefined) await checkOutput(path, overwrite, input);
  else await checkFolder(path, names.root);
  return names;
}
