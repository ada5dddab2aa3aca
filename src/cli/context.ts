// What every command runs inside: the global flags, the log, signals and the exit code.
import type { Command } from 'commander';
import { asError, type ErrorCode, FramewireError } from '../base/errors.js';
import { growHeapIfThrashing } from './heap.js';
import type { GlobalFlags, Terminal } from './terminal.js';

export const EXIT = { general: 1, arguments: 2, source: 3, encoder: 4, socket: 5, timeout: 6 } as const;

const EXIT_CODES: Partial<Record<ErrorCode, number>> = {
  INVALID_ARGUMENT: EXIT.arguments,
  FORMAT_UNSUPPORTED: EXIT.arguments,
  CONTROL_INVALID: EXIT.arguments,
  CONFIG_INVALID: EXIT.arguments,
  BUDGET_TOO_SMALL: EXIT.arguments,
  SOURCE_NOT_FOUND: EXIT.source,
  SOURCE_LOST: EXIT.source,
  DEVICE_BUSY: EXIT.source,
  DEVICE_FORBIDDEN: EXIT.source,
  DEVICE_FAILED: EXIT.source,
  NOT_A_CAMERA: EXIT.source,
  NO_CODEC: EXIT.encoder,
  SOCKET_UNUSABLE: EXIT.socket,
  NETWORK_UNUSABLE: EXIT.socket,
  SOCKET_IN_USE: EXIT.socket,
  NO_HOST: EXIT.socket,
  ACCESS_DENIED: EXIT.socket,
  REFUSED: EXIT.socket,
  PROTOCOL_ERROR: EXIT.socket,
  DISCONNECTED: EXIT.socket,
  TIMEOUT: EXIT.timeout,
};

/** How long a command has to wind down after a signal. */
const GRACE_MS = 1500;
const SIGNALS = ['SIGINT', 'SIGTERM'] as const;

export interface Context extends GlobalFlags {
  readonly terminal: Terminal;
  /** Aborts on SIGINT and SIGTERM. */
  readonly signal: AbortSignal;
}

/** The first signal asks for an orderly end. A second one, or a device that hangs, gets the signal's usual effect. */
function trapSignals(grace: number): AbortSignal {
  const controller = new AbortController();
  const onSignal = (signal: NodeJS.Signals): void => {
    for (const name of SIGNALS) process.off(name, onSignal);
    setTimeout(() => process.kill(process.pid, signal), grace).unref();
    controller.abort();
  };
  for (const name of SIGNALS) process.on(name, onSignal);
  return controller.signal;
}

/** A signal is the usual end of a stream. It is a failure only of a command that has a result to `finish`. */
export async function runCommand(
  command: Command,
  body: (context: Context) => Promise<void>,
  { finish = false, grace = GRACE_MS } = {},
): Promise<void> {
  const { json, verbose, quiet } = command.optsWithGlobals<GlobalFlags>();
  const signal = trapSignals(grace);
  if (!finish) growHeapIfThrashing();
  // Loaded here, so that --help does without the log.
  const terminal = new (await import('./terminal.js')).Terminal({ verbose, quiet }, finish);
  try {
    await body({ json, verbose, quiet, terminal, signal });
  } catch (thrown) {
    const interrupted = signal.aborted && thrown === signal.reason;
    if (interrupted && !finish) return;
    const error = interrupted
      ? new FramewireError('OUTPUT_FAILED', 'Interrupted, so nothing was written.')
      : asError(thrown);
    const code = error instanceof FramewireError ? error.code : undefined;
    terminal.log.error(error.message, { code, stack: verbose || !code ? error.stack : undefined });
    process.exitCode = (code && EXIT_CODES[code]) ?? EXIT.general;
  } finally {
    // Output that nobody reads would keep the process alive.
    if (signal.aborted) setImmediate(() => process.exit());
  }
}
