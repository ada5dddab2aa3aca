// Builds a released commit from git's history, outside the checkout.
import { execFile, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { homedir } from 'node:os';
import { promisify } from 'node:util';
import { ROOT } from '../support/processes.js';
import { SAMPLES } from './records.js';

const CACHE = `${process.env.XDG_CACHE_HOME ?? `${homedir()}/.cache`}/framewire`;
const run = promisify(execFile);

const commitOf = (release) => readFileSync(`${SAMPLES}/${release}/commit`, 'utf8').trim();

/** Why the release cannot be built, or undefined. */
export function lackingHistory(release) {
  const found = spawnSync('git', ['cat-file', '-e', commitOf(release)], { cwd: ROOT }).status === 0;
  return found ? undefined : `needs a clone that has commit ${commitOf(release)}: git fetch --unshallow`;
}

function linkModules(folder) {
  rmSync(`${folder}/node_modules`, { force: true });
  symlinkSync(`${ROOT}node_modules`, `${folder}/node_modules`);
}

/** Resolves to the folder of the built package. It is built once, and borrows the checkout's node_modules. */
export async function buildRelease(release) {
  const commit = commitOf(release);
  const folder = `${CACHE}/release-${commit.slice(0, 12)}-${process.arch}`;
  if (!existsSync(folder)) {
    mkdirSync(CACHE, { recursive: true });
    // A build that is cut short must not pass for a whole one, so it gets its name last.
    const work = mkdtempSync(`${folder}-`);
    try {
      await run('git', ['archive', '-o', `${work}/source.tar`, commit], { cwd: ROOT });
      await run('tar', ['-xf', 'source.tar'], { cwd: work });
      linkModules(work);
      await run('npm', ['run', 'build'], { cwd: work });
      if (!existsSync(folder)) renameSync(work, folder);
    } finally {
      rmSync(work, { recursive: true, force: true });
    }
  }
  // The checkout that built it may be gone.
  if (!existsSync(`${folder}/node_modules`)) linkModules(folder);
  return folder;
}
