// What the stores of one process have in common: the clock, the disks, and one timer.
import { codeOf } from '../../base/errors.js';
import { Disk } from '../disk.js';
import { Clock } from './clock.js';
import { Volume } from './volume.js';

/** Each folder is looked at, and `keep` and `minFree` are applied, this often. */
const TICK_MS = 2000;

/** The machine, which a test may replace. */
export interface Machine {
  readonly clock: Clock;
  readonly pid: number;
  newDisk(): Disk;
  isRunning(pid: number): boolean;
}

export function thisMachine(): Machine {
  return {
    clock: new Clock(),
    pid: process.pid,
    newDisk: () => new Disk(),
    isRunning(pid) {
      try {
        return pid > 0 && process.kill(pid, 0);
      } catch (error) {
        return codeOf(error) === 'EPERM';
      }
    },
  };
}

export class Storage<Store extends { tick(): Promise<void> }> {
  readonly machine: Machine;
  readonly #stores = new Set<Store>();
  readonly #volumes = new Map<number, Volume>();
  #timer: NodeJS.Timeout | undefined;

  constructor(machine: Machine) {
    this.machine = machine;
  }

  get stores(): Store[] {
    return [...this.#stores];
  }

  add(store: Store): void {
    this.#stores.add(store);
    this.#timer ??= setInterval(() => this.#stores.forEach((each) => void each.tick()), TICK_MS).unref();
  }

  remove(store: Store): void {
    this.#stores.delete(store);
    if (this.#stores.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#volumes.clear();
  }

  volumeOf(device: number): Volume {
    const volume = this.#volumes.get(device) ?? new Volume();
    this.#volumes.set(device, volume);
    return volume;
  }
}
