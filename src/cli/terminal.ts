// Standard error: the log, and the progress line that shares a terminal with it.
import { pino } from 'pino';

const CLEAR_LINE = '\r\x1b[K';
const PROGRESS_MS = 500;
const COLOURS: Partial<Record<string, string>> = { warn: '33', error: '31' };

export interface GlobalFlags {
  json?: boolean;
  verbose?: boolean;
  quiet?: boolean;
}

export class Terminal {
  readonly log: pino.Logger;
  readonly #live: boolean;
  #progress = '';

  constructor({ verbose, quiet }: GlobalFlags) {
    const { isTTY } = process.stderr;
    this.#live = isTTY && !quiet && process.env['TERM'] !== 'dumb';
    this.log = pino(
      {
        level: quiet ? 'error' : verbose ? 'debug' : 'info',
        base: undefined,
        formatters: { level: (level) => ({ level }) },
      },
      { write: (line) => (isTTY ? this.#writeReadably(line) : process.stderr.write(line)) },
    );
  }

  /** Shows a line that is redrawn in place, on a terminal only. Returns the function that takes it away. */
  showProgress(text: () => string): () => void {
    if (!this.#live) return () => undefined;
    const draw = (line: string): void => {
      // A line that wraps cannot be drawn over.
      this.#progress = line.slice(0, (process.stderr.columns || 80) - 1);
      process.stderr.write(CLEAR_LINE + this.#progress);
    };
    const timer = setInterval(() => draw(text()), PROGRESS_MS).unref();
    return () => {
      clearInterval(timer);
      draw('');
    };
  }

  /** Prints a result. */
  print(text: string, stream: NodeJS.WriteStream = process.stdout): void {
    if (this.#progress) process.stderr.write(CLEAR_LINE);
    stream.write(`${text}\n`);
  }

  #writeReadably(line: string): void {
    const { level, msg, stack } = JSON.parse(line) as { level: string; msg: string; stack?: string };
    const colour = process.stderr.hasColors() ? COLOURS[level] : undefined;
    const label = level === 'info' ? '' : `${level === 'warn' ? 'warning' : level}: `;
    this.print((colour ? `\x1b[${colour}m${label}\x1b[0m` : label) + (stack ?? msg), process.stderr);
  }
}
