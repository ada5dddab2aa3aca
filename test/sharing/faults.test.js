// What consumers and hosts do to each other in the field, with real processes. A witness checks every frame throughout.
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { fetchStatus } from 'framewire';
import { describe, expect, test } from 'vitest';
import { digest, expectPattern, join, take, witness } from '../support/frames.js';
import { liveDmaBufs, vivid } from '../support/guest.js';
import {
  descriptorCount,
  eventually,
  framewire,
  HOLDER,
  script,
  start,
  startHolder,
  startHost,
} from '../support/processes.js';
import { IN_GUEST } from '../support/tools.js';

/** vivid's pixels carry no number that a test can read, but they must stand still while they are held. */
const expectSteady = (frame) => expect(digest(frame)).toBe(digest(frame));

/**
 * In the guest the buffers are a driver's. The leases and model suites cover a heap's there, and device/memory covers
 * holders on both of the capture APIs. The rate is low because a driver has only 64 buffers, and an emulated witness
 * that fell that far behind would have a holder's frame revoked.
 */
const SOURCE = IN_GUEST
  ? { name: 'vivid', args: ['-d', vivid(1), '-F', 5], check: expectSteady }
  : { name: 'the test pattern', args: ['-d', 'test', '-F', 100], check: expectPattern };

const sourceStatus = async (socket) => (await fetchStatus(socket, { timeout: Infinity })).details.nodes[0];
const kilobytes = (pid, key) => Number(new RegExp(`${key}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`))[1]);

/** In a shell, since each spawn from this process would block it, and so the witness. It prints how each one ended. */
const KILL_40_HOLDERS = `
  for round in {1..40}; do
    coproc exec "$0" "$1" 2
    holder=$COPROC_PID
    until [[ $line == full* ]]; do read -r line <&"\${COPROC[0]}" || exit 1; done
    line=
    kill -KILL $holder
    wait $holder
    echo $?
  done`;

/** Takes a frame, opens a guard, and blocks on its standard input without calling the library. */
const SLEEPER = `
  import { createHash } from 'node:crypto';
  import { readFileSync } from 'node:fs';
  import { connect } from 'framewire';
  const client = await connect(process.argv[1], { timeout: Infinity });
  const pixels = (await client.next()).read();
  const hash = () => createHash('md5').update(pixels.planes[0]).digest('hex');
  const before = hash();
  console.log('holding');
  readFileSync(0);
  const same = before === hash();
  try { pixels.end(); console.log(same ? 'intact' : 'changed silently'); } catch (error) { console.log(error.code); }
  client.close();
`;

