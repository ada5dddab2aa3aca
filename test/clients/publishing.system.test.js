// Hosts in C and in Python, through the installed library, with the TypeScript client as their judge.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename } from 'node:path';
import { fetchStatus, FramePool } from 'framewire';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { FORMATS } from '../../dist/media/formats.js';
import { expectIntact, join, packed, publisher, take } from '../support/frames.js';
import { eventually, ROOT, scratch, socketPath, start, startHost } from '../support/processes.js';
import { describeUnless, lacking, lackingModules, PYTHON } from '../support/tools.js';
import { PYTHON_ENV } from './driver.js';

let prefix;

beforeAll(() => {
  prefix = mkdtempSync(`${tmpdir()}/framewire-installed-`);
  const places = [`BUILD=${ROOT}build/test/clients/installed`, `PREFIX=${prefix}`];
  execFileSync('make', ['-s', '-j2', '-C', `${ROOT}clients/c`, ...places, 'CFLAGS=-O2 -Werror', 'install']);
}, 300_000);
afterAll(() => rmSync(prefix, { recursive: true }));

const env = () => ({ ...PYTHON_ENV, LD_LIBRARY_PATH: `${prefix}/lib` });
const HEAD = 'import sys, time, numpy, framewire\npath = sys.argv[1]\n';
const python = (source, ...args) => start(PYTHON, ['-W', 'error', '-c', HEAD + source, ...args], { env: env() });

async function outputOf(child) {
  const { code, stdout, stderr } = await child.done;
  expect([code, stderr]).toEqual([0, '']);
  return stdout;
}

function compile(source) {
  const flags = execFileSync('pkg-config', ['--cflags', '--libs', 'framewire'], {
    env: { ...process.env, PKG_CONFIG_PATH: `${prefix}/lib/pkgconfig` },
  });
  const program = `${prefix}/${basename(source, '.c')}`;
  execFileSync('cc', ['-Wall', '-Wextra', '-Werror', ROOT + source, ...String(flags).trim().split(' '), '-o', program]);
  return program;
}

describeUnless(lacking('pkg-config'), 'in C', () => {
  test('a consumer that has been counted gets the very next frame', async () => {
    const socket = socketPath();
    const host = start(compile('test/clients/slow-admission.c'), [socket], { env: env() });
    const firstBytes = [];
    for await (const frame of await join(socket)) {
      firstBytes.push(frame.read(({ planes }) => planes[0][0]));
      frame.release();
    }
    expect(firstBytes).toEqual([7]);
    await outputOf(host);
  });

  test('the example shares frames, answers for its status, and leaves its socket to no second host', async () => {
    const [program, socket] = [compile('clients/c/examples/publisher.c'), socketPath()];
    start(program, [socket], { env: env() });
    const client = await join(socket, { name: 'judge' });
    await take(client, 3, expectIntact);
    expect(await fetchStatus(socket)).toMatchObject({
      description: { width: 640, height: 480, format: 'GREY', rate: { numerator: 30, denominator: 1 } },
      consumers: [{ name: 'judge', pid: process.pid }],
    });
    expect(await start(program, [socket], { env: env() }).done).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/already serving/),
    });
  });
});

