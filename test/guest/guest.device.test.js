import { existsSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { test } from 'vitest';
import { describeUnless, lacking } from '../support/tools.js';
import { boot, debianRoot, kernelImage, VITEST } from './boot.js';

const KERNEL =
  'needs its kernel: apt-get install linux-source-6.12 flex bison bc libelf-dev && test/guest/build-kernel.sh';
const reason =
  (process.arch === 'x64' ? undefined : 'needs an x86-64 machine') ??
  lacking('qemu-system-x86_64', 'v4l2-ctl', 'systemd-analyze', 'udevadm') ??
  (kernelImage() ? undefined : KERNEL) ??
  (existsSync(`${debianRoot()}/usr/bin/weston`) ? undefined : "needs Debian 13's programs: test/guest/debian-13.sh");

// Each CPU of a guest gets a core. One that has to wait for a core holds up the others, which spin.
const cpus = availableParallelism() >= 4 ? 2 : 1;

describeUnless(reason, 'the QEMU guest', () => {
  test.concurrent.for([
    ['passes the first share of the suites, with a multi-planar codec', 'first', true],
    ['passes the second, with a single-planar codec', 'second', false],
    ['passes the suites of a media-controller camera', 'vimc', true],
  ])('%s', { timeout: 60 * 60_000 }, async ([, share, multiplanarCodec], { signal, expect }) => {
    const command = `FRAMEWIRE_GUEST_FILES=${share} ${VITEST} --reporter json --outputFile.json /run/out/result`;
    const { success, numTotalTests, numPassedTests } = JSON.parse(
      await boot(command, { signal, multiplanarCodec, cpus, vimc: share === 'vimc' }),
    );
    expect(numTotalTests).toBeGreaterThan(0);
    expect({ success, passed: numPassedTests }).toEqual({ success: true, passed: numTotalTests });
  });

  test.concurrent(
    'runs the service under systemd, with a camera and a heap',
    { timeout: 20 * 60_000 },
    async ({ signal, expect }) => {
      const lines = (await boot('bash test/guest/systemd.sh', { signal, cpus })).trim().split('\n');
      const seen = Object.assign({}, ...lines.map((line) => JSON.parse(line)));
      expect(seen).toMatchObject({
        group: 'video',
        before: 'inactive',
        after: 'active',
        user: 'framewire',
        opened: 'neutron0',
        received: { frames_processed: 3, width: 640, height: 360, memory: 'dmabuf' },
        stranger: 5,
        watcherControls: 5,
        badReload: 1,
        goodReload: 0,
        samePid: true,
        reloaded: { height: 480 },
        result: 'success',
        socketStays: true,
      });
      expect(seen.sandbox.checks.filter(({ subject }) => subject === 'service')).toMatchObject([
        { check: '/dev/neutron0', result: 'pass' },
      ]);
      expect(seen.status.nodes[0]).toMatchObject({ state: 'running', memory: expect.stringMatching(/^heap/) });
    },
  );
});
