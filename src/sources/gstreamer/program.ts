// Finds framewire-gst, the program that runs a pipeline (clients/gstreamer/runner). A clone compiles it on first use.
import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readdir, stat } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { causeOf, FramewireError } from '../../base/errors.js';
import type { Reporter } from '../../base/reporter.js';
import { printable } from '../../base/text.js';

const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
const NAME = 'framewire-gst';
const PREBUILT = `${ROOT}prebuilds/gstreamer-linux-${process.arch}/${NAME}`;
const BUILD = `${ROOT}build/gstreamer`;
const BUILT = `${BUILD}/${NAME}`;
const SOURCES = ['clients/gstreamer', 'clients/c/src', 'clients/c/include', 'core'];

async function isUpToDate(): Promise<boolean> {
  if (!existsSync(BUILT)) return false;
  const { mtimeMs: built } = await stat(BUILT);
  for (const folder of SOURCES) {
    for (const name of await readdir(ROOT + folder, { recursive: true })) {
      if (/\.[ch]$/.test(name) && (await stat(`${ROOT}${folder}/${name}`)).mtimeMs > built) return false;
    }
  }
  return true;
}

/** The shell removes the folder, so that it goes even if the daemon ends first. */
const COMPILE = `trap 'rm -rf "$1"' EXIT; trap 'exit 1' HUP INT TERM
make -s -j"$2" -C "$3" BUILD="$1" "$1/${NAME}" && mv -f "$1/${NAME}" "$4"`;

/** Two daemons may compile at once, so each has a folder of its own, and the program is renamed into place. */
async function compile(): Promise<void> {
  await mkdir(BUILD, { recursive: true });
  const work = await mkdtemp(`${BUILD}/objects-`);
  const given = [work, String(availableParallelism()), `${ROOT}clients/gstreamer`, BUILT];
  await promisify(execFile)('/bin/sh', ['-c', COMPILE, 'sh', ...given]);
}

async function find(log: Reporter): Promise<string> {
  if (existsSync(PREBUILT)) return PREBUILT;
  if (await isUpToDate()) return BUILT;
  log.info('Compiling framewiresink, which is done once.');
  await compile().catch((cause: unknown) => {
    const printed = cause instanceof Error && 'stderr' in cause ? String(cause.stderr).split('\n')[0] : '';
    throw new FramewireError(
      'DEPENDENCY_MISSING',
      `framewiresink cannot be compiled: ${printable(printed ?? '') || causeOf(cause)}. It needs write access to ${BUILD}, and on Debian: apt-get install build-essential pkg-config libgstreamer-plugins-base1.0-dev. A bundle has it ready.`,
      { cause },
    );
  });
  return BUILT;
}

let finding: Promise<string> | undefined;

export function findProgram(log: Reporter): Promise<string> {
  finding ??= find(log).catch((error: unknown) => {
    finding = undefined;
    throw error;
  });
  return finding;
}
