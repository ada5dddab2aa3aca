// The ros2 node, as Fast DDS reads it and rosbags decodes it. Every participant is in a network namespace of the test's.
import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { fetchStatus } from 'framewire';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { networkOf } from '../../dist/nodes/ros2/network.js';
import { TYPES } from '../../dist/record/mcap/ros-types.js';
import { addTag, Canvas, lens } from '../../bench/scenes.ts';
import { save } from '../daemon/support.js';
import { join, take } from '../support/frames.js';
import { eventually, MAIN, ROOT, scratch, socketPath, start } from '../support/processes.js';
import { describeUnless, lacking, lackingPeers } from '../support/tools.js';
import { bags, rosFile } from './support.js';

const NOT_ROOT = process.getuid() === 0 ? undefined : 'needs root, for network namespaces and another user';
const NO_FAST_DDS = existsSync('/usr/include/fastdds')
  ? undefined
  : 'needs Fast DDS: apt-get install libfastrtps-dev libddsc0debian';
const DISCOVERY = 'rmw_dds_common/msg/ParticipantEntitiesInfo';
const NOBODY = ['setpriv', '--reuid=65534', '--regid=65534', '--clear-groups'];
const IMAGES = { 'rt/camera/image_raw': TYPES.image };
const CLEAN = {
  ROS_DOMAIN_ID: '',
  ROS_DISTRO: '',
  ROS_LOCALHOST_ONLY: '',
  ROS_AUTOMATIC_DISCOVERY_RANGE: '',
  ROS_STATIC_PEERS: '',
  CYCLONEDDS_URI: '',
};
const ddsType = (type) => type.replace(/\/msg\/(\w+)/, '::msg::dds_::$1_');

let built;

/** Two machines on one cable. Each is a function that starts a program there. */
async function machines() {
  const holders = [0, 1].map(() => start('unshare', ['--net', 'sh', '-c', 'echo here && exec cat']));
  await Promise.all(holders.map((holder) => holder.says(/here/)));
  const inside = ({ pid }) => [`--net=/proc/${pid}/ns/net`];
  execFileSync('nsenter', [
    ...inside(holders[0]),
    'ip',
    ...`link add name wire type veth peer name wire netns ${holders[1].pid}`.split(' '),
  ]);
  return holders.map((holder, at) => {
    const input = `link set lo up\naddr add 192.0.2.${at + 1}/24 dev wire\nlink set wire up\nroute add default dev wire\n`;
    execFileSync('nsenter', [...inside(holder), 'ip', '-batch', '-'], { input });
    return (words, env) => start('nsenter', [...inside(holder), ...words], { env: { ...CLEAN, ...env } });
  });
}

function subscribe(machine, topics, { domain = 0, qos = 'reliable', user = [] } = {}) {
  const pairs = Object.entries(topics).flatMap(([topic, type]) => [topic, ddsType(type)]);
  const reader = machine([...user, `${built}/reader`, domain, qos, user.length > 0 ? '-' : scratch(), ...pairs]);
  const lines = () =>
    reader.stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  return Object.assign(reader, {
    lines,
    got: (topic, count = 1) => reader.says(`"topic":"${topic}".*\\}$`, count),
    decoded(topic, distro = 'jazzy') {
      const files = lines().filter((line) => line.topic === topic);
      return bags('decode', distro, ...files.flatMap(({ file }) => [topics[topic], file]));
    },
  });
}

async function stream(machine, flags = [], env = {}) {
  const socket = socketPath();
  const host = machine(
    [process.execPath, MAIN, 'stream', socket, '-d', 'test', '-r', '64x48', '--ros2', ...flags],
    env,
  );
  await host.says(/Publishing/);
  const node = async (id = 'ros2') =>
    (await fetchStatus(socket, { timeout: Infinity })).details.nodes.find((each) => each.id === id);
  return Object.assign(host, { socket, node });
}

