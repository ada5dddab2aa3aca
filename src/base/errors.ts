import { constants } from 'node:os';
import { getSystemErrorMap } from 'node:util';

/** What went wrong, for programs. `docs/library.md` explains each. Later releases may add codes. */
export type ErrorCode =
  | 'INVALID_ARGUMENT'
  | 'ADDON_MISSING'
  | 'CLOSED'
  | 'TIMEOUT'
  | 'SOURCE_NOT_FOUND'
  | 'SOURCE_LOST'
  | 'DEVICE_BUSY'
  | 'DEVICE_FORBIDDEN'
  | 'DEVICE_FAILED'
  | 'NOT_A_CAMERA'
  | 'FORMAT_UNSUPPORTED'
  | 'CONTROL_INVALID'
  | 'NO_CODEC'
  | 'CODEC_FAILED'
  | 'NO_CONVERTER'
  | 'DEPENDENCY_MISSING'
  | 'CONFIG_INVALID'
  | 'MODEL_INVALID'
  | 'NETWORK_UNUSABLE'
  | 'FILE_INVALID'
  | 'OUTPUT_FAILED'
  | 'MEMORY_UNAVAILABLE'
  | 'BUDGET_TOO_SMALL'
  | 'SOCKET_UNUSABLE'
  | 'SOCKET_IN_USE'
  | 'NO_HOST'
  | 'ACCESS_DENIED'
  | 'REFUSED'
  | 'PROTOCOL_ERROR'
  | 'DISCONNECTED'
  | 'FRAME_RELEASED'
  | 'FRAME_REVOKED'
  | 'FRAME_READ_ONLY'
  | 'FRAME_UNREADABLE';

/** Every error that Framewire raises on purpose. The message says what failed, why, and what to do. */
export class FramewireError extends Error {
  override readonly name = 'FramewireError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** Error numbers as the addon's hot calls return them: negative. */
export const EAGAIN = -constants.errno.EAGAIN;
export const EMFILE = -constants.errno.EMFILE;
export const EMSGSIZE = -constants.errno.EMSGSIZE;
export const EPIPE = -constants.errno.EPIPE;
export const ECONNRESET = -constants.errno.ECONNRESET;

export function invalid(message: string): FramewireError {
  return new FramewireError('INVALID_ARGUMENT', message);
}

/** The `code` of a system error (`ENOENT`) or of one of ours. */
export function codeOf(error: unknown): string | undefined {
  if (!(error instanceof Error) || !('code' in error) || typeof error.code !== 'string') return undefined;
  if (!error.code.startsWith('Unknown') || !('errno' in error)) return error.code;
  // libuv has no name for some that V4L2 uses, such as ENOLINK.
  return Object.entries(constants.errno).find(([, number]) => -number === error.errno)?.[0];
}

/** A short cause to put inside a sentence, such as `permission denied (EACCES)`. Takes a negative errno too. */
export function causeOf(error: unknown): string {
  // A connection to a name with several addresses fails with one of these, which has no message.
  if (error instanceof AggregateError && !error.message) return causeOf(error.errors[0]);
  const errno = error instanceof Error && 'errno' in error ? error.errno : error;
  const known = typeof errno === 'number' ? getSystemErrorMap().get(errno) : undefined;
  if (!known) return error instanceof Error ? error.message : String(error);
  const call = isSystemError(error) ? String(error.syscall) : '';
  return `${/^[A-Z]/.test(call) ? `${call}: ` : ''}${known[1]} (${known[0]})`;
}

export function asError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown));
}

/** Swallows the given system errors in a `.catch`, and passes on all others. */
export function tolerate(...codes: string[]): (error: unknown) => undefined {
  return (error) => {
    if (!codes.includes(codeOf(error) ?? '')) throw error;
    return undefined;
  };
}

/** For a value that the code around it guarantees. */
export function assertDefined<T>(value: T | undefined): T {
  if (value === undefined) throw new Error('Framewire lost track of its own state. Please report this as a bug.');
  return value;
}

/** Whether it comes from a failed system call. */
export function isSystemError(error: unknown): error is Error & { syscall: unknown } {
  return error instanceof Error && 'syscall' in error;
}

/** For a peer's message. `what` completes the sentence "It sent …", which the caller adds. */
export function malformed(what: string): FramewireError {
  return new FramewireError('PROTOCOL_ERROR', what);
}
