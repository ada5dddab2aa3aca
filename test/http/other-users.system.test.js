// No door is wider than the socket: who may watch from this machine when there is no token, password or key.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { save, startDaemon } from '../daemon/support.js';
import { eventually, framewire, scratch, start } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { bearer, CONTROL, fileWith, get, serve, SMALL, WATCH } from './support.js';

const NOT_ROOT = process.getuid() === 0 ? undefined : 'needs root, to be other users';
const USERS = {
  stranger: ['--reuid=61001', '--regid=61001', '--clear-groups'],
  member: ['--reuid=61002', '--regid=61002', `--groups=${process.getgid()}`],
};

/** Each prints what it got from its argument. */
const CLIENTS = {
  http: `import sys, http.client as h
c = h.HTTPConnection('127.0.0.1', int(sys.argv[1])); c.request('GET', '/snapshot.jpg'); r = c.getresponse()
print('picture' if r.read(2) == b'\\xff\\xd8' else f'{r.status} {r.read().decode()}')`,
  rtsp: `import sys, socket
s = socket.create_connection(('127.0.0.1', int(sys.argv[1])))
s.sendall(b'DESCRIBE rtsp://127.0.0.1/camera RTSP/1.0\\r\\nCSeq: 1\\r\\n\\r\\n'); r = s.recv(4096).decode()
print('picture' if 'm=video' in r else r)`,
  zmq: `import sys, zmq
s = zmq.Context().socket(zmq.SUB); m = s.get_monitor_socket(zmq.EVENT_DISCONNECTED); s.subscribe('camera/raw'); s.connect(sys.argv[1])
print('picture' if s in zmq.select([s, m], [], [])[0] else 'cut off', flush=True); __import__('os')._exit(0)`,
};

async function tryAs(user, client, where) {
  const { stdout, stderr } = await start(
    'setpriv',
    [...USERS[user], '/usr/bin/python3', '-c', CLIENTS[client], where],
    { cwd: '/' },
  ).done;
  return (stdout + stderr).trim();
}

async function openDoors(...flags) {
  const abstract = `ipc://@framewire-test-${scratch().slice(-6)}`;
  const host = await serve([...SMALL, '--rtsp', 0, '--zmq', 0, '--zmq', abstract, ...flags]);
  const [[, rtsp], [zmq]] = [await host.says(/RTSP is at rtsp:\/\/[\d.]+:(\d+)/), await host.says(/tcp:\/\/[\d.:]*\d/)];
  const doors = [
    ['http', host.port],
    ['rtsp', rtsp],
    ['zmq', zmq],
    ['zmq', abstract],
  ];
  return { host, tryAll: (user) => Promise.all(doors.map(([client, where]) => tryAs(user, client, where))) };
}

describeUnless(NOT_ROOT, 'on loopback', () => {
  const PICTURES = ['picture', 'picture', 'picture', 'picture'];

  test('another user is refused and told how to get in, while the group watches', async () => {
    const { host, tryAll } = await openDoors();
    expect(await Promise.all([tryAll('stranger'), tryAll('member')])).toEqual([
      [
        expect.stringMatching(/^403 .*--http-token-file/),
        expect.stringMatching(/403 .*--rtsp-password-file/s),
        'cut off',
        'cut off',
      ],
      PICTURES,
    ]);
    await host.says(/Refused another user.*--zmq-key/);
  });

  test("HTTP's tokens open nothing else", async () => {
    const { tryAll } = await openDoors(
      '--http-token-file',
      fileWith(WATCH),
      '--http-control-token-file',
      fileWith(CONTROL),
    );
    expect(await tryAll('stranger')).toEqual([
      expect.stringMatching(/^401/),
      expect.stringContaining('403'),
      'cut off',
      'cut off',
    ]);
  });

  test('--insecure lets every user in', async () => {
    expect(await (await openDoors('--insecure')).tryAll('stranger')).toEqual(PICTURES);
  });
});

