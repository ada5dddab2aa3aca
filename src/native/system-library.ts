// Loads the system's shared libraries at run time, through the optional package koffi, so that building needs none of them.
import type Koffi from 'koffi';
import { asError, codeOf, FramewireError } from '../base/errors.js';

export type { Koffi };
export type SystemLibrary = ReturnType<typeof Koffi.load>;

/** A thread's usual stack. koffi's own is 128 KiB for an asynchronous call, in which an NPU's delegate compiles a model. */
const STACK_BYTES = 8 * 2 ** 20;

function withUsualStack(koffi: typeof Koffi): typeof Koffi {
  try {
    koffi.config({ sync_stack_size: STACK_BYTES, async_stack_size: STACK_BYTES });
  } catch {
    // koffi takes no settings once a library has been loaded, by an earlier call or by the program around this one.
  }
  return koffi;
}

/** `what` is the name that people know the library by. Fails with DEPENDENCY_MISSING, and the remedy. */
export async function loadKoffi(what: string): Promise<typeof Koffi> {
  try {
    return withUsualStack((await import('koffi')).default);
  } catch (cause) {
    const why =
      codeOf(cause) === 'ERR_MODULE_NOT_FOUND' ? 'is not installed' : `does not load (${asError(cause).message})`;
    const message = `${what} needs the optional package koffi, which ${why}. Run "npm install koffi".`;
    throw new FramewireError('DEPENDENCY_MISSING', message, { cause });
  }
}

/**
 * Loads the first of `files` that the dynamic linker finds. Otherwise it fails with DEPENDENCY_MISSING, and `remedy`
 * is the sentence that says how to install the library.
 */
export async function loadSystemLibrary(
  what: string,
  files: readonly string[],
  remedy: string,
): Promise<{ koffi: typeof Koffi; library: SystemLibrary }> {
  const koffi = await loadKoffi(what);
  let cause: unknown;
  for (const file of files) {
    try {
      return { koffi, library: koffi.load(file) };
    } catch (error) {
      cause ??= error;
    }
  }
  throw new FramewireError('DEPENDENCY_MISSING', `${what} is not installed. ${remedy}`, { cause });
}
