// Makes a fresh clone ready to run: installs the locked dependencies if they are missing or old, then builds.
import { spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const root = new URL('..', import.meta.url);

/** @param {string} name @returns {number} */
function modified(name) {
  return statSync(new URL(name, root), { throwIfNoEntry: false })?.mtimeMs ?? 0;
}

/** @param {string[]} args */
function npm(...args) {
  const { status } = spawnSync('npm', args, { cwd: fileURLToPath(root), stdio: ['ignore', 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

if (modified('node_modules/.package-lock.json') < modified('package-lock.json')) {
  npm('ci', '--ignore-scripts', '--include=dev');
}
npm('run', '--silent', 'build');
