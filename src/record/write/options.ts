// The checks of a recording's options.
import { extname } from 'node:path';
import { invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { VideoCodec } from '../../codec/bitstream.js';
import { withDeadline } from '../../base/waiters.js';
import { Disk } from '../disk.js';
import { checkMinFree } from '../store/cleaner.js';
import { Location } from '../store/location.js';
import { hasTime, Names } from '../store/names.js';
import { checkFolder, checkOutput, writeError } from '../output-file.js';
import type { WriterOptions } from './writer.js';

const CAPACITY_MS = 1000;

const EXTENSIONS: Partial<Record<string, VideoCodec | 'mp4'>> = {
  '.mp4': 'mp4',
  '.h264': 'h264',
  '.264': 'h264',
  '.h265': 'h265',
  '.265': 'h265',
  '.hevc': 'h265',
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

/**
 * Fails for what can be known to fail before the first frame. An unattended recording has nobody to tell, so it waits
 * for its folder instead.
 */
export async function checkDestination(options: WriterOptions): Promise<void> {
  const { path, segment, overwrite = false, unattended } = options;
  const names = namesOf(options);
  if (unattended) return;
  await new Location(names.root, new Disk()).look().catch((error: unknown) => Promise.reject(writeError(path, error)));
  await (segment === undefined ? checkOutput(path, overwrite) : checkFolder(path, names.root));
}

/** Refuses a `minFree` that is more than the disk. A disk that is absent or does not answer is not waited for. */
export async function checkRoom(options: WriterOptions): Promise<void> {
  if (!options.minFree) return;
  const location = new Location(namesOf(options).root, new Disk());
  const total = await withDeadline(
    location.capacity().catch(() => 0),
    CAPACITY_MS,
    () => 0,
  );
  checkMinFree(options.minFree, total, location.path);
}
