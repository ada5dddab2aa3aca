// Decides every deletion. `nextDeletion` is a pure function of the facts, and nothing else picks a file to delete.
import type { Dating } from '../tags.js';
import { type ClockReading, EARLIEST_DATE, sameSetting } from './clock.js';
import type { FileRow } from './file-table.js';

/** Dates count only once the clock has been steady for this long. A time service usually sets it within a minute. */
export const STEADY_MS = 300_000;
/** To make way for other programs, footage shrinks to no less than this share of what it was. */
export const PROTECTED_SHARE = 0.5;

/** Routine segments, or event clips. */
export type FileKind = 'segment' | 'clip';

export interface Keep {
  /** Milliseconds since a file ended. */
  age?: number;
  /** The largest size of all the files together, including the file being written. */
  bytes?: number;
}

/** The oldest of some files that one clock dated, and that are known to be the recorder's own. */
export interface OldestFile {
  /** With its true times, as far as those are known. */
  readonly file: FileRow;
  /** Undefined for formats 1 and 2. */
  readonly dating: Dating | undefined;
  /** The uptime at which the last of these files was found. */
  readonly foundAt: number;
  /** The `priorUptime` of this boot, by the files that have the same pattern. */
  readonly priorUptime: number;
  /** Whether the recorder has moved on to another pattern. */
  readonly former: boolean;
}

/** One recorder's segments, or its clips. */
export interface Footage<C extends OldestFile> {
  readonly kind: FileKind;
  readonly candidates: readonly C[];
  /** How many files could be deleted, and their total size. */
  readonly count: number;
  readonly bytes: number;
  /** The size of the files that are being written. */
  readonly growingBytes: number;
}

export interface Room<C extends OldestFile> {
  /** What is on this disk, of every recorder in the process that has `keep` or `minFree`. `own` is the asker's. */
  readonly footage: readonly (Footage<C> & { own: boolean })[];
  /** Whether a write has just failed for want of space. */
  readonly full: boolean;
  /** The bytes that are missing from `minFree` once the coming write is made. 0 or less if none are. */
  readonly shortfall: number;
  /** The most footage that this disk has held, since `keep` last deleted any or `minFree` was changed. */
  readonly peak: number;
  /** The footage that it held when it fell short of `minFree`. */
  readonly level: number;
  /** Whether the last deletions made no room, as when another program takes all that is freed. */
  readonly futile: boolean;
}

export interface RetentionFacts<C extends OldestFile> {
  readonly clock: ClockReading;
  readonly own: Footage<C>;
  readonly keep: Keep;
  /** The bytes that are about to be written. */
  readonly coming: number;
  readonly room?: Room<C>;
}

/** `replace` makes room for new footage alone, on a disk where `minFree` is out of reach. */
export type Reason = 'age' | 'size' | 'full' | 'minFree' | 'replace';

/** With no `candidate`, the segments that are being written have to end, so that they can go next. */
export interface Deletion<C extends OldestFile> {
  readonly candidate: C | undefined;
  readonly reason: Reason;
}

export const bytesOf = (all: readonly Footage<OldestFile>[]): number =>
  all.reduce((total, { bytes, growingBytes }) => total + bytes + growingBytes, 0);

/** How long the machine has been up since a file of format 3 was begun. No wall clock comes into it. */
function uptimeSince({ file, dating, priorUptime }: OldestFile, clock: ClockReading): number {
  if (dating?.boot === clock.boot) return clock.uptime - file.order;
  if (dating?.priorUptime === undefined) return clock.uptime;
  return clock.uptime + Math.max(0, priorUptime - dating.priorUptime - file.order);
}

/** A run that is too short to watch the clock can see from an earlier run's files that it has not moved. */
function isSteady({ candidates }: Footage<OldestFile>, clock: ClockReading): boolean {
  const witnesses = ({ file, dating }: OldestFile): boolean =>
    dating?.boot === clock.boot &&
    sameSetting(dating.bootedAt, clock.bootedAt) &&
    clock.uptime - file.order >= STEADY_MS;
  return clock.certainty !== 'unset' && (clock.steadyFor >= STEADY_MS || candidates.some(witnesses));
}

/**
 * The time of day that has passed without uptime. It grows at each boot by the time that the machine was off, and by
 * any step of the clock.
 */
const offTimeOf = ({ bootedAt, priorUptime }: Pick<Dating, 'bootedAt' | 'priorUptime'>): number =>
  bootedAt - (priorUptime ?? NaN);

/** The time for which the machine has been off since, by its own clock. A leap past `keep` is more likely a new setting. */
function timeOffSince(
  { dating, priorUptime }: OldestFile,
  own: Footage<OldestFile>,
  clock: ClockReading,
  keepAge: number,
): number {
  const then = dating ? offTimeOf(dating) : NaN;
  const now = offTimeOf({ bootedAt: clock.bootedAt, priorUptime });
  if (!(now > then)) return 0;
  const between = own.candidates
    .flatMap((each) => (each.dating && each.priorUptime === priorUptime ? [offTimeOf(each.dating)] : []))
    .filter((time) => time > then && time < now);
  const times = [then, ...between.sort((a, b) => a - b), now];
  const gaps = times.slice(1).map((time, index) => time - (times[index] ?? time));
  return gaps.reduce((total, gap) => (gap <= keepAge ? total + gap : total), 0);
}

