// The clocks and the disk of one process, which board.c lets a test change while that runs.
import { renameSync, writeFileSync } from 'node:fs';
import { ROOT, scratch } from './processes.js';

/** Longer than the clock has to be steady before dates count. */
export const STEADY_SECONDS = 301;

export class Board {
  #folder = scratch();
  #skipped = 0;

  /** Give this to the process. */
  env = { LD_PRELOAD: `${ROOT}build/test/board.so`, BOARD: this.#folder };

  constructor({ date } = {}) {
    if (date !== undefined) this.setClock(date);
  }

  /** With no date, to the true time. */
  setClock(date) {
    this.#write('wall', date === undefined ? 0 : Math.round((new Date(date) - Date.now()) / 1000));
  }

  /** Lets time pass at once. */
  skip(seconds) {
    this.#write('skip', (this.#skipped += seconds));
  }

  /** `call` is fdatasync or stat. With no arguments, the disk answers again. */
  stall(call, folder) {
    this.#write('stall', call ? `${call} ${folder}` : '');
  }

  #write(name, value) {
    writeFileSync(`${this.#folder}/next`, String(value));
    renameSync(`${this.#folder}/next`, `${this.#folder}/${name}`);
  }
}
