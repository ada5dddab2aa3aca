// Neither the terminal nor the log can block a host or fill its memory.
import { spawn } from 'node:child_process';
import { fetchStatus } from 'framewire';
import { expect, onTestFinished, test } from 'vitest';
import { custom } from '../daemon/nodes.js';
import { CAMERA, save, socket } from '../daemon/support.js';
import { join, take } from '../support/frames.js';
import { eventually, MAIN, scratch } from '../support/processes.js';

/** The arguments for a daemon that logs 20 KB for each frame. */
function talker() {
  const directory = scratch();
  save(
    "export default { takes: 'raw', open: ({ log }) => ({ frame: () => log.info('x'.repeat(20000)) }) };",
    directory,
    'talk.mjs',
  );
  const file = save(
    { nodes: { camera: CAMERA, out: socket('camera'), talk: custom('talk.mjs', 'camera') } },
    directory,
  );
  return { path: `${directory}/camera.sock`, args: [MAIN, 'run', file, '--socket-dir', directory] };
}

async function expectReportOf(stream) {
  let text = '';
  stream.setEncoding('utf8').on('data', (more) => (text += more));
  await eventually(() => expect(text).toMatch(/Dropped \d+ lines of the log, as nothing was reading it/));
  // Of the two megabytes that were logged meanwhile.
  expect(text.indexOf('Dropped')).toBeLessThan(1_000_000);
}

test('a pipe that nobody reads gets a bounded backlog, and later the count of what was dropped', async () => {
  const { path, args } = talker();
  const daemon = spawn(process.execPath, args, { stdio: ['ignore', 'ignore', 'pipe'] });
  onTestFinished(() => daemon.kill('SIGKILL'));
  await take(await join(path), 100);
  await expectReportOf(daemon.stderr);
});

test('Ctrl-S stops only the display', async () => {
  const { path, args } = talker();
  const command = `exec ${[process.execPath, ...args].map((word) => `'${word}'`).join(' ')}`;
  const terminal = spawn('script', ['-qefc', command, '/dev/null']);
  onTestFinished(() => terminal.kill('SIGKILL'));
  const client = await join(path);
  // The daemon is in a session of its own, and outlives `script`.
  const { pid } = await fetchStatus(path, { timeout: Infinity });
  onTestFinished(() => process.kill(pid, 'SIGKILL'));
  terminal.stdin.write('\x13');
  await take(client, 100);
  terminal.stdin.write('\x11');
  await expectReportOf(terminal.stdout);
});
