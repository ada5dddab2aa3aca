// Standard error: the log, and the progress line that shares a terminal with it. Neither ever waits for its reader.
import { createRequire } from 'node:module';
import type * as Pino from 'pino';
import { redact } from '../base/secrets.js';
import { plural } from '../base/text.js';
import { NonBlockingWriter } from './non-blocking-writer.js';

const CLEAR_LINE = '\r\x1b[K';
const PROGRESS_MS = 1000;
const COLOURS: Partial<Record<Level, string>> = { warn: '33', error: '31' };

type Level = 'debug' | 'info' | 'warn' | 'error';
type Details = { code?: string; stack?: string };

export interface GlobalFlags {
  json?: boolean;
  verbose?: boolean;
  quiet?: boolean;
}

export class Terminal {
  /** On a terminal it writes sentences, and elsewhere a line of JSON for each. */
  readonly log: Readonly<Record<Level, (message: string, details?: Details) => void>>;
  readonly #live: boolean;
  readonly #outlets = new Map<NodeJS.WriteStream, NonBlockingWriter>();
  #progress = '';

  /**
   * Loading the logger is a fifth of a `brief` command's time, so such a command does that only if it logs. Any other
   * does it now, as its first line may come when the process can open no more files.
   */
  constructor({ verbose, quiet }: GlobalFlags, brief = false) {
    this.#live = process.stderr.isTTY && !quiet && process.env['TERM'] !== 'dumb';
    const open = (): Pino.Logger =>
      (createRequire(import.meta.url)('pino') as typeof Pino).pino(
        {
          level: quiet ? 'error' : verbose ? 'debug' : 'info',
          base: undefined,
          formatters: { level: (level) => ({ level }) },
        },
        { write: (line) => this.printOrDrop(process.stderr.isTTY ? asSentence(line) : line.trimEnd(), process.stderr) },
      );
    let logger = brief ? undefined : open();
    const at =
      (level: Level) =>
      (message: string, { code, stack }: Details = {}): void =>
        (logger ??= open())[level]({ code, stack: stack && redact(stack) }, '%s', redact(message));
    this.log = { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
  }

  /** Shows a line that is redrawn in place, on a terminal only. Returns the function that takes it away. */
  showProgress(text: () => string): () => void {
    if (!this.#live) return () => undefined;
    const outlet = this.#outletFor(process.stderr);
    const draw = (line: string): void => {
      // A line that wraps cannot be drawn over.
      this.#progress = line.slice(0, (process.stderr.columns || 80) - 1);
      outlet.write(CLEAR_LINE + this.#progress);
    };
    const timer = setInterval(() => outlet.waiting === 0 && draw(text()), PROGRESS_MS).unref();
    return () => {
      clearInterval(timer);
      draw('');
    };
  }

  /** Prints a result, however long its reader takes. */
  print(text: string, stream: NodeJS.WriteStream = process.stdout): void {
    this.#clearProgress();
    stream.write(`${text}\n`);
  }

  /** Prints a line while frames flow. If its reader is far behind, the line is dropped and counted. */
  printOrDrop(text: string, stream: NodeJS.WriteStream): void {
    this.#clearProgress();
    this.#outletFor(stream).write(`${text}\n`);
  }

  #clearProgress(): void {
    if (this.#progress) this.#outletFor(process.stderr).write(CLEAR_LINE);
    this.#progress = '';
  }

  #outletFor(stream: NodeJS.WriteStream): NonBlockingWriter {
    const what = stream === process.stderr ? 'the log' : 'the output';
    const outlet =
      this.#outlets.get(stream) ??
      new NonBlockingWriter(stream, (dropped) =>
        this.log.warn(`Dropped ${plural(dropped, 'line')} of ${what}, as nothing was reading it.`),
      );
    this.#outlets.set(stream, outlet);
    return outlet;
  }
}

/** A line of the log as a terminal shows it. */
function asSentence(line: string): string {
  const { level, msg, stack } = JSON.parse(line) as Details & { level: Level; msg: string };
  const colour = process.stderr.hasColors() ? COLOURS[level] : undefined;
  const label = level === 'info' ? '' : `${level === 'warn' ? 'warning' : level}: `;
  return (colour ? `\x1b[${colour}m${label}\x1b[0m` : label) + (stack ?? msg);
}
