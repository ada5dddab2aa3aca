// MCAP logs, as rosbags reads and writes them, and played again.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { synchronize } from 'framewire';
import { defineNode } from 'framewire/graph';
import { expect, test } from 'vitest';
import { CAMERA, socket, startGraph } from '../daemon/support.js';
import { ffmpeg, NO_FFMPEG, NO_SOFTWARE_CODECS } from '../support/ffmpeg.js';
import { join } from '../support/frames.js';
import { eventually, framewire, ROOT, scratch, start, startHost } from '../support/processes.js';
import { describeUnless, lackingModules, lackingPeers, PYTHON } from '../support/tools.js';
import { EPOCH, nanoseconds, replay, writeLog } from './logs.js';
import { bags, LENS, rosFile } from './support.js';

const messagesOf = (file) => bags('read', file);
const md5 = (bytes) => createHash('md5').update(bytes).digest('hex');
const factsOf = (frame) => ({ ...frame.origin, hash: frame.read(({ planes }) => md5(Buffer.concat(planes))) });

/** Logs 30 frames of a calibrated camera, its video, its JPEGs and results for every third. */
async function makeLog(log = {}, camera = {}) {
  const seen = [];
  const open = ({ emitResults }) => ({
    frame(frame) {
      if (seen.push(factsOf(frame)) % 3 === 1) emitResults({ number: frame.sourceSequence }, frame);
    },
  });
  const { running, directory, graph } = await startGraph(
    {
      camera: { ...CAMERA, resolution: '320x240', fps: 25, frames: 30, calibration: rosFile(), ...camera },
      h264: { type: 'encode', input: 'camera', gop: 1000 },
      jpeg: { type: 'encode', input: 'camera', codec: 'mjpeg' },
      found: { type: 'custom', module: 'found', input: 'camera' },
      log: {
        type: 'log',
        path: 'logs/drive.mcap',
        inputs: { left: 'camera', coded: 'h264', still: 'jpeg', found: 'found' },
        ...log,
      },
    },
    { modules: { found: defineNode({ takes: 'raw', givesResults: true, open }) } },
  );
  await running;
  await graph.close();
  return { seen, directory, files: readdirSync(`${directory}/logs`).map((name) => `${directory}/logs/${name}`) };
}

async function played(file, flags, each = factsOf) {
  const host = await startHost(['-d', file, '--wait-for', 1, ...flags]);
  const frames = [];
  for await (const frame of await join(host.socket)) {
    frames.push(await each(frame));
    frame.release();
  }
  return Object.assign(frames, { host });
}

