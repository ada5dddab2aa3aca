// The wall clock, and how far it can be trusted. Many boards have no battery, and boot with a date that is years out.
import { existsSync, readFileSync } from 'node:fs';
import { type Clocks, extras } from '../../native/extras.js';
import type { CaptureTime } from '../muxer.js';
import { CERTAINTIES, type Certainty, type Dating } from '../tags.js';

/** Boards start at 1970, 2000, 2013 or 2017, by their make. No clock that has been set says a time before this. */
export const EARLIEST_DATE = Date.UTC(2019, 0, 1);
/** Two readings of when the machine booted that differ by no more than this are of one clock, with no step between. */
const STEP_MS = 1000;
/** A smaller step is a time service's correction, and does not make the clock unsteady. */
const LARGE_STEP_MS = 60_000;
/** A crystal drifts by no more than this share of the time. Taking out drift says nothing about earlier dates. */
const MAX_DRIFT = 2e-4;
const MAX_STEPS_REMEMBERED = 64;

/** Times are in milliseconds. */
export interface ClockReading {
  readonly boot: string;
  readonly uptime: number;
  /** How far `uptime` is ahead of the clock of capture times, which stops while the machine is suspended. */
  readonly suspended: number;
  readonly bootedAt: number;
  readonly certainty: Certainty;
  /** For how long this process has watched the clock and seen no large step. */
  readonly steadyFor: number;
  /** What `bootedAt` was before each step that this process has seen. */
  readonly before: readonly number[];
}

export const sameSetting = (a: number, b: number): boolean => Math.abs(a - b) <= STEP_MS;

/** The service's sandbox hides the kernel's word on the clock. systemd's own time service also says it by a file. */
function systemClocks(): Clocks {
  const clocks = extras().readClocks();
  return { ...clocks, synchronized: clocks.synchronized ?? existsSync('/run/systemd/timesync/synchronized') };
}

export class Clock {
  readonly #boot: string;
  readonly #source: () => Clocks;
  #before: number[] = [];
  #bootedAt: number | undefined;
  #steadySince = 0;
  #suspended = 0;

  constructor(boot = readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim(), source = systemClocks) {
    this.#boot = boot;
    this.#source = source;
  }

  read(): ClockReading {
    const { wall, monotonic, sinceBoot, synchronized } = this.#source();
    const suspended = (this.#suspended = Math.max(this.#suspended, Math.floor(sinceBoot - monotonic)));
    const uptime = monotonic + suspended;
    const old = this.#bootedAt;
    const measured = Math.round(wall - uptime);
    const bootedAt = (this.#bootedAt = old !== undefined && sameSetting(old, measured) ? old : measured);
    if (old !== undefined && old !== bootedAt) this.#before = [...this.#before.slice(-MAX_STEPS_REMEMBERED), old];
    if (old === undefined || Math.abs(bootedAt - old) > LARGE_STEP_MS) this.#steadySince = uptime;
    return {
      boot: this.#boot,
      uptime,
      suspended,
      bootedAt,
      certainty: wall < EARLIEST_DATE ? 'unset' : synchronized ? 'exact' : 'local',
      steadyFor: uptime - this.#steadySince,
      before: this.#before,
    };
  }
}

/** For a new file. Its first frame may be from before a step, or have its time from a log or from another machine. */
export function datingOf(
  { wallClock, timestamp }: CaptureTime,
  now: ClockReading,
  priorUptime: number | undefined,
): Dating {
  const bootedAt = Math.round(Number(wallClock - timestamp) / 1e6 - now.suspended);
  if (sameSetting(bootedAt, now.bootedAt))
    return { boot: now.boot, bootedAt: now.bootedAt, certainty: now.certainty, priorUptime };
  return {
    boot: now.boot,
    bootedAt,
    certainty: Number(wallClock) / 1e6 < EARLIEST_DATE ? 'unset' : 'local',
    priorUptime,
  };
}

/** Files that one clock dated, with the uptime at which the first and the last of them were made. */
export interface DatedFiles {
  readonly dating: Dating | undefined;
  readonly firstUptime: number;
  readonly lastUptime: number;
}

type Setting = Pick<Dating, 'bootedAt' | 'certainty'>;

const isAsSure = (a: Setting, b: Setting): boolean =>
  CERTAINTIES.indexOf(a.certainty) >= CERTAINTIES.indexOf(b.certainty);

/**
 * The setting of the clock that gives some files their true time. It is another than their own only where theirs is
 * known to have been wrong: it was unset, or this process saw it being corrected. `others` are of the same recorder.
 */
export function trueSetting(
  { dating, firstUptime }: DatedFiles,
  others: readonly DatedFiles[],
  now: ClockReading,
): Setting | undefined {
  if (!dating) return undefined;
  if (dating.boot === now.boot && now.certainty !== 'unset') {
    if (dating.certainty === 'unset') return now;
    if (sameSetting(now.bootedAt, dating.bootedAt))
      return isAsSure(dating, now) ? dating : { ...dating, certainty: now.certainty };
    const seen = now.before.some((bootedAt) => sameSetting(bootedAt, dating.bootedAt));
    const beyondDrift = Math.abs(now.bootedAt - dating.bootedAt) > 2 * STEP_MS + MAX_DRIFT * (now.uptime - firstUptime);
    return seen && beyondDrift && isAsSure(now, dating) ? now : dating;
  }
  if (dating.certainty !== 'unset') return dating;
  const dated = others.filter((other) => other.dating?.boot === dating.boot && other.dating.certainty !== 'unset');
  return dated.toSorted((a, b) => b.lastUptime - a.lastUptime)[0]?.dating ?? dating;
}

/** How long the machine is known to have been up before this boot, from the files of one recorder. */
export function priorUptimeOf(all: readonly DatedFiles[], boot: string): number {
  let most = 0;
  for (const { dating, lastUptime } of all) {
    if (dating?.priorUptime === undefined) continue;
    if (dating.boot === boot) return dating.priorUptime;
    most = Math.max(most, dating.priorUptime + lastUptime);
  }
  return most;
}