describe(`sharing ${SOURCE.name}`, () => {
  const { args, check } = SOURCE;
  const share = (more = [], options) => startHost([...args, '-r', '320x180', ...more], options);

  test('the witness loses nothing to consumers that hold or are stopped, and status names them', async () => {
    const { socket } = await share();
    const healthy = await witness(socket, check);
    const holders = [];
    for (const hold of [2, 3, 2, 4]) holders.push(await startHolder(socket, hold));
    holders[2].signal('SIGSTOP');
    await healthy.sees(40);

    const { consumers } = (await framewire(['status', socket, '--json', '-t', 0]).done).json;
    const holding = consumers.filter(({ name }) => name === 'holder');
    expect(holding.map(({ pid, held }) => [pid, held.length])).toEqual(holders.map((h, i) => [h.pid, [2, 3, 2, 4][i]]));
    expect(new Set(holding.flatMap(({ held }) => held.map((lease) => lease.sequence))).size).toBe(11);
    for (const { skipped, revoked } of holding) expect([skipped > 30, revoked]).toEqual([true, 0]);
    const { stdout } = await framewire(['status', socket, '-t', 0]).done;
    expect(stdout).toMatch(new RegExp(`^holder +${holders[3].pid} +latest +4 +\\d+ +0 +4 of 4 +frame \\d+`, 'm'));
    await healthy.finish();
  });

  test('a frame held for seconds without a call to the library keeps its bytes', async () => {
    const { socket } = await share();
    const healthy = await witness(socket, check);
    const sleeper = script(SLEEPER, [socket]);
    await sleeper.says(/holding/);
    await healthy.sees(3 * args.at(-1));
    sleeper.process.stdin.end();
    expect((await sleeper.done).stdout).toBe('holding\nintact\n');
    await healthy.finish();
  });

  test('a consumer that was stopped while the budget ran out is told at the end of its guard', async () => {
    const { socket } = await share(['--budget', '720K']);
    const sleeper = script(SLEEPER, [socket]);
    await sleeper.says(/holding/);
    sleeper.signal('SIGSTOP');
    // Each holds as few as the sleeper, whose frames are then the oldest of those that hold the most.
    for (let count = 0; count < 6; count++) await startHolder(socket, 2);
    await take(await join(socket), 10);
    sleeper.signal('SIGCONT');
    sleeper.process.stdin.end();
    expect((await sleeper.done).stdout).toBe('holding\nFRAME_REVOKED\n');
    expect((await sourceStatus(socket)).bytes).toBeLessThanOrEqual(720 * 1024);
  });

  test('a slow reader gets fresh frames in rising order, and its skips are counted', async () => {
    const { socket } = await share();
    const healthy = await witness(socket, check);
    const slow = await join(socket, { name: 'slow' });
    const sequences = [];
    for (let i = 0; i < 4; i++) {
      const { published } = await fetchStatus(socket, { timeout: Infinity });
      const frame = await slow.next();
      expect(frame.sequence).toBeGreaterThanOrEqual(published - 1);
      await healthy.sees(Math.ceil(args.at(-1) / 2));
      check(frame);
      sequences.push(frame.sequence);
      frame.release();
    }
    expect(sequences).toEqual([...new Set(sequences)].sort((a, b) => a - b));
    expect(slow.skipped).toBe(sequences[3] - sequences[0] - 3);
    const { consumers } = await fetchStatus(socket, { timeout: Infinity });
    expect(consumers.find(({ name }) => name === 'slow').skipped).toBeGreaterThanOrEqual(slow.skipped);
    await healthy.finish();
  });

  test('200 rounds of connect, hold the maximum and SIGKILL leave nothing behind', async () => {
    const { socket, pid } = await share();
    const { buffers } = await sourceStatus(socket);
    const healthy = await witness(socket, check);
    const measure = async () => {
      await eventually(async () => expect((await sourceStatus(socket)).buffers).toBeLessThanOrEqual(buffers));
      return { descriptors: descriptorCount(pid), shared: kilobytes(pid, 'RssShmem'), heap: kilobytes(pid, 'RssAnon') };
    };
    const before = await measure();
    const loops = Array.from({ length: 5 }, () => start('bash', ['-c', KILL_40_HOLDERS, HOLDER, socket]).done);
    for (const { stdout } of await Promise.all(loops)) expect(stdout).toBe('137\n'.repeat(40));
    await (await startHolder(socket, 32)).stop('SIGKILL');

    await eventually(async () => {
      const after = await measure();
      expect(after.descriptors).toBeLessThanOrEqual(before.descriptors);
      expect(after.shared).toBeLessThanOrEqual(before.shared + buffers * 88);
      // The JavaScript heap settles a little higher once the code has been compiled.
      expect(after.heap).toBeLessThan(before.heap + 16 * 1024);
      if (IN_GUEST) expect(liveDmaBufs().length).toBeLessThanOrEqual(buffers);
    });
    expect((await fetchStatus(socket)).consumers.map(({ name }) => name)).toEqual(['witness']);
    await healthy.finish();
  });

  test('a killed host is replaced on its stale socket, and a live one never is', async () => {
    const first = await share();
    const { socket } = first;
    const client = await join(socket);
    const held = await client.next();
    const before = digest(held);

    const rival = await framewire(['stream', socket, '-d', 'test', '-r', '64x32']).done;
    expect([rival.code, rival.log]).toEqual([5, expect.stringMatching(/already serving/)]);
    await take(client, 3, check);

    const gone = once(client, 'disconnect');
    await first.stop('SIGKILL');
    expect((await gone)[0]).toBe('crashed');
    expect(existsSync(socket)).toBe(true);
    const back = once(client, 'reconnect');
    const second = await share([], { socket });
    await back;
    await take(client, 10, check);
    expect(digest(held)).toBe(before);
    expect([(await second.stop()).code, existsSync(socket)]).toEqual([0, false]);
  });
});