describeUnless(NO_SOFTWARE_CODECS ?? NO_FFMPEG ?? lackingPeers('python'), 'a log', () => {
  test('is read by rosbags, with every frame, its times and its calibration', async () => {
    const { seen, files } = await makeLog({ encoding: 'native', compression: 'zstd' }, { paced: false });
    const messages = messagesOf(files[0]);
    const of = (topic) => messages.filter((message) => message.topic === topic);
    expect(of('/left/image_raw').map(({ time, data }) => [time, data])).toEqual(
      seen.map(({ wallClock, hash }) => [String(wallClock), hash]),
    );
    expect(of('/left/image_raw')[0]).toMatchObject({
      width: 320,
      step: 320,
      encoding: 'nv12',
      header: { frame_id: 'left' },
    });
    expect(of('/left/camera_info')[29]).toMatchObject({
      distortion_model: 'plumb_bob',
      d: LENS.distortion,
      r: LENS.rectification,
      p: LENS.projection,
    });
    expect([of('/coded/video')[29].format, of('/still/image_raw/compressed')[29].format]).toEqual(['h264', 'jpeg']);
    expect(of('/found/results').map(({ data }) => JSON.parse(data).number)).toEqual([
      0, 3, 6, 9, 12, 15, 18, 21, 24, 27,
    ]);
  });

  test('plays the same pixels, times and numbers, to a slow consumer too, and as far as it goes when cut short', async () => {
    const {
      seen,
      files: [file],
    } = await makeLog();
    expect((await framewire(['stream', `${scratch()}/s`, '-d', file]).done).stderr).toMatch(
      /several topics.*--topic.*\/left\/image_raw/,
    );
    const slowly = async (frame) => (await sleep(frame.sourceSequence === 3 ? 300 : 1), factsOf(frame));
    expect([...(await played(file, ['--topic', 'left', '--unpaced'], slowly))]).toEqual(seen);
    const timed = await played(`${file}#/coded/video`, [], ({ published, description }) => ({
      published,
      description,
    }));
    expect([timed.length, timed[0].description.calibration]).toEqual([30, LENS]);
    expect(Number(timed[29].published - timed[0].published)).toBeGreaterThan(
      0.9 * Number(seen[29].timestamp - seen[0].timestamp),
    );

    const [bytes, cut] = [readFileSync(file), `${scratch()}/cut.mcap`];
    writeFileSync(cut, bytes.subarray(0, bytes.length / 2));
    const some = await played(cut, ['--topic', 'left', '--unpaced']);
    expect([some.length >= 14, [...some]]).toEqual([true, seen.slice(0, some.length)]);
    await some.host.says(/cut short/);
  });

  test('gives its topics in step to sets in TypeScript, Python and C', async () => {
    const {
      seen,
      files: [file],
    } = await makeLog();
    const source = (topic) => ({ type: 'source', device: file, topic, paced: false });
    const { directory } = await startGraph({
      left: source('left'),
      found: source('found'),
      a: { ...socket('left'), waitFor: 3 },
      b: { ...socket('found'), waitFor: 3 },
    });
    const paths = ['left', 'found'].map((name) => `${directory}/${name}.sock`);
    const [program, library] = [`${directory}/sets`, `${ROOT}clients/c`];
    execFileSync('sh', [
      '-c',
      `cc -std=gnu11 -D_GNU_SOURCE -I${library}/include -I${ROOT}core ${ROOT}test/robots/sets.c ${library}/src/*.c $(grep -l '^uint64_t fwc_wall_clock' ${ROOT}core/*.c) -pthread -o ${program}`,
    ]);
    const code = `import sys, framewire
for frames in framewire.synchronize([framewire.connect(path, timeout=None) for path in sys.argv[1:]], tolerance=0):
    with frames as (picture, results):
        print(picture.timestamp, results.timestamp, "%g" % picture.description.calibration.fx)`;
    const others = [
      start(program, paths),
      start(PYTHON, ['-c', code, ...paths], { env: { PYTHONPATH: `${ROOT}clients/python` } }),
    ];
    let lines = '';
    for await (const set of synchronize(await Promise.all(paths.map((path) => join(path))), { tolerance: 0 })) {
      lines += `${set[0].timestamp} ${set[1].timestamp} ${set[0].description.calibration.fx}\n`;
      set.release();
    }
    expect(lines).toBe(
      seen
        .filter((_, at) => at % 3 === 0)
        .map(({ timestamp }) => `${timestamp} ${timestamp} 260\n`)
        .join(''),
    );
    for (const other of others) expect([(await other.done).code, other.stdout], other.stderr).toEqual([0, lines]);
  });

  test('has segments that each start with a keyframe and lose nothing between them, and keep deletes old ones', async () => {
    const { files, directory } = await makeLog({ segment: '1s' }, { frames: 70 });
    const videos = await Promise.all(
      files.map((file) =>
        played(file, ['--topic', 'coded', '--unpaced'], ({ keyframe, sourceSequence }) => ({
          keyframe,
          sourceSequence,
        })),
      ),
    );
    expect([files.length > 1, videos.map(([first]) => first.keyframe)]).toEqual([true, files.map(() => true)]);
    expect(videos.flat().map(({ sourceSequence }) => sourceSequence)).toEqual([...Array(70).keys()]);
    await startGraph(
      {
        camera: CAMERA,
        log: { type: 'log', input: 'camera', path: files[0].replace(/-\d[^/]*$/, '.mcap'), segment: '1h', keep: '1s' },
      },
      { directory },
    );
    await eventually(() => expect(readdirSync(files[0].replace(/[^/]*$/, ''))).toHaveLength(1));
  });

  test('of video with B-frames decodes whole, in the order that other tools read it', async () => {
    const [clip, bare] = ['mp4', 'h264'].map((extension) => `${scratch()}/b.${extension}`);
    ffmpeg('-f', 'lavfi', '-i', 'testsrc=s=64x48:r=25', '-frames:v', 40, '-pix_fmt', 'yuv420p', '-bf', 3, clip);
    ffmpeg('-i', clip, '-c', 'copy', bare);
    const packetsOf = (file) =>
      JSON.parse(execFileSync('ffprobe', ['-v', 'error', '-show_packets', '-of', 'json', file])).packets;
    const times = packetsOf(clip).map((packet) => 10 + Number(packet.pts_time));
    const packets = packetsOf(bare).map(({ pos, size }) =>
      readFileSync(bare).subarray(Number(pos)).subarray(0, Number(size)),
    );
    expect(times).not.toEqual(times.toSorted((a, b) => a - b));
    const entries = packets.map((packet, at) => ({
      time: times[at],
      fill: ([plane]) => plane.set(packet),
      facts: { size: packet.length, keyframe: at === 0 },
    }));
    const { file } = await writeLog(entries, {
      picture: { format: 'H264', width: 64, height: 48 },
      compression: 'lz4',
    });
    const { frames } = await replay(file);
    expect(frames.map(({ timestamp }) => timestamp)).toEqual(times.map(nanoseconds));
    const decode = (path) => md5(ffmpeg('-i', path, '-f', 'rawvideo', '-'));
    const copy = `${scratch()}/copy.h264`;
    writeFileSync(copy, Buffer.concat(frames.map(({ bytes }) => bytes)));
    expect(decode(copy)).toBe(decode(bare));
    expect(messagesOf(file).map(({ data }) => data)).toEqual(
      packets.map((packet) => (packet.length > 24 ? md5(packet) : [...packet])),
    );
  });

  test('of a crop that moves, through a step of the clock, is read whole by rosbags', async () => {
    const entries = [0, 1, 2, 3].map((at) => ({
      time: at,
      step: at > 1 ? 60 : 0,
      details: { view: [0.5, 0, at / 8, 0, 0.5, 0] },
    }));
    const messages = messagesOf((await writeLog(entries)).file);
    expect(messages.filter(({ topic }) => topic === '/camera/image_raw')).toHaveLength(4);
  });

  test('of thousands of chunks has them all in its index', async () => {
    const { file } = await writeLog(Array.from({ length: 2100 }, (_, at) => ({ time: at / 10, flush: true })));
    expect(messagesOf(file).map(({ time }) => time)).toEqual(
      Array.from({ length: 2100 }, (_, at) => String(EPOCH + BigInt(at) * 100_000_000n)),
    );
  });

  test.each(['none', 'zstd'])('that rosbags wrote, with the compression %s, is played', async (compression) => {
    const [folder, jpeg] = [`${scratch()}/bag`, `${scratch()}/a.jpg`];
    ffmpeg('-f', 'lavfi', '-i', 'testsrc=s=64x48', '-frames:v', 1, jpeg);
    bags('write', folder, jpeg, compression);
    const depth = await played(`${folder}/bag.mcap`, ['--topic', 'depth', '--unpaced'], (frame) => [
      frame.timestamp,
      frame.sourceSequence,
      frame.source,
      frame.description.calibration.fy,
      frame.read(({ planes }) => [...planes[0]].join()),
    ]);
    expect([...depth]).toEqual(
      [0, 1, 2, 3, 4].map((index) => [
        1_700_000_000n * 10n ** 9n + BigInt(index * 1e7),
        index,
        'optical',
        6,
        `${index},1,0,2,${index},1,0,2`,
      ]),
    );
    expect([...(await played(`${folder}/bag.mcap`, ['--topic', 'colour', '--unpaced'], ({ width }) => width))]).toEqual(
      Array(5).fill(64),
    );
  });
});