describeUnless(lackingModules({ numpy: 'python3-numpy' }), 'in Python', () => {
  test('every one-buffer format, by each of its names, is laid out as a FramePool lays it out', async () => {
    const names = FORMATS.filter(({ twin }) => !twin).flatMap(({ name, aliases }) => [name, ...aliases]);
    const socket = socketPath();
    const host = python(
      `for name in sys.stdin:
    with framewire.Host(path + name.strip(), width=34, height=601, format=name.strip(), fps=12.5):
        sys.stdin.readline()`,
      socket,
    );
    for (const format of names) {
      host.process.stdin.write(`${format}\n`);
      const pool = await FramePool.create({ width: 34, height: 601, format, fps: 12.5, memory: 'memfd' });
      const client = await join(socket + format);
      expect(client.description, format).toEqual(pool.description);
      for (const open of [pool, client]) open.close();
      host.process.stdin.write('\n');
    }
    host.process.stdin.end();
    await outputOf(host);
  });

  test.each([
    ['an array that is not contiguous', 'RGB', 'host.publish(numpy.asfortranarray(ramp.reshape(6, 8, 3)))', 144],
    ["OpenCV's one array for NV12", 'NV12', 'host.publish(ramp[:72].reshape(9, 8))', 72],
    ['an array for each plane', 'NV12', 'host.publish([ramp[:48].reshape(6, 8), ramp[48:72].reshape(3, 4, 2)])', 72],
    ['a planar tensor', 'R3PU', 'host.publish(ramp.reshape(3, 6, 8))', 144],
    ['bytes', 'MJPG', 'host.publish(ramp[:50].tobytes())', 50],
    ['drawing', 'GREY', 'with host.acquire() as frame: frame.array()[:] = ramp[:48].reshape(6, 8)', 48],
  ])('publishes from %s', async (_, format, statement, length) => {
    const socket = socketPath();
    const host = python(
      `ramp = numpy.arange(144, dtype="u1")
with framewire.Host(path, width=8, height=6, format="${format}", source="drawn") as host:
    sys.stdin.readline()
    ${statement}`,
      socket,
    );
    const client = await join(socket);
    host.process.stdin.end('\n');
    const frame = await client.next();
    const bytes = frame.description.compressed ? frame.read(({ planes }) => Buffer.from(planes[0])) : packed(frame);
    expect([[...bytes], frame.source]).toEqual([Array.from({ length }, (__, index) => index), 'drawn']);
    frame.release();
    expect(await client.next()).toBeNull();
    await outputOf(host);
  });

  test('an H.264 host hears once that a new consumer wants a keyframe, and that consumer starts at it', async () => {
    const socket = socketPath();
    const host = python(
      `with framewire.Host(path, width=64, height=48, format="H264") as host:
    sys.stdin.readline()
    print(host.wants_keyframe(), end=" ")
    host.publish(b"delta")
    print(host.wants_keyframe())
    host.publish(b"key", keyframe=True)`,
      socket,
    );
    const client = await join(socket);
    // The host's thread notes what a new consumer needs before it answers anyone else.
    await fetchStatus(socket, { timeout: Infinity });
    host.process.stdin.end('\n');
    const look = (frame) => [frame.keyframe, frame.read(({ planes }) => Buffer.from(planes[0]).toString())];
    expect(await take(client, 1, look)).toEqual([[true, 'key']]);
    expect(await outputOf(host)).toBe('True False\n');
  });

  test('a republished frame keeps its origin', async () => {
    const { socket, host, publish } = await publisher();
    const [out, joined] = [socketPath(), once(host, 'join')];
    start(PYTHON, [`${ROOT}clients/python/examples/republish.py`, out, socket], { env: env() });
    await joined;
    await publish();
    const client = await join(out, { mode: 'queue' });
    const origin = { source: 'caméra', sourceSequence: 77, timestamp: 123_456n, wallClock: 1_700_000_000_123_456_789n };
    await publish(1, origin);
    let frame;
    while ((frame = await client.next()).sequence === 0) frame.release();
    expect([frame.origin, packed(frame)[0]]).toEqual([origin, 254]);
  });

  test('a stage in an unpaced run loses no frame, and a second host has no need to copy it', async () => {
    const { socket, host, publish } = await publisher();
    const [path, count] = [socketPath(), 45];
    const stage = python(
      `with framewire.Host(path, width=64, height=48, format="GREY") as host:
    host.wait_for(1)
    with framewire.connect(sys.argv[2]) as client:
        for frame in client:
            with frame: host.publish(frame.array(), origin=frame)`,
      path,
      socket,
    );
    const second = await startHost(['-d', `socket:${path}`, '--wait-for', 1]);
    const client = await join(second.socket);
    await eventually(() => expect(host.consumers).toBe(1));
    const feeding = (async () => {
      for (let at = 0; at < count; at++) await host.ready().then(() => publish());
      await host.end({ timeout: Infinity });
    })();
    // It takes nothing until the frames have backed up as far as they can.
    await eventually(async () => expect((await fetchStatus(second.socket)).consumers[0].queued).toBe(2));
    const numberOf = (frame) => (expectIntact(frame), frame.sourceSequence);
    expect((await fetchStatus(second.socket)).details.nodes[0].copies).toBe(0);
    expect(await take(client, count, numberOf)).toEqual(Array.from({ length: count }, (_, index) => index));
    await Promise.all([feeding, outputOf(stage)]);
  });

  test('a held frame never changes, and past the budget a greedy consumer pays', async () => {
    const socket = socketPath();
    const host = python(
      `import logging
logging.basicConfig(stream=sys.stdout)
with framewire.Host(path, width=64, height=48, format="GREY", budget=6 * 4096) as host:
    for count, _ in enumerate(sys.stdin):
        host.publish(numpy.full((48, 64), count, "u1"))`,
      socket,
    );
    const [modest] = [await join(socket), await join(socket, { name: 'greedy', hold: 32, mode: 'queue' })];
    host.process.stdin.write('\n');
    const kept = await modest.next();
    for (let count = 0; count < 30; count++) {
      host.process.stdin.write('\n');
      await take(modest, 1, expectIntact);
    }
    expectIntact(kept);
    host.process.stdin.end();
    expect(await outputOf(host)).toMatch(/taken back from "greedy"/);
  });

  test('a write through a view that outlives its publishing reaches no consumer, and the buffer serves again', async () => {
    const source = `
with framewire.Host(path, width=64, height=48, format="GREY", budget=8192) as host, framewire.connect(path) as client:
    host.wait_for(1)
    for count, view_of in enumerate([lambda it: it.array()[:8, :8], lambda it: it.planes[0]] * 3):
        with host.acquire() as frame:
            frame.array()[:] = count
            view = numpy.asarray(view_of(frame))
        with client.next() as taken:
            before = view.max()
            view[:] = 99
            print(before, view.min(), taken.array().min(), taken.array().max())
        del view`;
    const expected = [0, 1, 2, 3, 4, 5].map((count) => `${count} 99 ${count} ${count}\n`);
    expect(await outputOf(python(source, socketPath()))).toBe(expected.join(''));
  });

  test('an interrupt at any instruction of publishing loses no buffer', async () => {
    const source = `
def interrupt(frame, event, _):
    global left
    frame.f_trace_opcodes = True
    left -= 1
    if left == 0:
        raise KeyboardInterrupt
    return interrupt
host = framewire.Host(path, width=8, height=8, format="GREY", budget=8192)
for step in range(1, 100_000):
    left = step
    try:
        sys.settrace(interrupt)
        host.publish(bytes(64))
        sys.settrace(None)
        break
    except KeyboardInterrupt:
        pass
print(step > 100, len([host.acquire(), host.acquire()]))`;
    expect(await outputOf(python(source, socketPath()))).toBe('True 2\n');
  });

  test.for(['a path', 'an abstract name'])("a forked worker keeps nothing of a dead host's on %s", async (kind) => {
    const socket = kind === 'a path' ? socketPath() : `@${socketPath()}`;
    const source = `import os
host = framewire.Host(path, width=8, height=8, format="GREY")
host.wait_for(1)
frame = host.acquire()
if os.fork() == 0:
    frame.release()
    print("forked", file=sys.stderr, flush=True)
    os.read(os.open(sys.argv[2], os.O_RDONLY), 1)
    os._exit(0)
time.sleep(600)`;
    // The worker lives for as long as this end of a pipe is open.
    const pipe = `${scratch()}/pipe`;
    execFileSync('mkfifo', [pipe]);
    const end = openSync(pipe, 'r+');
    const host = python(source, socket, pipe);
    onTestFinished(() => closeSync(end));
    const client = await join(socket, { reconnect: false });
    await host.says(/forked/);
    host.process.kill('SIGKILL');
    await expect(client.next()).rejects.toMatchObject({ code: 'DISCONNECTED' });
    await outputOf(python('framewire.Host(path, width=8, height=8, format="GREY").close()', socket));
  });

  test("takes NumPy's numbers wherever it takes Python's", async () => {
    const source = `six, half = numpy.int64(6), numpy.float32(0.5)
host = framewire.Host(path, width=six, height=six, format="GREY", fps=numpy.float32(29.97), allow_uids=numpy.arange(2))
with framewire.connect(path, hold=six, queue=six, timeout=six) as client:
    host.wait_for(numpy.uint8(1), timeout=six)
    host.publish(bytes(36), timestamp=numpy.uint64(2**60 + 1))
    frame = client.next(six)
    print(frame.width, frame.description.rate, frame.timestamp)
host.end(timeout=half)`;
    expect(await outputOf(python(source, socketPath()))).toBe(`6 (2997, 100) ${2n ** 60n + 1n}\n`);
  });

  test('names the cause and the remedy of each mistake, and an array that outlives its host is safe', async () => {
    const source = `
def fails(call):
    try:
        call()
    except framewire.FramewireError as error:
        print(error.code, error)
make = lambda **more: framewire.Host(path, **{"width": 8, "height": 6, "format": "RGB", **more})
fails(lambda: make(format="XYZW"))
fails(lambda: make(width=0))
fails(lambda: make(budget=5000))
host = make(budget=8192)
fails(make)
fails(lambda: make(memory="gpu"))
fails(lambda: make(memory="heap:absent"))
fails(lambda: make(stride_alignment=48))
fails(lambda: make(calibration=framewire.Calibration("pinhole", 0, 1, 1, 1)))
fails(lambda: host.wait_for(1, timeout=0))
fails(lambda: host.wait_for(257))
fails(lambda: host.set_format(width=800, height=600, format="RGB"))
fails(lambda: host.import_buffer([(sys.stdin.fileno(), 0, 24)]))
fails(lambda: host.publish({}))
with framewire.Host(path + "2", format="JSON") as results:
    fails(lambda: results.publish({"detections": [{"xmax": numpy.float32(640)}]}))
    fails(lambda: results.publish({"speed": float("nan")}))
    fails(lambda: results.publish([1]))
    fails(lambda: results.publish("{}"))
    fails(lambda: results.publish({"detections": [{"xmin": 0.9, "xmax": 0.1}]}))
    fails(lambda: results.publish({"detections": [{"score": "hi"}]}))
try:
    make(colour="red")
except TypeError:
    print("TypeError")
fails(lambda: host.publish(numpy.zeros((6, 8), "f4")))
with host.acquire() as frame:
    kept = frame.array()
    kept[:] = 9
other = host.acquire()
fails(host.acquire)
host.close()
fails(other.publish)
print(kept.flags.writeable, kept.max())`;
    expect((await outputOf(python(source, socketPath()))).trim().split('\n')).toEqual(
      [
        /^INVALID_ARGUMENT "XYZW" is not a format.*NV12/,
        /^INVALID_ARGUMENT width must be .* 1 to 16384/,
        /^INVALID_ARGUMENT The budget is too small.* at least 8192/,
        /^SOCKET_IN_USE/,
        /^INVALID_ARGUMENT The memory must be auto/,
        /^MEMORY_UNAVAILABLE .*"heap:absent": this kernel does not have it/,
        /^INVALID_ARGUMENT stride_alignment must be a power of two/,
        /^INVALID_ARGUMENT A calibration needs/,
        /^TIMEOUT Only 0 of 1/,
        /^INVALID_ARGUMENT .*Raise max_consumers/,
        /^INVALID_ARGUMENT The budget is too small/,
        /^INVALID_ARGUMENT Imported descriptors must/,
        /^INVALID_ARGUMENT A dict is for .*JSON/,
        /^INVALID_ARGUMENT .*xmax must be a share/,
        /^INVALID_ARGUMENT The results are not JSON/,
        /^INVALID_ARGUMENT Results are a dict.* not list/,
        /^INVALID_ARGUMENT Results are a dict.* not str/,
        /^INVALID_ARGUMENT .*xmin, 0.9, is beyond its xmax/,
        /^INVALID_ARGUMENT .*score must be a number/,
        /^TypeError$/,
        /^INVALID_ARGUMENT 8x6 RGB3 needs an array of uint8 with the shape \(6, 8, 3\), not of float32/,
        /^MEMORY_UNAVAILABLE The program holds every buffer/,
        /^CLOSED/,
        /^False 9$/,
      ].map((pattern) => expect.stringMatching(pattern)),
    );
  });

  test('without the C library, says how to install it', async () => {
    const source = 'import framewire; framewire.Host("@none", width=8, height=8, format="GREY")';
    const child = start(PYTHON, ['-c', source], { env: { ...PYTHON_ENV, FRAMEWIRE_LIBRARY: `${prefix}/none.so` } });
    expect((await child.done).stderr).toMatch(/needs Framewire's C library.*make -C clients\/c install/);
  });
});
