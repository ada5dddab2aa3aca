// Makes sure that there is an addon. Runs on install, and with --force as `framewire build`.
// A prebuilt one that loads will do. Otherwise it compiles one, if the sources are newer than what there is.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const addon = join(root, 'build/Release/framewire.node');
const prebuilt = join(root, `prebuilds/linux-${process.arch}.node`);

/** @returns {boolean} */
function isStale() {
  if (!existsSync(addon)) return spawnSync(process.execPath, ['-e', 'require(process.argv[1])', prebuilt]).status !== 0;
  /** @param {string} folder */
  const within = (folder) =>
    readdirSync(join(root, folder), { recursive: true, encoding: 'utf8' }).map((name) => join(folder, name));
  const sources = ['binding.gyp', ...within('native'), ...within('core')];
  return sources.some((name) => statSync(join(root, name)).mtimeMs > statSync(addon).mtimeMs);
}

if (process.argv.includes('--force') || isStale()) {
  const env = { ...process.env };
  // Node's own headers spare node-gyp a download, which a board on a closed network cannot make.
  const prefix = dirname(dirname(process.execPath));
  if (existsSync(join(prefix, 'include/node/node_api.h'))) env['npm_config_nodedir'] ??= prefix;
  // A Node that shares its libuv, as conda's does, has those headers beside its own.
  if (!existsSync(join(prefix, 'include/node/uv.h')) && existsSync(join(prefix, 'include/uv.h'))) {
    env['CPATH'] = [env['CPATH'], join(prefix, 'include')].filter(Boolean).join(':');
  }

  // node-gyp starts by deleting what it built before.
  const before = existsSync(addon) ? readFileSync(addon) : undefined;
  console.error('Compiling the Framewire addon');
  // npm carries node-gyp, and puts it on the path of the scripts that it runs.
  const { status } = spawnSync('npm', ['run', '--silent', 'build:gyp'], { cwd: root, env, stdio: ['ignore', 2, 2] });
  if (status !== 0) {
    if (before && !existsSync(addon)) {
      mkdirSync(dirname(addon), { recursive: true });
      writeFileSync(addon, before);
      // It stays older than the sources, so that the next build tries again.
      utimesSync(addon, 0, 0);
    }
    console.error(
      'The Framewire addon did not compile. It needs npm, a C++17 compiler, make and python3\n' +
        '(Debian and Ubuntu: apt-get install build-essential python3), and write access to ' +
        root,
    );
    process.exit(1);
  }
}
