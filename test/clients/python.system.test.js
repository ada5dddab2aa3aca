// The Python client beyond the conformance suite.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { FramePool, Host } from 'framewire';
import { expect, onTestFinished, test } from 'vitest';
import { expectBars, pixelsOf } from '../support/ffmpeg.js';
import { publisher } from '../support/frames.js';
import { ROOT, scratch, script, socketPath, start, startHost } from '../support/processes.js';
import { describeUnless, lacking, lackingModules, lackingPeers, peer, PYTHON } from '../support/tools.js';
import { PYTHON_ENV } from './driver.js';

const CLIENT = `${ROOT}clients/python`;
const SLOW = { timeout: 300_000 };

async function succeed(program, args, options = { env: PYTHON_ENV }) {
  const child = await start(program, args, options).done;
  expect(child.code, child.stdout + child.stderr).toBe(0);
  return child.stdout;
}

/** Gives each consumer that joins one frame, of bytes that count up. */
async function hostOf(format, facts = {}) {
  const pool = await FramePool.create({ width: 130, height: 72, format, strideAlignment: 64 });
  const host = await Host.listen(socketPath(), { description: pool.description });
  onTestFinished(() => [host.close(), pool.close()]);
  host.on('join', async () => {
    const frame = await pool.acquire();
    frame.write(({ planes }) => planes.forEach((plane) => plane.forEach((_, at) => (plane[at] = at % 251))));
    frame.set(facts);
    host.publish(frame);
    frame.release();
  });
  return host.path;
}

/** Runs the files in python/ with one interpreter. */
function pytestSuite(python) {
  test.for(['views', 'client', 'fuzz'])('python/test_%s.py passes', SLOW, async (name) => {
    const { socket } = await startHost(['-d', 'test', '-r', '130x72', '-F', 200, '--stride-align', 64]);
    const sockets = { NV12: socket, MJPG: await hostOf('MJPG', { size: 777 }) };
    for (const format of ['YM12', 'YUYV', 'RGB3', 'P010', 'R3PF', 'R3II']) sockets[format] = await hostOf(format);
    const env = { ...PYTHON_ENV, SOCKETS: JSON.stringify(sockets), PYTEST_DISABLE_PLUGIN_AUTOLOAD: '1' };
    const flags = [
      '-q',
      '-W',
      'error',
      '-W',
      'ignore:Framewire is waiting',
      '-p',
      'no:cacheprovider',
      `--basetemp=${scratch()}/t`,
    ];
    const file = `${ROOT}test/clients/python/test_${name}.py`;
    expect(await succeed(python, ['-m', 'pytest', ...flags, file], { env })).toMatch(/^\d+ passed in/m);
  });
}

describeUnless(lackingPeers('python', 'pytest'), "in conda-forge's Python", () => pytestSuite(peer('python')));

describeUnless(lackingModules({ pytest: 'python3-pytest', numpy: 'python3-numpy' }), 'in Python', () => {
  pytestSuite(PYTHON);

  test('its default socket is the same as the library gives', async () => {
    for (const XDG_RUNTIME_DIR of [scratch(), `${scratch()}/`, '', 'relative', `${scratch()}/absent`]) {
      const env = { ...PYTHON_ENV, XDG_RUNTIME_DIR };
      const source = `import { defaultSocket } from 'framewire'; console.log(defaultSocket());`;
      const ours = await succeed(PYTHON, ['-c', 'import framewire; print(framewire.default_socket())'], { env });
      expect(ours).toBe((await script(source, [], { env }).done).stdout);
    }
  });

  test('the asyncio example prints what it reads', async () => {
    const { socket, host, publish } = await publisher();
    await publish(7);
    host.on('join', () => void publish().then(() => host.end({ timeout: Infinity })));
    expect(await succeed(PYTHON, [`${CLIENT}/examples/brightness.py`, socket])).toBe('frame 7: 7.0\n');
  });
});

describeUnless(lackingModules({ cv2: 'python3-opencv' }) ?? lacking('ffmpeg'), 'the OpenCV example', () => {
  test.for(['NV12', 'YUYV'])('turns padded %s into colour bars, and sees the square move', SLOW, async (format) => {
    const { socket } = await startHost(['-d', 'test', '-r', '320x180', '--format', format, '--stride-align', 256]);
    const file = `${scratch()}/out.png`;
    const said = await succeed(PYTHON, [`${CLIENT}/examples/opencv.py`, socket, '--save', file]);
    expect(said).toMatch(/^frame \d+: [1-9]\d* regions moved\n$/);
    expectBars(pixelsOf(file, 'rgb24'), 320, 180);
  });
});

const PACKAGING = { ensurepip: 'python3-venv', pip: 'python3-pip', wheel: 'python3-wheel' };

describeUnless(lackingModules(PACKAGING) ?? lacking('mypy'), 'the package', () => {
  test('installs with pip, loads little, publishes, and shows its types to mypy', SLOW, async () => {
    const cwd = scratch();
    const options = { cwd, env: { HOME: cwd } };
    const python = `${cwd}/venv/bin/python`;
    // pip builds inside the folder that it is given.
    for (const folder of ['clients/python', 'clients/c', 'core'])
      cpSync(ROOT + folder, `${cwd}/${folder}`, { recursive: true });
    await succeed(PYTHON, ['-m', 'venv', '--system-site-packages', '--without-pip', 'venv'], options);
    const install = [
      '-m',
      'pip',
      'install',
      '--no-index',
      '--no-build-isolation',
      '--force-reinstall',
      './clients/python',
    ];
    const publish = ['-c', 'import framewire; print(framewire.Host("results.sock", format="JSON").publish({}))'];
    await succeed(python, install, { cwd, env: { HOME: cwd, CC: 'false' } });
    expect((await start(python, publish, options).done).stderr).toMatch(/Install a C compiler/);
    await succeed(python, install, { cwd, env: { HOME: cwd, CFLAGS: '-O0' } });
    expect(await succeed(python, publish, options)).toBe('0\n');

    const { socket } = await startHost(['-d', 'test', '-r', '64x32']);
    const program = [
      'import sys, framewire',
      'with framewire.connect(sys.argv[1], timeout=None) as client, next(client) as frame:',
      '    print(len(frame.planes[0]), "numpy" in sys.modules, "asyncio" in sys.modules)',
      'from importlib.metadata import version',
      'print(version("framewire"))',
      'def wrong() -> None: framewire.connect(hold="two")',
    ];
    writeFileSync(`${cwd}/app.py`, program.join('\n'));
    const { version } = JSON.parse(readFileSync(`${ROOT}package.json`, 'utf8'));
    expect(await succeed(python, ['app.py', socket], options)).toBe(`2048 False False\n${version}\n`);
    const { stdout } = await start('mypy', ['--strict', '--python-executable', python, 'app.py'], options).done;
    expect(stdout).toMatch(/^app.py:6: error: Argument "hold" .* expected "int".*\nFound 1 error/);
  });
});
