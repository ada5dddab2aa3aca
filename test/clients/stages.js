// What a stage must do, in C as in Python, with the TypeScript library before it and after it.
import { once } from 'node:events';
import { fstatSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { fetchStatus } from 'framewire';
import { expect, onTestFinished, test } from 'vitest';
import { expectIntact, join, packed, publisher, take } from '../support/frames.js';
import { eventually, ROOT, socketPath, start } from '../support/processes.js';
import { PYTHON } from '../support/tools.js';
import { cProgram, PYTHON_ENV } from './driver.js';

const VIEW = [0, 0.5, 0.25, -1, 0, 1];
const LENS = { model: 'pinhole', fx: 50, fy: 60, cx: 31.5, cy: 19.5, distortion: [0.1, 0, 0, 0, 0] };

/** The commands of stage.c and of stage.py, on one of the Makefile's builds of the library. */
export const stagesOf = (cKind) => [
  ['C', [cProgram(cKind, 'stage')]],
  ['Python', [PYTHON, `${ROOT}test/clients/drivers/stage.py`]],
];

/** `memory` is the option of the stage's host, and `kind` what its frames must then be. */
export function stageConformance([program, ...args], { memory, kind }) {
  async function chain(picture = {}, mode = 'queue') {
    const source = await publisher({ memory, ...picture });
    const out = socketPath();
    const env = { ...PYTHON_ENV, FRAMEWIRE_LIBRARY: cProgram('plain', 'libframewire.so.1'), MEMORY: memory };
    const stage = start(program, [...args, out, source.socket, mode], { env });
    const lines = createInterface(stage.process.stdout)[Symbol.asyncIterator]();
    const client = await join(out, { mode: 'queue' });
    // The stage waits for two consumers before it connects to its own source.
    expect([(await fetchStatus(out, { timeout: Infinity })).consumers.length, source.host.consumers]).toEqual([1, 0]);
    const joined = once(source.host, 'join');
    (await join(out)).decline();
    await joined;
    const read = async () => (await lines.next()).value ?? expect.unreachable(stage.stderr);
    const tell = (line) => (stage.process.stdin.write(`${line}\n`), read());
    const finish = async () => {
      stage.process.stdin.end();
      expect(await stage.done).toMatchObject({ code: 0, stderr: '' });
    };
    /** Publishes a frame, and resolves to its sequence, its lost count and its view as the stage read them. */
    const step = async (line, facts) => (await source.publish(1, facts), JSON.parse(await tell(line)));
    onTestFinished(() => client.close());
    return { ...source, out, client, read, tell, step, finish };
  }

  test('it passes each loss on once, also those of a frame that it leaves out', async () => {
    const { client, step, finish } = await chain();
    const read = [];
    for (const [line, lost] of [
      ['copy', 0],
      ['copy', 3],
      ['leave', 2],
      ['copy', 1],
      ['twice', 5],
      ['copy', 0],
    ])
      read.push((await step(line, { lost }))[1]);
    expect(read).toEqual([0, 3, 2, 1, 5, 0]);
    expect(await take(client, 6, ({ lost }) => lost)).toEqual([0, 3, 3, 5, 0, 0]);
    await finish();
  });

  test.for([
    ['queue', 'are lost'],
    ['latest', 'are left out on purpose'],
  ])('in %s mode the frames that it skips %s', async ([mode]) => {
    const { client, publish, step, tell, finish } = await chain({}, mode);
    await step('copy');
    await publish(5);
    await publish(1, { lost: 10 });
    const read = [];
    while (read.at(-1)?.[0] !== 6) read.push(JSON.parse(await tell('copy')));
    const total = (counts) => counts.reduce((sum, count) => sum + count, 0);
    const skipped = 6 - read.length;
    expect([skipped >= 4, total(read.map(([, lost]) => lost))]).toEqual([true, 10 + skipped]);
    expect(total(await take(client, 1 + read.length, ({ lost }) => lost))).toBe(10 + (mode === 'queue' ? skipped : 0));
    await finish();
  });

  test('a frame that it finds revoked is lost', async () => {
    const { client, pool, publish, step, tell, finish } = await chain({ budget: 2 * 4096 });
    await step('copy');
    await publish();
    expect(await tell('hold')).toBe('holding');
    // The second of these is the buffer that the stage holds.
    const frames = [await pool.acquire(), await pool.acquire()];
    for (const frame of frames) frame.release();
    await tell('');
    await step('copy');
    expect(await take(client, 2, ({ lost }) => lost)).toEqual([0, 1]);
    await finish();
  });

  test('its frames have the view and the calibration, through a crop and changes of format', async () => {
    const { out, client, step, finish } = await chain({ view: VIEW, calibration: LENS, undistorted: true });
    const described = async (line) => {
      expect((await step(line))[2]).toEqual(VIEW);
      return client.next();
    };
    const same = await described('copy');
    expect(same.description).toMatchObject({ view: VIEW, calibration: LENS, undistorted: true });
    expect((await fetchStatus(out, { timeout: Infinity })).description).toEqual(same.description);

    const expected = {
      crop: { view: [0, 0.25, 0.375, -0.5, 0, 0.75], calibration: { fx: 100, fy: 120, cx: 31.5, cy: 15.5 } },
      'as R3PF 32 24': { format: 'R3PF', memory: kind, view: VIEW, calibration: { fx: 25, fy: 30, cx: 15.5, cy: 9.5 } },
      'as NV12 30 30': { format: 'NV12', memory: kind, view: VIEW, planes: [{ stride: 64 }, { stride: 64 }] },
    };
    for (const [line, description] of Object.entries(expected)) {
      const frame = await described(line);
      expect(frame.description).toMatchObject(description);
      expect(frame.description.calibration === undefined).toBe(!description.calibration);
      expect(new Set(packed(frame))).toEqual(new Set([7]));
      frame.release();
    }
    // A frame of the first format outlasts its pool, whose memory goes once it is released.
    expect(new Set(packed(same))).toEqual(new Set([7]));
    same.release();
    await eventually(async () => expect((await fetchStatus(out)).details.nodes[0].buffers).toBe(1));
    await finish();
  });

  test("its results have a detector's envelope, and the size and the view of their picture", async () => {
    const { client, step, finish } = await chain({ view: VIEW, fps: 5 });
    await step('results', { source: 'door', sourceSequence: 77, timestamp: 2n ** 60n + 1n });
    const frame = await client.next();
    const rate = { numerator: 5, denominator: 1 };
    expect(frame).toMatchObject({ source: 'door', description: { width: 64, height: 48, view: VIEW, rate } });
    expect(frame.json()).toEqual({
      sequence: 0,
      source_sequence: 77,
      timestamp: '1152921504606846977',
      width: 64,
      height: 48,
      detections: [{ name: 'é', xmin: 0.25 }],
    });
    await finish();
  });

  test("the envelope's keys take the place of the program's, and each comes once", async () => {
    const { client, step, finish } = await chain();
    await step('{"width":5,"own":{"width":[1,"\\",}"]},"sequence":9}', { sourceSequence: 7, timestamp: 8n });
    const frame = await client.next();
    const envelope = { sequence: 0, source_sequence: 7, timestamp: '8', width: 64, height: 48, detections: [] };
    const expected = { ...envelope, own: { width: [1, '",}'] } };
    expect([frame.json(), frame.planes[0].size]).toEqual([expected, JSON.stringify(expected).length]);
    await finish();
  });

  test('an imported buffer is shared as it is, and comes back only once it is released', async () => {
    const { out, client, pool, publish, read, tell, finish } = await chain({ format: 'NV12', strideAlignment: 128 });
    await publish();
    expect(await tell('import')).toBe('TIMEOUT');
    const frame = await client.next();
    expect(frame.description).toEqual(pool.description);
    expectIntact(frame);
    const { ino } = fstatSync(frame.planes[0].fd);
    frame.release();
    await read();
    await eventually(async () => expect((await fetchStatus(out)).details.nodes[0].buffers).toBe(0));
    // The pool gives out the buffer that came back last.
    await finish();
    const own = await pool.acquire();
    expect(fstatSync(own.planes[0].fd).ino).toBe(ino);
    own.release();
  });
}
