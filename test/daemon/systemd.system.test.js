// The units, notification and activation, judged by systemd's own tools. The guest runs them under systemd itself.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { join, take } from '../support/frames.js';
import { MAIN, scratch, start } from '../support/processes.js';
import { describeUnless, lacking, lackingModules, PYTHON } from '../support/tools.js';
import { CAMERA, save, startDaemon } from './support.js';

const nodes = { camera: CAMERA, raw: { type: 'socket', input: 'camera' } };

describeUnless(lacking('systemd-analyze', 'systemd-socket-activate'), 'systemd', () => {
  function install() {
    const root = scratch();
    execFileSync('sh', ['systemd/install.sh'], { env: { ...process.env, DESTDIR: root } });
    return { root, units: `${root}/usr/local/lib/systemd/system` };
  }

  test('finds nothing wrong with the units, and rates the service at 3.0 or better', () => {
    const { units } = install();
    const analyze = (...args) => spawnSync('systemd-analyze', args, { encoding: 'utf8' });
    const { status, stdout, stderr } = analyze('verify', `${units}/framewire@a.service`, `${units}/framewire@a.socket`);
    expect([status, stdout + stderr]).toEqual([0, '']);
    const report = analyze('security', '--offline=true', `${units}/framewire@a.service`).stdout;
    expect(Number(/exposure level for .*: ([\d.]+)/.exec(report)[1])).toBeLessThanOrEqual(3);
  });

  test('makes the user', () => {
    const { root } = install();
    execFileSync('systemd-sysusers', [`--root=${root}`], { stdio: 'pipe' });
    expect(readFileSync(`${root}/etc/group`, 'utf8')).toMatch(/^video:x:\d+:framewire$/m);
  });

  test('starts the daemon for its first consumer, and keeps the socket', async () => {
    const directory = scratch();
    const [used, spare] = [`${directory}/default.sock`, `${directory}/spare.sock`];
    const run = [process.execPath, MAIN, 'run', save({ nodes }, directory), '--socket-dir', directory];
    const daemon = start('systemd-socket-activate', ['--seqpacket', '-l', used, '-l', spare, ...run]);
    await daemon.says(/Listening on/, 2);
    expect(await take(await join(used), 2, ({ width }) => width)).toEqual([128, 128]);
    await daemon.says(/Nothing serves the socket .*spare\.sock/);
    expect([(await daemon.stop()).code, existsSync(used)]).toEqual([0, true]);
  });
});

describeUnless(lackingModules({ socket: 'python3' }), 'the service manager', () => {
  const LISTENER = `
import socket, sys
listener = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
listener.bind(sys.argv[1])
print('bound', flush=True)
while True:
    print(listener.recv(4096).decode(), flush=True)`;

  async function watched(config, directory = scratch()) {
    const manager = start(PYTHON, ['-c', LISTENER, `${directory}/notify`]);
    await manager.says(/^bound/);
    const env = { NOTIFY_SOCKET: `${directory}/notify`, WATCHDOG_USEC: '400000' };
    return { manager, daemon: await startDaemon(config, { directory, env }) };
  }

  test('hears of readiness, a reload and the end, and of a pulse even while a camera is away', async () => {
    const { manager, daemon } = await watched({ nodes: { ...nodes, away: { type: 'source', device: 'gone.y4m' } } });
    await manager.says(/^STATUS=away is down.*\nWATCHDOG=1/, 2);
    daemon.signal('SIGHUP');
    await manager.says(/^READY=1/, 2);
    await daemon.stop();
    await manager.says(/^STOPPING=1/);
    expect(manager.stdout.match(/^(READY|RELOADING|STOPPING)/gm)).toEqual(['READY', 'RELOADING', 'READY', 'STOPPING']);
  });

  test('hears no pulse while work hangs, and hears it again afterwards', async () => {
    const directory = scratch();
    const hanging = `
      let resume, hang = new Promise((resolve) => (resume = resolve));
      export default { takes: 'raw', open: () => ({ frame: () => hang, commands: { resume: () => (resume(), {}) } }) };`;
    const own = { type: 'custom', input: 'camera', module: save(hanging, directory, 'own.mjs') };
    const { manager, daemon } = await watched({ nodes: { ...nodes, own } }, directory);
    await daemon.says(/has hung/);
    await manager.says(/^STATUS=.*\nSTATUS=.*\nSTATUS=/);
    await daemon.ctl('send', 'resume');
    await manager.says(/^STATUS=.*\nSTATUS=.*\nSTATUS=[^]*^WATCHDOG=1/);
  });
});
