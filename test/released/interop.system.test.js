// Each release and today's code work together, whichever of them is the host.
import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { ROOT, scratch } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { buildRelease, lackingHistory } from './checkout.js';
import { linesOf, READERS } from './peers/readers.js';
import { command, jsonOf, PATTERN, running, succeeded } from './product.js';
import { releases } from './records.js';

const BUILD_MS = 900_000;

/** Noise, as 40x16 NV12. There are more frames than a reader may hold, so its releases have to work too. */
const FRAMES = Array.from({ length: 16 }, (_, index) =>
  createHash('shake128', { outputLength: 960 }).update(`${index}`).digest(),
);

async function expectRightPixels(root, read) {
  const folder = scratch();
  writeFileSync(`${folder}/frames`, Buffer.concat(FRAMES));
  const source = ['-d', 'frames', '-r', '40x16', '--format', 'NV12', '--stride-align', 64];
  const host = command(['stream', 'host.sock', ...source, '--wait-for', 1], { root, folder });
  const lines = await linesOf(read(`${folder}/host.sock`));
  expect(lines).toEqual(FRAMES.map((pixels, index) => `${index} 40x16 NV12 ${pixels.toString('hex')}`));
  await succeeded(host);
}

for (const release of releases()) {
  describeUnless(lackingHistory(release), release, () => {
    const roots = { today: ROOT };
    beforeAll(async () => void (roots.released = await buildRelease(release)), BUILD_MS);

    for (const [client, host] of [
      ['released', 'today'],
      ['today', 'released'],
    ]) {
      test.for(Object.keys(READERS))(
        `the %s client (${client}) gets right pixels from the host (${host})`,
        async (language) => {
          await expectRightPixels(roots[host], await READERS[language](roots[client]));
        },
      );

      test(`status and ctl (${client}) reach the host (${host})`, async () => {
        const folder = scratch();
        const daemon = command(['stream', ...PATTERN], { root: roots[host], folder });
        await running(daemon, `${folder}/framewire/default.sock`);
        const options = { root: roots[client], folder };
        expect(await jsonOf(['status', '-t', 0], options)).toMatchObject({
          pid: daemon.pid,
          description: { width: 64 },
        });
        const refused = await command(['ctl', 'keyframe', '--node', 'absent', '-t', 0], options).done;
        expect([refused.code, refused.log]).toEqual([2, expect.stringContaining('absent')]);
      });
    }

    test("a C program built with the released header runs on today's library", async () => {
      await expectRightPixels(ROOT, await READERS.C(roots.released, ROOT));
    });
  });
}