test('the environment chooses the domain, and can only narrow who may subscribe', () => {
  const wide = { ROS_DOMAIN_ID: '7', CYCLONEDDS_URI: 'file:///dds.xml', ROS_STATIC_PEERS: '192.0.2.9' };
  expect(networkOf({}, wide)).toMatchObject({ domain: 7, reach: 'group', peers: [], configuration: undefined });
  expect(networkOf({ insecure: true, domain: 3 }, wide)).toMatchObject({
    domain: 3,
    reach: 'network',
    peers: ['192.0.2.9'],
  });
  expect(networkOf({ insecure: true }, { ...wide, ROS_LOCALHOST_ONLY: '1' })).toMatchObject({
    reach: 'machine',
    peers: [],
  });
  expect(() => networkOf({}, { ROS_DOMAIN_ID: '233' })).toThrow(/ROS_DOMAIN_ID/);
});

describeUnless(
  NOT_ROOT ?? NO_FAST_DDS ?? lacking('ip', 'unshare', 'nsenter', 'setpriv') ?? lackingPeers('python'),
  'a ros2 node',
  () => {
    beforeAll(() => {
      built = mkdtempSync(`${tmpdir()}/fw-`);
      chmodSync(built, 0o755);
      const flags = ['-std=c++17', '-Wall', '-Wextra', '-Werror', '-lfastrtps', '-lfastcdr', '-pthread'];
      execFileSync('c++', ['-o', `${built}/reader`, `${ROOT}test/robots/dds-reader.cc`, ...flags]);
    }, 180_000);
    afterAll(() => rmSync(built, { recursive: true }));

    test("publishes a camera and its tags as the log has them, with ROS's names, and is listed", async () => {
      const [here] = await machines();
      const [directory, camera] = [scratch(), lens(320, 240, 300)];
      const canvas = new Canvas(camera, 220);
      const { placement } = addTag(canvas, 7, [200, 100], 70, { spin: 90, tilt: 0 });
      writeFileSync(`${directory}/tag.raw`, canvas.expose(0.8, 1).data);
      const calibration = rosFile({ ...camera, rectification: Array(9).fill(0), projection: Array(12).fill(0) });
      const streams = { inputs: { front: 'camera', found: 'tags' }, frameId: { front: 'front_optical' } };
      const nodes = {
        camera: {
          type: 'source',
          device: `${directory}/tag.raw`,
          format: 'GREY',
          resolution: '320x240',
          fps: 10,
          loop: true,
          calibration,
        },
        turned: { type: 'transform', input: 'camera', rotate: 90 },
        tags: { type: 'tags', input: 'turned', size: '100mm' },
        ros: { type: 'ros2', ...streams },
        log: { type: 'log', path: `${directory}/drive.mcap`, ...streams },
      };
      const daemon = here([process.execPath, MAIN, 'run', save({ nodes }, directory), '--socket-dir', directory], {
        ROS_DOMAIN_ID: '5',
      });
      const topics = {
        'rt/front/image_raw': TYPES.image,
        'rt/front/camera_info': TYPES.cameraInfo,
        'rt/found/results': TYPES.results,
        'rt/found/detections': TYPES.detections,
        'rt/tf': TYPES.transforms,
      };
      const all = { ...topics, 'rt/front/image_raw/compressed': TYPES.compressed, ros_discovery_info: DISCOVERY };
      await daemon.says(/Publishing.*\/tf/);
      const reader = subscribe(here, all, { domain: 5 });
      for (const topic of Object.keys(all)) await reader.got(topic);
      await reader.stop();
      expect((await daemon.stop()).code).toBe(0);

      const logged = bags('read', `${directory}/drive.mcap`);
      const live = Object.fromEntries(Object.keys(all).map((topic) => [topic, reader.decoded(topic)[0]]));
      for (const topic of Object.keys(topics))
        expect(logged).toContainEqual({ ...live[topic], topic: topic.slice(2), time: expect.any(String) });
      expect(live['rt/front/image_raw']).toMatchObject({ encoding: 'mono8', header: { frame_id: 'front_optical' } });
      expect(live['rt/front/image_raw/compressed'].format).toBe('jpeg');
      const [{ header, child_frame_id: child, transform }] = live['rt/tf'].transforms;
      const [x, y, z] = placement.middle.map((millimetres) => expect.closeTo(millimetres / 1000, 2));
      const quarterTurn = { z: expect.closeTo(Math.SQRT1_2, 1), w: expect.closeTo(Math.SQRT1_2, 1) };
      expect([child, transform]).toMatchObject(['tag36h11:7', { translation: { x, y, z }, rotation: quarterTurn }]);
      expect(logged).toContainEqual(expect.objectContaining({ topic: '/front/image_raw', header }));
      expect(live['rt/found/detections'].detections).toMatchObject([
        {
          results: [{ hypothesis: { class_id: 'tag36h11:7' }, pose: { pose: { position: { x, y, z } } } }],
          bbox: { center: { position: { x: expect.closeTo(200.5, 0) } }, size_x: expect.closeTo(70, 0) },
        },
      ]);

      const writers = reader.lines().filter(({ writer }) => writer?.startsWith('rt/'));
      const [entry] = live.ros_discovery_info.node_entities_info_seq;
      expect(entry).toMatchObject({ node_namespace: '/', node_name: 'framewire_front' });
      expect(entry.writer_gid_seq.map(({ data }) => data).sort()).toEqual(writers.map(({ guid }) => guid).sort());
      const hashes = bags('hashes', ...writers.map(({ writer }) => all[writer]));
      expect(writers.map(({ userData }) => userData)).toEqual(hashes.map((hash) => `typehash=${hash};`));
    });

    test('works only for a subscriber, and outlasts one that is stopped and a crash of the library', async () => {
      const [here] = await machines();
      const host = await stream(here, ['--encode'], { ROS_DISTRO: 'humble' });
      expect(await host.node()).toMatchObject({ state: 'idle', frames: 0 });
      const stopped = subscribe(here, IMAGES);
      await stopped.got('rt/camera/image_raw');
      stopped.signal('SIGSTOP');
      const topics = { ...IMAGES, 'rt/camera/video': TYPES.video, ros_discovery_info: DISCOVERY };
      const reader = subscribe(here, topics, { qos: 'best-effort' });
      await reader.got('rt/camera/video', 20);
      await reader.got('ros_discovery_info');
      expect(reader.decoded('rt/camera/image_raw')[0]).toMatchObject({ encoding: 'yuv422_yuy2', width: 64, step: 128 });
      expect(reader.decoded('ros_discovery_info', 'humble')[0].node_entities_info_seq[0].node_name).toBe(
        'framewire_camera',
      );
      await eventually(async () =>
        expect((await host.node()).topics).toContainEqual({
          topic: '/camera/image_raw/compressed',
          subscribers: 0,
          frames: 0,
        }),
      );

      process.kill((await host.node()).pid, 'SIGSEGV');
      await take(await join(host.socket), 5);
      await reader.says(/"writer":"rt\/camera\/video"/, 2);
      await reader.got('rt/camera/video', reader.lines().filter(({ topic }) => topic === 'rt/camera/video').length + 5);
      expect((await host.node()).restarts).toBe(1);
      process.kill((await host.node()).pid, 'SIGSEGV');
      await host.says(/SIGSEGV.*started again/, 2);
    });

    test('says why the library cannot start', async () => {
      const [here] = await machines();
      const words = [process.execPath, MAIN, 'stream', socketPath(), '-d', 'test', '--ros2', '--insecure'];
      const host = here(words, { CYCLONEDDS_URI: `file://${scratch()}/absent.xml` });
      await host.says(/cannot start in domain 0.*absent\.xml.*CYCLONEDDS_URI/);
    });

    test('gives nothing to another user or another machine, unless it is insecure', async () => {
      const [here, there] = await machines();
      const host = await stream(here);
      const others = [subscribe(here, IMAGES, { user: NOBODY }), subscribe(there, IMAGES)];
      for (const other of others) await other.says(/ready/);
      await host.says(/uid 65534 .* is kept out/);
      // That takes longer than both ends' intervals between announcements.
      await subscribe(here, IMAGES).got('rt/camera/image_raw', 110);
      expect(others.map((other) => other.lines())).toEqual([[{ ready: true }], [{ ready: true }]]);
      await host.stop();
      await stream(here, ['--insecure']);
      for (const other of others) await other.got('rt/camera/image_raw');
    });
  },
);