test('only control sees addresses and paths', async () => {
  const nodes = {
    camera: { type: 'source', device: 'rtsp://admin:s3cret@127.0.0.1:1/hidden', timeout: '100ms' },
    pattern: { type: 'source', device: 'test', resolution: '64x32' },
    raw: { type: 'socket', input: 'pattern', path: 'hidden.sock' },
    disk: { type: 'record', input: 'camera', path: 'hidden/a.mp4' },
    web: { type: 'http', input: 'camera', port: 0, tokenFile: fileWith(WATCH), controlTokenFile: fileWith(CONTROL) },
  };
  const daemon = await startDaemon({ nodes });
  const [, url] = await daemon.says(/live page is at (\S+)/);
  await daemon.says(/Cannot read rtsp/);
  const seenBy = async (token) => {
    const answers = ['status', 'snapshot.jpg', 'record', 'controls', 'metrics'].map((route) =>
      get(url + route, bearer(token)),
    );
    return (await Promise.all(answers)).map(({ text }) => text).join();
  };
  const [watcher, controller] = await Promise.all([WATCH, CONTROL].map(seenBy));
  expect(watcher).toContain('ECONNREFUSED');
  expect(watcher).not.toMatch(/hidden|127\.0\.0\.1|\/tmp/);
  expect(controller).toMatch(/127\.0\.0\.1:1\/hidden/);
  expect(controller).toContain('hidden.sock');
  expect(controller + daemon.log).not.toContain('s3cret');
});

test.for([
  'rtsp:/admin:s3cret@127.0.0.1:1/live',
  'rtsp:admin:s3cret@127.0.0.1:1/live',
  'rtsp//admin:s3cret@127.0.0.1:1/live',
  'rtsp:\\\\admin:s3cret@127.0.0.1:1/live',
  '"rtsp://admin:s3cret@127.0.0.1:1/live"',
  'admin:s3cret@127.0.0.1:1/live',
  'rtsp://admin:s3cret@localhost.invalid/a@b',
])('%s is refused, with its password left out', async (device) => {
  const runs = [
    ['check', save({ nodes: { camera: { type: 'source', device } } })],
    ['stream', '-d', device, '--print-config'],
  ];
  for (const { code, stdout, log } of await Promise.all(runs.map((args) => framewire(args).done))) {
    expect([code, log]).toEqual([2, expect.stringContaining('admin:***@')]);
    expect(stdout + log).not.toContain('s3cret');
  }
});

test('--print-config leaves a password out, and says to use passwordFile', async () => {
  const { stdout, log } = await framewire(['stream', '-d', 'rtsp://admin:s3cret@127.0.0.1:1/a', '--print-config']).done;
  expect([JSON.parse(stdout).nodes.source.device, log]).toEqual([
    'rtsp://admin@127.0.0.1:1/a',
    expect.stringContaining('passwordFile'),
  ]);
});

test("a password is gone from the process's arguments", async () => {
  const host = framewire(['stream', `${scratch()}/s`, '-d', 'rtsp://admin:s3cret@127.0.0.1:1/a', '--lost-timeout', 0]);
  await eventually(() => expect(readFileSync(`/proc/${host.pid}/cmdline`, 'utf8')).toContain('admin:***@'));
});

test.for([
  ['source', { device: 'rtsp://admin@127.0.0.1:1/a', passwordFile: 'absent' }],
  ['http', { input: 'camera', tokenFile: 'absent' }],
  ['http', { input: 'camera', controlTokenFile: 'absent' }],
  ['rtsp', { input: 'camera', passwordFile: 'absent' }],
  ['push', { input: 'camera', url: 'rtsp://admin@127.0.0.1:1/a', passwordFile: 'absent' }],
  ['zmq', { input: 'camera', bind: '5555', key: 'absent' }],
])('check names the missing file of a %s node', async ([type, keys]) => {
  const file = save({ nodes: { camera: { type: 'source', device: 'test' }, node: { type, ...keys } } });
  expect(await framewire(['check', file]).done).toMatchObject({
    code: 2,
    log: expect.stringMatching(/nodes\.node.*absent/),
  });
});