describeUnless(lackingModules({ cv2: 'python3-opencv' }), 'the stereo example', () => {
  test('matches two cameras, rectifies them, and finds the depth of a wall', async () => {
    const [directory, shift] = [scratch(), 12];
    const wall = Uint8Array.from({ length: 400 * 240 }, (_, at) => createHash('md5').update(String(at)).digest()[0]);
    const nodes = {};
    for (const [side, from] of Object.entries({ left: 0, right: shift })) {
      const rows = Array.from({ length: 240 }, (_, y) => wall.subarray(400 * y + from, 400 * y + from + 320));
      writeFileSync(`${directory}/${side}.raw`, Buffer.concat(rows));
      const projection = [240, 0, 160, from && -28.8, 0, 240, 120, 0, 0, 0, 1, 0];
      const lens = { ...LENS, fx: 240, fy: 240, cx: 160, cy: 120, distortion: [0, 0, 0, 0, 0], projection };
      const calibration = rosFile({ ...lens, rectification: [1, 0, 0, 0, 1, 0, 0, 0, 1] });
      nodes[side] = {
        type: 'source',
        device: `${directory}/${side}.raw`,
        format: 'GREY',
        resolution: '320x240',
        loop: true,
        calibration,
      };
      nodes[`${side}-flat`] = { type: 'transform', input: side, undistort: true, format: 'GREY' };
      nodes[`${side}-out`] = socket(`${side}-flat`, side);
    }
    await startGraph(nodes, { directory });
    const args = [
      `${ROOT}clients/python/examples/stereo.py`,
      `${directory}/left.sock`,
      `${directory}/right.sock`,
      '--pairs',
      2,
      '--tolerance',
      0.03,
    ];
    const { stdout, stderr } = await start(PYTHON, args, { env: { PYTHONPATH: `${ROOT}clients/python` } }).done;
    expect(stdout, stderr).toMatch(/^(.* ms apart: disparity 12\.0 px, depth 2\.40 m\n){2}$/);
  });
});
