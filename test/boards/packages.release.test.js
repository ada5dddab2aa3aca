// What goes onto a board: the tarball with its prebuilt addons, and the ARM bundles, which run under qemu-user.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { expectPattern, join, take } from '../support/frames.js';
import { ROOT, scratch, start, startHost } from '../support/processes.js';
import { describeUnless, lacking } from '../support/tools.js';

const SLOW = { timeout: 20 * 60_000 };
const CACHE = `${process.env.XDG_CACHE_HOME ?? `${homedir()}/.cache`}/framewire`;
const MACHINES = {
  arm64: { debian: 'arm64', qemu: 'qemu-aarch64', lacks: ['node-av'] },
  arm: { debian: 'armhf', qemu: 'qemu-arm', lacks: ['node-av', 'zeromq', 'node-datachannel'] },
};

async function run(program, args, options) {
  const child = await start(program, args, options).done;
  expect(child.code, child.stderr + child.stdout).toBe(0);
  return child;
}

describeUnless(
  lacking('aarch64-linux-gnu-g++', 'arm-linux-gnueabihf-g++', 'qemu-aarch64', 'qemu-arm', 'ffmpeg'),
  'packages',
  () => {
    test('the tarball has three addons for glibc 2.31, and installs globally with no compiler', SLOW, async () => {
      const folder = scratch();
      const { stderr } = await run('npm', ['pack', '--pack-destination', folder], { cwd: ROOT });
      const needs = [...stderr.matchAll(/The addon for (\w+) needs glibc 2\.(\d+)/g)].map(([, arch, minor]) => [
        arch,
        minor <= 31,
      ]);
      expect(needs).toEqual(['x64', 'arm64', 'arm'].map((arch) => [arch, true]));
      const tarball = `${folder}/${readdirSync(folder)[0]}`;
      await run('npm', ['install', '--global', '--prefix', folder, '--prefer-offline', tarball], {
        env: { CC: 'false', CXX: 'false' },
      });
      const installed = `${folder}/lib/node_modules/framewire`;
      expect(existsSync(`${installed}/build`)).toBe(false);
      for (const [, path] of readFileSync(`${installed}/README.md`, 'utf8').matchAll(/\]\((?!http)([^)#]+)/g))
        expect(existsSync(`${installed}/${path}`), path).toBe(true);

      const pipeline = ['stream', `${folder}/s`, '-d', 'gst:videotestsrc num-buffers=3', '--json'];
      expect((await run(`${folder}/bin/framewire`, pipeline)).json).toMatchObject({ frames_processed: 3 });

      // A node beside a configuration finds the package, which is nowhere near it.
      const site = scratch();
      writeFileSync(
        `${site}/node.mjs`,
        "import { defineNode } from 'framewire/graph';\nexport default defineNode({ takes: 'raw', open: () => ({ frame: ({ width }) => console.log(width) }) });",
      );
      const nodes = {
        camera: { type: 'source', device: 'test', resolution: '64x48', frames: 5 },
        own: { type: 'custom', input: 'camera', module: 'node.mjs' },
      };
      writeFileSync(`${site}/graph.json`, JSON.stringify({ control: { path: `${site}/control.sock` }, nodes }));
      expect((await run(`${folder}/bin/framewire`, ['run', `${site}/graph.json`])).stdout).toMatch(/^64\n/);

      // With the settings that the docs give.
      mkdirSync(`${site}/node_modules/@types`, { recursive: true });
      symlinkSync(installed, `${site}/node_modules/framewire`);
      symlinkSync(`${ROOT}node_modules/@types/node`, `${site}/node_modules/@types/node`);
      writeFileSync(
        `${site}/use.mts`,
        ['', '/graph', '/image', '/vision', '/markers']
          .map((name, at) => `export * as part${at} from 'framewire${name}';`)
          .join('\n'),
      );
      await run(
        `${ROOT}node_modules/.bin/tsc`,
        ['--strict', '--noEmit', '--module', 'nodenext', '--types', 'node', '--skipLibCheck', 'use.mts'],
        { cwd: site },
      );
    });

    test.for(Object.keys(MACHINES))('the %s bundle shares frames both ways, and conforms', SLOW, async (arch) => {
      const { debian, qemu, lacks } = MACHINES[arch];
      const root = `${CACHE}/trixie-${debian}`;
      const folder = scratch();
      const { stdout, stderr } = await run('npm', ['run', '--silent', 'bundle', '--', arch, '--out', folder], {
        cwd: ROOT,
      });
      execFileSync('tar', ['-xzf', stdout.trim(), '-C', folder]);
      const installed = `${folder}/usr/local/lib/node_modules/framewire`;
      const optional = ['koffi', 'node-av', 'zeromq', 'node-datachannel'];
      expect(optional.filter((name) => !existsSync(`${installed}/node_modules/${name}`))).toEqual(lacks);
      expect(stderr.includes('no ZeroMQ, WebRTC')).toBe(lacks.includes('zeromq'));
      expect(existsSync(`${installed}/../../systemd/system/framewire@.service`)).toBe(true);
      expect(readdirSync(`${installed}/prebuilds`, { recursive: true }).sort()).toEqual([
        `gstreamer-linux-${arch}`,
        `gstreamer-linux-${arch}/framewire-gst`,
        `gstreamer-linux-${arch}/libgstframewire.so`,
        `linux-${arch}.node`,
      ]);

      await run(`${ROOT}scripts/debian-root.sh`, [root, debian, 'nodejs', 'libyuv0']);
      const node = `${folder}/node`;
      writeFileSync(node, `#!/bin/sh\nexec ${qemu} -L '${root}' '${root}/usr/bin/node' "$@"\n`, {
        mode: 0o755,
      });
      const command = `${folder}/usr/local/bin/framewire`;
      const host = start(node, [command, 'stream', `${folder}/arm.sock`, '-d', 'test', '-r', '320x240']);
      await take(await join(`${folder}/arm.sock`), 5, expectPattern);
      await host.stop('SIGKILL');
      const own = await startHost(['-d', 'test', '-r', '320x240']);
      expect((await run(node, [command, 'receive', own.socket, '-f', 5, '-t', 0, '--json'])).json).toMatchObject({
        frames_processed: 5,
        width: 320,
      });
      await own.stop();

      // Vitest runs here, and starts its workers, which run the tests, with the ARM Node.
      for (const name of ['test', 'bench']) cpSync(`${ROOT}${name}`, `${installed}/${name}`, { recursive: true });
      symlinkSync(`${ROOT}node_modules`, `${dirname(installed)}/../../node_modules`);
      const settings = {
        pool: 'forks',
        testTimeout: 600_000,
        include: ['test/image/conformance.test.js', 'test/boards/on-arm.js'],
        server: { deps: { external: [] } },
      };
      writeFileSync(
        `${installed}/vitest.config.js`,
        `process.execPath = ${JSON.stringify(node)};\nconst test = ${JSON.stringify(settings)};\ntest.server.deps.external.push(/\\/dist\\//);\nexport default { test };`,
      );
      const suite = await run(process.execPath, [`${ROOT}node_modules/vitest/vitest.mjs`, 'run'], {
        cwd: installed,
        env: { CI: 'true', NO_COLOR: '1', FRAMEWIRE_ARCH: arch },
      });
      expect(suite.stdout).toMatch(/Test Files +2 passed/);
    });

    test.for([
      'image/kernels',
      'image/resize',
      'image/remap',
      'vision/motion',
      'markers/quads',
      'markers/pattern',
      'markers/rings',
    ])('GCC vectorises loops of %s for arm64', SLOW, async (name) => {
      const includes = [
        '-Inative',
        '-Inode_modules/node-addon-api',
        `-I${dirname(process.execPath)}/../include/node`,
        '-DNAPI_CPP_EXCEPTIONS',
      ];
      const { stderr } = await run(
        'aarch64-linux-gnu-g++',
        ['-std=gnu++20', '-O2', ...includes, '-fopt-info-vec-optimized', '-S', '-o', '/dev/null', `native/${name}.cc`],
        { cwd: ROOT },
      );
      expect(stderr).toMatch(new RegExp(`${name}.cc:.*vectorized using 16 byte vectors`));
    });
  },
);
