// The package as others install it.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { scratch, script, socketPath, start } from '../support/processes.js';
import { describeUnless, lacking } from '../support/tools.js';

const SLOW = { timeout: 15 * 60_000 };
const run = (cwd, program, ...args) => execFileSync(program, args, { cwd, encoding: 'utf8', stdio: 'pipe' });

function install(spec, ...flags) {
  const app = `${scratch()}/app`;
  mkdirSync(app);
  writeFileSync(`${app}/package.json`, '{ "private": true }');
  run(app, 'npm', 'install', '--prefer-offline', '--omit=optional', ...flags, spec);
  return app;
}

async function expectWorking(app) {
  const socket = socketPath();
  const host = start(`${app}/node_modules/.bin/framewire`, ['stream', socket, '-d', 'test', '-f', 5, '--wait-for', 1]);
  const source = `
    import { connect } from 'framewire';
    for await (const frame of await connect(process.argv[1], { timeout: 60000 })) {
      console.log(frame.read(({ planes }) => planes[0].length));
      frame.release();
    }`;
  const consumer = await script(source, [socket], { cwd: app }).done;
  expect([consumer.stdout, (await host.done).code]).toEqual([expect.stringMatching(/^2073600\n/), 0]);
}

test('from a tarball with install scripts skipped, it names the remedy, and the remedy works', SLOW, async () => {
  const directory = scratch();
  const tarball = run('.', 'npm', 'pack', '--ignore-scripts', '--pack-destination', directory)
    .trim()
    .split('\n')
    .at(-1);
  const app = install(`${directory}/${tarball}`, '--ignore-scripts');
  const command = `${app}/node_modules/.bin/framewire`;
  const broken = await start(command, ['stream', socketPath(), '-d', 'test']).done;
  expect([broken.code, broken.log]).toEqual([1, expect.stringMatching(/^[^\n]*"npx framewire build"\.\n$/)]);
  expect(run(app, command, 'info')).toMatch(/Problems\n[^]*"npx framewire build"[^]*"npm install node-av"/);
  run(app, command, 'build');
  // A build that fails leaves the addon that works.
  expect((await start(command, ['build'], { env: { CC: 'false', CXX: 'false' } }).done).code).toBe(1);
  await expectWorking(app);

  // This install has no node-av.
  const bare = await start(command, ['record', `${directory}/out.mp4`, '-d', 'test', '--backend', 'software']).done;
  expect([bare.code, bare.log]).toEqual([4, expect.stringContaining('npm install node-av')]);
  const stream = '000000016742c00ada7b011000000300100000030320f1226a0000000168ce0fc80000016588843a26280e';
  writeFileSync(`${directory}/in.h264`, Buffer.from(stream, 'hex'));
  expect(run(directory, command, 'convert', 'in.h264', 'out.mp4')).toMatch(/^1 frame of 16x16 H.264/);
});

describeUnless(lacking('git'), 'from a git URL', () => {
  test('the command and the import work', SLOW, async () => {
    const repository = scratch();
    const files = run('.', 'git', 'ls-files', '--cached', '--others', '--exclude-standard').trim().split('\n');
    for (const file of files.filter(existsSync)) cpSync(file, `${repository}/${file}`);
    run(repository, 'git', 'init');
    run(repository, 'git', 'add', '.');
    run(repository, 'git', '-c', 'user.name=test', '-c', 'user.email=test@example.com', 'commit', '-m', 'Snapshot');
    await expectWorking(install(`git+file://${repository}`));
  });
});
