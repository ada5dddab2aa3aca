// Keys, and who is let in.
import { copyFileSync, existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { framewire, scratch, socketPath, start } from '../support/processes.js';
import { describeUnless, PYTHON } from '../support/tools.js';
import { headersOf, nodeOf, noPyzmq, PATTERN, pyzmq, startPublisher } from './support.js';

async function keys(...names) {
  const directory = scratch();
  await Promise.all(names.map((name) => framewire(['keygen', `${directory}/${name}`]).done));
  return directory;
}

const SECURE_PROXY = `
import sys, zmq, zmq.auth
inward, outward = (zmq.Context.instance().socket(kind) for kind in (zmq.XSUB, zmq.XPUB))
inward.curve_secretkey = zmq.auth.load_certificate(sys.argv[1])[1]
inward.curve_server = True
print(*(socket.bind_to_random_port("tcp://127.0.0.1") for socket in (inward, outward)), flush=True)
zmq.proxy(inward, outward)`;

test('keygen keeps the secret private, and never replaces a key', async () => {
  const name = `${scratch()}/camera`;
  const { json } = await framewire(['keygen', name, '--json']).done;
  expect(json).toEqual({
    public_key: expect.any(String),
    public_file: `${name}.key`,
    secret_file: `${name}.key_secret`,
  });
  expect(statSync(json.secret_file).mode & 0o077).toBe(0);
  expect(readFileSync(json.public_file, 'utf8')).not.toMatch(/secret-key/);
  const secret = readFileSync(json.secret_file);
  expect(await framewire(['keygen', name]).done).toMatchObject({ code: 1, log: expect.stringMatching(/left alone/) });
  expect(readFileSync(json.secret_file)).toEqual(secret);

  writeFileSync(`${name}2.key`, 'mine');
  expect((await framewire(['keygen', `${name}2`]).done).code).toBe(1);
  expect([readFileSync(`${name}2.key`, 'utf8'), existsSync(`${name}2.key_secret`)]).toEqual(['mine', false]);
});

test('the wrong kind of key file is explained', async () => {
  const directory = await keys('camera');
  const cases = [
    [['--zmq-key', `${directory}/camera.key`], /\.key_secret/],
    [['--zmq-key', '/dev/zero'], /not a file/],
    [['--zmq-key', `${directory}/camera.key_secret`, '--zmq-allow', scratch()], /no \.key file/],
  ];
  for (const [flags, message] of cases) {
    const { code, log } = await framewire(['stream', socketPath(), ...PATTERN, '--zmq', 0, ...flags]).done;
    expect([code, log]).toEqual([2, expect.stringMatching(message)]);
  }
});

test('a subscriber past the limit is refused, and gets in when there is room', async () => {
  const host = await startPublisher(['--zmq-max-subscribers', 1]);
  const first = framewire(['receive', `${host.url}/raw`, '-f', 0, '-t', 0]);
  await host.says(/camera\/raw has a subscriber/);
  const second = framewire(['receive', `${host.url}/raw`, '-f', 1, '-t', 0, '--json']);
  await second.says(/has all the subscribers that it allows/);
  await host.says(/the limit is 1 connection/);
  await first.stop();
  expect((await second.done).json).toMatchObject({ frames_processed: 1 });
});

describeUnless(noPyzmq(), 'CURVE', () => {
  test('only the clients on the list see anything', async () => {
    const directory = await keys('camera', 'ours', 'stranger');
    const make = 'import sys, zmq.auth; zmq.auth.create_certificates(sys.argv[1], "theirs")';
    await start(PYTHON, ['-c', make, directory]).done;
    mkdirSync(`${directory}/allowed`);
    copyFileSync(`${directory}/theirs.key`, `${directory}/allowed/theirs.key`);
    const allow = ['--zmq-allow', `${directory}/allowed`, '--zmq-allow', `${directory}/ours.key`];
    const host = await startPublisher(['--zmq-key', `${directory}/camera.key_secret`, ...allow]);
    const python = (topic, key, ...more) =>
      pyzmq(host.endpoint, topic, '--server-key', `${directory}/camera.key`, '--key', `${directory}/${key}`, ...more);
    const url = (server, key) =>
      `${host.url}/raw?server-key=${directory}/${server}.key&key=${directory}/${key}.key_secret`;

    const unwelcome = [python('camera/jpeg', 'stranger.key_secret'), pyzmq(host.endpoint, 'camera/jpeg')];
    const denied = await framewire(['receive', url('camera', 'stranger'), '-t', 0]).done;
    expect([denied.code, denied.log]).toEqual([5, expect.stringMatching(/does not allow this client's key/)]);
    await framewire(['receive', url('stranger', 'ours'), '-t', 0]).says(/server-key is its public key/);
    await framewire(['receive', host.url, '-t', 0]).says(/If it uses CURVE, add \?server-key/);

    expect(headersOf(await python('camera/raw', 'theirs.key_secret', '--frames', 3).done)).toHaveLength(3);
    const { json } = await framewire(['receive', url('camera', 'ours'), '-f', 3, '-t', 0, '--json']).done;
    expect(json).toMatchObject({ frames_processed: 3, width: 320 });
    expect(unwelcome.map(({ stdout, stderr }) => stdout + stderr)).toEqual(['', '']);
    expect(host.log).not.toMatch(/camera\/(jpeg|video) has a subscriber/);
    expect((await nodeOf(host.socket, 'zmq')).refused).toBeGreaterThan(2);
  });

  test('a camera reaches a proxy that has a key', async () => {
    const directory = await keys('proxy');
    const [, inward, outward] = await start(PYTHON, ['-c', SECURE_PROXY, `${directory}/proxy.key_secret`]).says(
      /^(\d+) (\d+)\n/,
    );
    await startPublisher(['--zmq-connect', inward, '--zmq-server-key', `${directory}/proxy.key`]);
    expect(headersOf(await pyzmq(`tcp://127.0.0.1:${outward}`, 'camera/meta', '--frames', 2).done)).toHaveLength(2);
  });
});
