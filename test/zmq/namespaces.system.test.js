// Three machines, as network namespaces that end with the test: a camera, a relay, and a viewer.
import { execFileSync, spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { NO_SOFTWARE_CODECS } from '../support/ffmpeg.js';
import { join, numberIn, packed, take } from '../support/frames.js';
import { eventually, framewire, MAIN, scratch, start } from '../support/processes.js';
import { describeUnless, lacking } from '../support/tools.js';
import { Happenings, nodeOf, PATTERN } from './support.js';

function lackingNamespaces() {
  const { status } = spawnSync('unshare', ['--net', 'ip', 'link', 'add', 'type', 'veth']);
  return status === 0 ? undefined : 'needs to make network namespaces and veth links: run it as root';
}

async function machine() {
  const holder = start('unshare', ['--net', 'sh', '-c', 'echo ready; exec cat']);
  await holder.says(/ready/);
  const inside = ['--target', String(holder.pid), '--net'];
  return {
    pid: holder.pid,
    ip: (words) => execFileSync('nsenter', [...inside, 'ip', ...words.split(' ')]),
    stream: (...args) => start('nsenter', [...inside, process.execPath, MAIN, 'stream', ...args]),
  };
}

/** The ends are NET.1 and NET.2. */
function cable(name, net, ...ends) {
  ends[0].ip(`link add name ${name} type veth peer name ${name} netns ${ends[1].pid}`);
  ends.forEach((end, index) => {
    end.ip(`address add ${net}.${index + 1}/24 dev ${name}`);
    end.ip(`link set ${name} up`);
  });
}

describeUnless(lacking('ip', 'unshare', 'nsenter') ?? lackingNamespaces() ?? NO_SOFTWARE_CODECS, 'three hosts', () => {
  test('pictures cross two links, and come back after one is cut and restored', async () => {
    const directory = scratch();
    const [camera, relay, viewer] = await Promise.all([machine(), machine(), machine()]);
    cable('first', '192.0.2', camera, relay);
    cable('second', '198.51.100', relay, viewer);
    await Promise.all(['camera', 'relay'].map((name) => framewire(['keygen', `${directory}/${name}`]).done));

    // The first link has CURVE, and the second is trusted. They start in the wrong order.
    const keys = `server-key=${directory}/camera.key&key=${directory}/relay.key_secret`;
    const guard = ['--zmq-key', `${directory}/camera.key_secret`, '--zmq-allow', `${directory}/relay.key`];
    const [last, middle, first] = [
      viewer.stream(`${directory}/viewer.sock`, '-d', 'zmq+tcp://198.51.100.1:5555', '--format', 'NV12'),
      relay.stream(
        `${directory}/relay.sock`,
        '-d',
        `zmq+tcp://192.0.2.1:5555?${keys}`,
        '--zmq',
        'second:5555',
        '--insecure',
      ),
      camera.stream(`${directory}/camera.sock`, ...PATTERN, '--zmq', 'tcp://*:5555', ...guard),
    ];
    await middle.says(/Anyone on the network can watch tcp:\/\/198.51.100.1:5555/);
    const client = await join(`${directory}/viewer.sock`);
    const seen = new Happenings();
    const look = (frame) => {
      expect(numberIn(packed(frame), 320)).toBe(frame.sourceSequence);
      return frame.sourceSequence;
    };
    await take(client, 10, look);

    client.on('lost', () => seen.note('lost'));
    relay.ip('link set first down');
    await middle.says(/Lost camera\/video at tcp:\/\/192.0.2.1:5555/);
    // Nothing tells the camera. It finds out by itself, and stops encoding.
    const published = () => nodeOf(`${directory}/camera.sock`, 'zmq');
    await eventually(async () => expect(await published()).toMatchObject({ state: 'idle', connections: 0 }));
    const { frames: captured } = await nodeOf(`${directory}/camera.sock`, 'source');

    relay.ip('link set first up');
    // Frames from before the cut may still wait for this consumer.
    while ((await take(client, 1, look))[0] < captured);
    await seen.next('lost');
    await take(client, 10, look);
    const ends = await Promise.all([first, middle, last].map((host) => host.stop()));
    expect(ends.map(({ code }) => code)).toEqual([0, 0, 0]);
  }, 180_000);
});
