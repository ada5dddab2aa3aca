// A command line grows into a service: what --print-config prints, "run" runs.
import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { save } from '../daemon/support.js';
import { NO_FFMPEG, NO_SOFTWARE_CODECS, probe } from '../support/ffmpeg.js';
import { join, take } from '../support/frames.js';
import { framewire, scratch, startHost } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';

const SMALL = ['-r', '128x64', '-F', 50];

/** Starts `run` with the configuration that the words stand for. It is kept in another folder than they were given in. */
async function runPrinted(words, cwd) {
  const { code, stdout, log } = await framewire([...words, '--print-config'], { cwd }).done;
  expect([code, log]).toEqual([0, '']);
  return Object.assign(framewire(['run', save(stdout), '--socket-dir', scratch()]), { config: JSON.parse(stdout) });
}

test('of stream waits for its consumer, and ends after its frames', async () => {
  const folder = scratch();
  const daemon = await runPrinted(
    ['stream', 'out.sock', '-d', 'test:still', ...SMALL, '--wait-for', 1, '-f', 5],
    folder,
  );
  expect(daemon.config.nodes.socket).toMatchObject({ type: 'socket', path: `${folder}/out.sock`, waitFor: 1 });
  const client = await join(`${folder}/out.sock`, { mode: 'queue' });
  expect([await take(client, 5), await client.next()]).toEqual([[0, 1, 2, 3, 4], null]);
  expect((await daemon.done).code).toBe(0);
});

test('opens nothing, and refuses what the command would', async () => {
  const folder = scratch();
  const printed = await framewire(['record', 'a.mp4', '-d', '/dev/video99', '--print-config'], { cwd: folder }).done;
  expect([printed.code, existsSync(`${folder}/a.mp4`)]).toEqual([0, false]);
  expect((await framewire(['stream', '--wait-for', 9, '--max-consumers', 2, '--print-config']).done).code).toBe(2);
});

test('a deadline for a lost source ends a daemon', async () => {
  const camera = { type: 'source', device: '/dev/video99', lostTimeout: '100ms' };
  const config = save({ nodes: { camera, out: { type: 'socket', input: 'camera' } } });
  expect((await framewire(['run', config, '--socket-dir', scratch()]).done).code).toBe(3);
});

describeUnless(NO_SOFTWARE_CODECS ?? NO_FFMPEG, 'with codecs', () => {
  test("of record and snapshot take a host's stream, and end by themselves", async () => {
    const [folder, { socket }] = [scratch(), await startHost(['-d', 'test', ...SMALL])];
    const from = ['--ipc', socket, '--timeout', 0];
    const daemons = [
      await runPrinted(['record', 'a.mp4', ...from, '-f', 7], folder),
      await runPrinted(['snapshot', 'a.png', ...from], folder),
    ];
    for (const daemon of daemons) expect((await daemon.done).code, daemon.log).toBe(0);
    expect([probe(`${folder}/a.mp4`, { uneven: true }).frames, existsSync(`${folder}/a.png`)]).toEqual([7, true]);
  });
});
