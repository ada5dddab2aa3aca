import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { FramePool } from 'framewire';
import { describe, expect, test } from 'vitest';
import { numberIn, publisher, SMALL } from '../support/frames.js';
import { eventually, framewire, MAIN, scratch, socketPath, start, startHost } from '../support/processes.js';
import { describeUnless, lacking } from '../support/tools.js';

const TINY = ['-d', 'test', '-r', '64x32', '-F', 200];
const METRICS = [
  'frames_processed',
  'bytes_processed',
  'duration_ms',
  'throughput_fps',
  'bandwidth_mbps',
  'dropped_frames',
];
const LATENCIES = ['min', 'max', 'avg', 'p50', 'p95', 'p99'].map((name) => `latency_${name}_us`);

describe('stream and receive', () => {
  test('agree on a default socket, and report under the keys that scripts expect', async () => {
    const options = { env: { XDG_RUNTIME_DIR: scratch() } };
    const host = framewire(['--json', 'stream', ...TINY, '-f', 20, '--wait-for', 1], options);
    const client = await framewire(['receive', '--mode', 'queue', '--queue', 20, '--json', '-t', 50], options).done;
    expect(client.json).toMatchObject({ frames_processed: 20, bytes_processed: 20 * 3072, dropped_frames: 0 });
    expect(client.json).toMatchObject({
      width: 64,
      height: 32,
      format: 'NV12',
      memory: expect.stringMatching(/memfd|dmabuf/),
    });
    for (const { code, json } of [client, await host.done]) {
      expect(code).toBe(0);
      for (const key of [...METRICS, ...LATENCIES]) expect(json[key], key).toBeTypeOf('number');
    }
    expect(host.log).toContain(`Sharing on ${options.env.XDG_RUNTIME_DIR}/framewire/default.sock`);
    expect(host.log.match(/Using \S+ memory: /g)).toHaveLength(1);
    expect(statSync(`${options.env.XDG_RUNTIME_DIR}/framewire`).mode & 0o777).toBe(0o700);
  });

  test.each(['SIGINT', 'SIGTERM'])('exit cleanly on %s', async (signal) => {
    const host = await startHost([...TINY, '--metrics']);
    const client = framewire(['receive', host.socket, '-f', 0, '--metrics-interval', 0.05]);
    await client.says(/^[1-9]\d* frames of 64x32 NV12/);
    expect([(await client.stop(signal)).code, (await host.stop(signal)).code]).toEqual([0, 0]);
    expect(host.stdout).toMatch(/Latency \(µs\) +min \d+/);
    expect(readdirSync(dirname(host.socket))).toEqual([]);
  });

  test('exit cleanly on a signal while they wait for each other', async () => {
    const host = await startHost([...TINY, '--wait-for', 2]);
    const client = framewire(['receive', host.socket, '-t', 0]);
    await client.says(/Receiving/);
    expect([(await host.stop()).code, (await client.stop()).code]).toEqual([0, 0]);
  });

  test('with -q print nothing', async () => {
    const socket = socketPath();
    const children = [
      framewire(['stream', socket, ...TINY, '-f', 3, '--wait-for', 1, '-q']),
      framewire(['-q', 'receive', socket, '-t', 50]),
    ];
    for (const child of children) expect([(await child.done).code, child.stdout, child.stderr]).toEqual([0, '', '']);
  });

  test("keep a consumer's name as text", async () => {
    const host = await startHost(TINY);
    framewire(['receive', host.socket, '-f', 0, '--name', '%s "a" \\ <b>']);
    await host.says(/joined/);
    expect(host.log).toContain('Consumer "%s "a" \\ <b>"');
    expect((await framewire(['status', host.socket, '--json']).done).json.consumers[0].name).toBe('%s "a" \\ <b>');
  });
});

describe('receive -o', () => {
  test('pipes frames without padding, and ends quietly when the pipe closes', async () => {
    const { socket } = await startHost([...TINY, '--format', 'GREY', '--stride-align', 256, '--wait-for', 1]);
    const pipeline = 'set -o pipefail; "$0" "$1" receive "$2" -q -f 0 -o - | head -c 4096';
    const { code, bytes, stderr } = await start('bash', ['-c', pipeline, process.execPath, MAIN, socket]).done;
    expect([code, stderr]).toEqual([0, '']);
    expect([0, 31 * 64, 2048, 2048 + 31 * 64].map((at) => numberIn(bytes, 64, at))).toEqual([0, 0, 1, 1]);
  });

  test('exits on a signal while its reader is stuck', async () => {
    const host = await startHost(['-d', 'test', '-r', '720p']);
    const client = framewire(['receive', host.socket, '-f', 0, '-o', '-']);
    client.process.stdout.pause();
    await eventually(async () => {
      expect((await framewire(['status', host.socket, '--json']).done).json.consumers[0].queued).toBe(8);
    });
    const exit = new Promise((resolve) => client.process.on('exit', resolve));
    client.signal('SIGTERM');
    expect(await exit).toBe(0);
    client.process.stdout.resume();
  });

  test('leaves an existing file alone unless told, and until it has a frame', async () => {
    const file = `${scratch()}/out.raw`;
    writeFileSync(file, 'precious'.repeat(1000));
    const { socket } = await startHost(TINY);
    const refused = await framewire(['receive', socket, '-o', file]).done;
    expect([refused.code, refused.log]).toEqual([2, expect.stringContaining('--overwrite')]);
    expect((await framewire(['receive', socketPath(), '-o', file, '--overwrite', '-t', 0.01]).done).code).toBe(5);
    expect(readFileSync(file, 'utf8')).toBe('precious'.repeat(1000));
    expect((await framewire(['receive', socket, '-o', file, '--overwrite', '-f', 1]).done).code).toBe(0);
    expect(statSync(file).size).toBe(3072);
  });

  test('says when the disk is full, or the format does not fit, and leaves no empty file', async () => {
    const { socket } = await startHost([...TINY, '--format', 'RGB']);
    const full = await framewire(['receive', socket, '-o', '/dev/full']).done;
    expect([full.code, full.log]).toEqual([1, expect.stringMatching(/no space left.*Free some space/)]);
    const file = `${scratch()}/out.y4m`;
    const rgb = await framewire(['receive', socket, '-o', file]).done;
    expect([rgb.code, rgb.log, existsSync(file)]).toEqual([2, expect.stringContaining('RGB3'), false]);
  });

  test('stops at a change of size, with the frames until then', async () => {
    const { socket, host, publish } = await publisher();
    const file = `${scratch()}/out.raw`;
    const client = framewire(['receive', socket, '-o', file, '-t', 0]);
    await client.says(/Receiving/);
    const wide = await FramePool.create({ ...SMALL, width: 128 });
    await publish(2);
    await publish(1, {}, wide);
    expect([(await client.done).code, statSync(file).size]).toEqual([1, 2 * 3072]);
    expect(client.log).toMatch(/changed from 64x48 GREY to 128x48 GREY/);
    host.close();
    wide.close();
  });
});

