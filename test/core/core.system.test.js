// The sharing core and the C host under the sanitizers.
import { beforeAll, expect, test } from 'vitest';
import { ROOT, socketPath, start } from '../support/processes.js';
import { execFileSync } from 'node:child_process';

beforeAll(() => void execFileSync('make', ['-s', '-j2', '-C', `${ROOT}test/core`], { stdio: 'inherit' }), 600_000);

/** GCC 12's sanitizers cannot run with the wide address randomisation of newer kernels. */
async function expectToPass(program, ...args) {
  const { code, stdout, stderr } = await start('setarch', ['-R', `${ROOT}build/test/core/${program}`, ...args]).done;
  expect([code, stdout, stderr]).toEqual([0, 'passed\n', '']);
}

test.each(['thread', 'address'])(
  'sources, sockets, taps and holders at once are clean under the %s sanitizer',
  (kind) => expectToPass(`stress-${kind}`, socketPath(), 10_000),
);

test("damaged messages and frames do no harm, and a peer's cost only its own connection", () =>
  expectToPass('fuzz-address', 30_000));