/** How old a file is known to be. It may be older. */
function knownAge(candidate: OldestFile, own: Footage<OldestFile>, clock: ClockReading, keepAge: number): number {
  const { file, dating, foundAt } = candidate;
  const byDate = clock.bootedAt + clock.uptime - file.ended;
  const byUptime = (each: OldestFile): number => uptimeSince(each, clock) - each.file.duration;
  if (dating?.boot === clock.boot) return byUptime(candidate);
  if (!dating) {
    const sinceFound = clock.uptime - foundAt;
    const plausible = Math.min(file.start, file.ended) >= EARLIEST_DATE && byDate >= 0;
    if (plausible) return isSteady(own, clock) ? Math.max(sinceFound, byDate) : sinceFound;
    // An earlier release wrote it, so it is older than any file of format 3.
    return Math.max(sinceFound, ...own.candidates.filter((each) => each.dating).map(byUptime));
  }
  const running = byUptime(candidate);
  if (!isSteady(own, clock) || dating.certainty === 'unset') return running;
  if (clock.certainty === 'exact') return dating.certainty === 'exact' ? Math.max(running, byDate) : running;
  return running + timeOffSince(candidate, own, clock, keepAge);
}

/** Formats 1 and 2 come first, by their dates, of which those from an unset clock are last. Then the rest, by uptime. */
function oldestOf<C extends OldestFile>(
  all: readonly Footage<C>[],
  clock: ClockReading,
  wanted: (candidate: C) => boolean = () => true,
): C | undefined {
  let oldest: { candidate: C; rank: number; time: number } | undefined;
  for (const footage of all) {
    // A former pattern's files know nothing of the boots since the move, which the present pattern's files span.
    const present = footage.candidates.filter(({ dating, former }) => dating && !former);
    const sinceMove = Math.max(0, ...present.map((each) => uptimeSince(each, clock)));
    for (const candidate of footage.candidates) {
      const { file, dating, former } = candidate;
      const unknown = former && dating?.boot !== clock.boot ? sinceMove : 0;
      const rank = dating ? 2 : Number(file.start < EARLIEST_DATE);
      const time = dating ? -(uptimeSince(candidate, clock) + unknown) : file.ended;
      const older = !oldest || rank < oldest.rank || (rank === oldest.rank && time < oldest.time);
      if (older && wanted(candidate)) oldest = { candidate, rank, time };
    }
  }
  return oldest?.candidate;
}

/** Old segments go first, whoever's they are. Only a recorder's own new clip costs it an old one. */
function forRoom<C extends OldestFile>(
  { clock, own, coming }: RetentionFacts<C>,
  room: Room<C>,
): Deletion<C> | undefined {
  const segments = room.footage.filter(({ kind }) => kind === 'segment');
  const segment = oldestOf(segments, clock);
  const ownHere = room.footage.filter((footage) => footage.own);
  const clip = own.kind === 'clip' ? oldestOf(ownHere, clock) : undefined;
  const deletion = (candidate: C | undefined, reason: Reason): Deletion<C> | undefined =>
    candidate && { candidate, reason };

  if (room.futile) return undefined;
  if (room.full) {
    const writing = own.kind === 'clip' && segments.some(({ growingBytes }) => growingBytes > 0);
    return !segment && writing ? { candidate: undefined, reason: 'full' } : deletion(segment ?? clip, 'full');
  }
  if (room.shortfall <= 0) return undefined;
  const held = bytesOf(room.footage);
  const deletable = segments.reduce((total, { bytes }) => total + bytes, 0);
  if (room.shortfall <= Math.min(deletable, held + coming - PROTECTED_SHARE * room.peak))
    return deletion(segment, 'minFree');
  if (coming === 0 || held + coming <= room.level) return undefined;
  // The newest file stays, or a disk that was short from the start would never hold a whole one.
  const several = (all: readonly Footage<C>[]): boolean => all.reduce((total, { count }) => total + count, 0) > 1;
  return deletion(several(segments) ? segment : several(ownHere) ? clip : undefined, 'replace');
}

/** The file that is due for deletion next, if any. Call this again after that file has gone. */
export function nextDeletion<C extends OldestFile>(facts: RetentionFacts<C>): Deletion<C> | undefined {
  const { clock, own, keep, coming, room } = facts;
  const { age = Infinity, bytes = Infinity } = keep;
  const aged = age < Infinity && oldestOf([own], clock, (each) => knownAge(each, own, clock, age) > age);
  if (aged) return { candidate: aged, reason: 'age' };
  const surplus = bytesOf([own]) + coming > bytes && oldestOf([own], clock);
  if (surplus) return { candidate: surplus, reason: 'size' };
  return room && forRoom(facts, room);
}