describe('bad input', () => {
  test.each([
    [['stream', '-d', '/dev/video99'], 3, /no camera or file at "\/dev\/video99".*framewire devices/],
    [['stream', '-d', '/dev/null'], 3, /not a camera/],
    [['stream', '-d', '/tmp'], 3, /a directory, not a camera/],
    [['stream', '-r', 'big'], 2, /--resolution.*WIDTHxHEIGHT/],
    [['stream', '-r', '99999x1'], 2, /from 1 to 16384/],
    [['stream', '-F', '0'], 2, /--fps.*0.001 to 10000/],
    [['stream', '--format', 'NV13'], 2, /NV13.*Use one of: NV12/],
    [['stream', '--memory', 'cma'], 2, /heap:NAME/],
    [['stream', '--control', 'brightness'], 2, /NAME=VALUE/],
    [['stream', '--resolutoin', '1x1'], 2, /Did you mean --resolution/],
    [['stream', ...TINY, '--format', 'MJPG'], 2, /It offers: NV12/],
    [['stream', ...TINY, '--control', 'gain=1'], 2, /Only a camera has controls/],
    [['stream', '-d', 'test', '--budget', '1M'], 2, /at least 6M/],
    [['stream', '/nonexistent/s.sock', ...TINY], 5, /directory does not exist/],
    [['stream', '@fw', ...TINY, '--socket-mode', '666'], 2, /abstract socket has no file mode/],
    [['stream', ...TINY, '--socket-group', 'no-such-group'], 2, /no group "no-such-group"/],
    [['receive', '/nonexistent/s.sock', '-t', '0.05'], 5, /No host is serving/],
    [['receive', '-f', '-1'], 2, /--frames/],
    [['receive', '--mode', 'all'], 2, /latest, queue/],
    [['status', '/nonexistent/s.sock'], 5, /No host is serving/],
    [['info', '-d', '/dev/video99'], 3, /no camera/],
    [['streem'], 2, /Did you mean stream/],
    [[], 2, /Usage: framewire/],
  ])('%j exits with %i', async (args, code, why) => {
    const child = await framewire(args, { env: { XDG_RUNTIME_DIR: scratch() } }).done;
    expect([child.code, child.stdout, child.log]).toEqual([code, '', expect.stringMatching(why)]);
    expect(child.stderr).not.toMatch(/\bat .*\.js:\d/);
  });

  test('a host that sends no frames, or is stopped, is a timeout', async () => {
    const host = await startHost([...TINY, '--wait-for', 9]);
    const idle = await framewire(['receive', host.socket, '-t', 0.2]).done;
    host.signal('SIGSTOP');
    const stopped = await framewire(['status', host.socket, '-t', 0.2]).done;
    expect([idle.code, stopped.code, stopped.log]).toEqual([6, 6, expect.stringContaining('does not answer')]);
  });
});

test('every command explains itself, and refuses a flag that it lacks', async () => {
  const commands = (await framewire(['--help']).done).stdout.split('Commands:')[1].match(/(?<=^ {2})(?!help)[a-z]+/gm);
  expect(commands).toContain('stream');
  for (const command of commands) {
    const [help, wrong] = await Promise.all(
      ['--help', '--no-such-flag'].map((flag) => framewire([command, flag]).done),
    );
    expect([help.code, help.stdout], command).toEqual([0, expect.stringContaining(`Usage: framewire ${command}`)]);
    expect([wrong.code, wrong.stdout], command).toEqual([2, '']);
  }
});

describeUnless(lacking('script'), 'on a terminal', () => {
  test('logs are plain lines, and a progress line is redrawn in place', async () => {
    const { socket } = await startHost(TINY);
    // Without exec, a shell such as dash stays in between, and the interrupt ends it.
    const command = `exec '${process.execPath}' '${MAIN}' receive '${socket}' -f 0`;
    const terminal = start('script', ['-qec', command, '/dev/null'], { env: { TERM: 'xterm' } });
    await terminal.says(/\[K64x32 NV12 {2}\d+ frames {2}\d+ fps/, 2);
    terminal.process.stdin.write('\x03');
    expect((await terminal.done).code).toBe(0);
    expect(terminal.stdout).toMatch(/^Receiving 64x32 NV12 at 200 fps\.\r$/m);
  });
});
