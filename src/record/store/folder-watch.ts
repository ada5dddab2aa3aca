// Keeps one series' folder in being while it is recorded to, and its index up to date.
import { asError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { Reporter } from '../../base/reporter.js';
import type { Series } from './series.js';

/** Changes that a folder's own time does not show, as in a dated folder, are found by a scan this often. */
const RESCAN_MS = 600_000;
/** After a change by another program, scans take no more than this share of the time. */
const SCAN_SHARE = 1 / 20;

export class FolderWatch {
  /** Why nothing can be written here, if that is known. */
  trouble: string | undefined;
  readonly #series: Series;
  readonly #log: Reporter;
  readonly #uptime: () => number;
  /** The folder as it was at the last look, and how many of its changes were ours by then. */
  #seen: { folder: string; time: number; changes: number } | undefined;
  #stale = false;
  #scanned = { at: -Infinity, took: 0 };

  constructor(series: Series, log: Reporter, uptime: () => number) {
    this.#series = series;
    this.#log = log;
    this.#uptime = uptime;
  }

  /** Whether the folder was there at the last look. */
  get present(): boolean {
    return this.#seen !== undefined;
  }

  get scanDue(): boolean {
    const { at, took } = this.#scanned;
    return this.#uptime() - at >= (this.#stale ? took / SCAN_SHARE : RESCAN_MS);
  }

  /** Has the next tick scan. */
  doubt(): void {
    this.#stale = true;
  }

  async scan(): Promise<void> {
    const began = this.#uptime();
    this.#stale = false;
    this.#scanned = { at: Infinity, took: 0 };
    try {
      await this.#series.rescan();
    } finally {
      this.#scanned = { at: this.#uptime(), took: this.#uptime() - began };
    }
  }

  /** With `armed`, the folder is made if it is not there. */
  async look(armed: boolean): Promise<void> {
    const { location, changes, indexed } = this.#series;
    const before = this.#seen;
    let trouble: string | undefined;
    const seen = (this.#seen = await location.look().then(
      (status) => status && { folder: `${status.device} ${status.inode}`, time: status.modified, changes },
      () => undefined,
    ));
    this.#stale ||= seen?.folder !== before?.folder && (before !== undefined || indexed);
    this.#stale ||= before !== undefined && seen?.time !== before.time && before.changes === this.#series.changes;
    if (armed) await location.prepare().catch((error: unknown) => (trouble = asError(error).message));
    if (armed && before && !seen && !trouble)
      this.#log.warn(`${quote(location.path)} was removed, and has been made again.`);
    if (trouble !== undefined && trouble !== this.trouble) this.#log.warn(trouble);
    if (armed && this.trouble && !trouble) this.#log.info(`${quote(location.path)} can be written to again.`);
    this.trouble = trouble;
  }
}
