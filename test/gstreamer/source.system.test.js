// The source gst:PIPELINE, and what framewiresink does for a host that shares its frames on.
import { once } from 'node:events';
import { fstatSync, readFileSync, writeFileSync } from 'node:fs';
import { fetchStatus } from 'framewire';
import { expect, test } from 'vitest';
import { digest, expectIntact, join, publisher, take } from '../support/frames.js';
import { eventually, framewire, scratch, socketPath, startHost } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { lackingGStreamer } from './build.js';
import { environment, GREY, inodesIn, launch, pipelineOf, sourceStatusOf, steppedSink } from './support.js';

const LIVE = `videotestsrc is-live=true pattern=snow ! ${GREY}`;
const options = () => ({ env: environment('plain') });
const hostOf = (pipeline, ...flags) => startHost(['-d', `gst:${pipeline}`, ...flags], options());
const run = (device, ...flags) => framewire(['stream', socketPath(), '-d', device, ...flags], options()).done;
const inodeOf = (frame) => fstatSync(frame.planes[0].fd).ino;

describeUnless(lackingGStreamer(), 'gst:', () => {
  test("shares the pipeline's own memory, and keeps the pipeline out of the process's arguments", async () => {
    const host = await hostOf(`videotestsrc name=hunter2 is-live=true ! 'video/x-raw, format=NV12, width=64' !`);
    const client = await join(host.socket);
    const child = pipelineOf(host);
    const shared = await take(client, 10, (frame) => inodesIn(child).includes(inodeOf(frame)));
    expect(shared).toEqual(Array(10).fill(true));
    expect(client.description).toMatchObject({ width: 64, format: 'NV12' });
    expect(await sourceStatusOf(host)).toMatchObject({ copies: 0 });
    expect(readFileSync(`/proc/${child}/cmdline`, 'utf8')).not.toContain('hunter2');
  });

  test('starts a pipeline again that has died or stalled, and a held frame stays as it was', async () => {
    const host = await hostOf(LIVE);
    const [holder, client] = [await join(host.socket), await join(host.socket)];
    const held = await holder.next();
    const before = digest(held);
    for (const [signal, reason] of [
      ['SIGKILL', /was ended by SIGKILL/],
      ['SIGSTOP', /has stalled/],
    ]) {
      const child = pipelineOf(host);
      const events = [];
      client.once('lost', (why) => events.push(why)).once('back', () => events.push('back'));
      process.kill(child, signal);
      while (events.length < 2) await take(client, 1);
      expect(events).toEqual([expect.stringMatching(reason), 'back']);
      expect(pipelineOf(host)).not.toBe(child);
    }
    expect(digest(held)).toBe(before);
    expect((await sourceStatusOf(host)).restarts).toBeGreaterThanOrEqual(2);
  });

  test('gives up after the lost timeout, and the pipeline does not outlive a daemon that is killed', async () => {
    const [failing, killed] = await Promise.all([hostOf(LIVE, '--lost-timeout', 0.05), hostOf(LIVE)]);
    await take(await join(failing.socket), 1);
    process.kill(pipelineOf(failing), 'SIGKILL');
    expect((await failing.done).stderr).toContain('"code":"SOURCE_LOST"');
    const child = pipelineOf(killed);
    await killed.stop('SIGKILL');
    await eventually(() => expect(inodesIn(child)).toEqual([]));
  });

  test('plays all of a pipeline that is not live, and counts the frames that it skips', async () => {
    const whole = await run(`gst:videotestsrc num-buffers=12 ! ${GREY}`, '--json');
    expect([whole.code, whole.json]).toMatchObject([0, { frames_processed: 12, dropped_frames: 0 }]);
    const host = await hostOf(`${LIVE} ! identity drop-probability=0.5`);
    const client = await join(host.socket, { mode: 'queue', queue: 64 });
    const frames = await take(client, 20, ({ sourceSequence, lost }) => ({ sourceSequence, lost }));
    const gaps = frames.slice(1).map(({ sourceSequence }, at) => sourceSequence - frames[at].sourceSequence - 1);
    expect(frames.slice(1).map(({ lost }) => lost)).toEqual(gaps);
    expect(Math.max(...gaps)).toBeGreaterThan(0);
  });

  test('has the calibration that it is given', async () => {
    const file = `${scratch()}/lens.yaml`;
    const matrix = 'camera_matrix: { rows: 3, cols: 3, data: [100, 0, 64, 0, 100, 48, 0, 0, 1] }';
    writeFileSync(file, `image_width: 128\nimage_height: 96\n${matrix}\ndistortion_coefficients: [0, 0, 0, 0, 0]\n`);
    const host = await hostOf(LIVE, '--calibration', file);
    const [calibration] = await take(await join(host.socket), 1, ({ description }) => description.calibration);
    expect(calibration).toMatchObject({ fx: 50, fy: 50 });
  });

  test.for([
    ['gst:videotestsrc ! x264enc', 'DEPENDENCY_MISSING', 'gstreamer1.0-plugins-ugly'],
    ['gst:videotestsrc ! fakesink', 'INVALID_ARGUMENT', 'leave out the sink'],
    ['gst:videotestsrc ! video/x-raw,format=v210', 'FORMAT_UNSUPPORTED', 'videoconvert'],
    ['gst:videotestsrc ! jpegdec', 'INVALID_ARGUMENT', 'between the two'],
    ['gst:videotestsrc num-buffers=0', 'SOURCE_LOST', 'ended before it gave a picture'],
    ['gst:videotestsrc colour=3', 'INVALID_ARGUMENT', 'no property'],
    ['gst:videotestsrc ! "video/x-raw', 'INVALID_ARGUMENT', 'quote'],
    ['gst:v4l2src device=/dev/absent', 'SOURCE_NOT_FOUND', '/dev/absent'],
    ['gst:filesrc location=$HOME;true', 'SOURCE_NOT_FOUND', '$HOME'],
    ['gst: ', 'INVALID_ARGUMENT', 'Give a pipeline'],
    ['libcamera:/base/i2c@1/it\'s a "name"', 'SOURCE_NOT_FOUND', "named '/base/i2c@1/it's a \"name\"'"],
  ])('%s fails with %s', async ([device, code, words]) => {
    const { stderr, log } = await run(device);
    expect([stderr, log]).toEqual([expect.stringContaining(`"code":"${code}"`), expect.stringContaining(words)]);
  });

  test.for(["user-pw=hun'ter2", 'name=a key=my hunter2', 'user-pw=hunter2'])('%s is in no message', async (words) => {
    const { code, stdout, stderr } = await run(`gst:videotestsrc ${words} ! identity`);
    expect(code).not.toBe(0);
    expect(stdout + stderr).not.toContain('ter2');
  });

  test('the lost timeout ends the wait for a live pipeline that is silent from the start', async () => {
    const { stderr } = await run(`gst:${LIVE} ! valve drop=true`, '--lost-timeout', 1);
    expect(stderr).toMatch(/"code":"TIMEOUT".* in 2000 ms.*lost timeout/);
  });

  test.for(['libcamera', `gst:${LIVE}`])('info points from %s to selftest', async (device) => {
    expect((await framewire(['info', '-d', device]).done).stderr).toMatch(/"code":"INVALID_ARGUMENT".*selftest -d/);
  });

  test('names a control that libcamerasrc lacks', async () => {
    expect((await run('libcamera', '--control', 'no_such=1')).stderr).toMatch(/"code":"CONTROL_INVALID".*no-such/);
  });

  test('selftest takes frames from it', async () => {
    const { code, json } = await framewire(['selftest', '-d', `gst:${LIVE}`, '--json'], options()).done;
    const passed = json.checks.filter(({ subject, result }) => subject.startsWith('gst:') && result === 'pass');
    expect([code, passed.map(({ check }) => check)]).toEqual([0, ['capture', 'read', 'share, memfd']]);
  });
});

describeUnless(lackingGStreamer(), 'framewiresink behind framewiresrc', () => {
  const VIEW = [0.5, 0, 0.25, 0, 0.5, 0.125];
  test.for([
    ['identity', VIEW],
    ['videoflip video-direction=horiz', undefined],
  ])('passes the lost frames on through %s, and the view only of the same picture', async ([element, view]) => {
    const { socket, host, publish } = await publisher({ view: VIEW });
    const out = socketPath();
    const joined = once(host, 'join');
    launch(`framewiresrc socket=${socket} mode=queue timeout=0 ! ${element} ! framewiresink sync=false socket=${out}`);
    const [client] = await Promise.all([join(out, { mode: 'queue' }), joined]);
    const seen = [];
    for (const lost of [0, 3, 0, 2]) {
      await publish(1, { lost });
      seen.push(...(await take(client, 1, (frame) => [frame.lost, frame.description.view])));
    }
    expect(seen).toEqual([0, 3, 0, 2].map((lost) => [lost, view]));
  });
});

describeUnless(lackingGStreamer(), 'framewiresink before another host', () => {
  test.each(['fixed', 'undeclared'])('gets its %s buffers back in time to lend every frame', async (memory) => {
    const sink = await steppedSink({ memory });
    // The sink finds out from its first frames how many buffers an undeclared pool has.
    await sink.push(4);
    const middle = await startHost(['-d', `socket:${sink.socket}`]);
    const client = await join(middle.socket);
    for (let count = 0; count < 20; count++) {
      await sink.push();
      await take(client, 1);
      // Each host reads the releases that have come before it answers.
      await fetchStatus(middle.socket);
      await sink.status();
    }
    expect([(await sink.source()).copies, (await sourceStatusOf(middle)).copies]).toEqual([0, 0]);
  });

  test.each(['offered', 'fixed'])('never fills again what that host has shared on, with %s memory', async (memory) => {
    const sink = await steppedSink({ memory });
    const witness = await join(sink.socket);
    await sink.push();
    await take(witness, 1);
    const middle = await startHost(['-d', `socket:${sink.socket}`]);
    const holder = await join(middle.socket, { hold: 2, mode: 'queue' });
    const held = [];
    while (held.length < 2) {
      await sink.push();
      held.push([await holder.next(), (await take(witness, 1, inodeOf))[0]]);
    }
    expect(held.map(([frame]) => inodeOf(frame))).toEqual(held.map(([, inode]) => inode));
    const before = held.map(([frame]) => digest(frame));
    await middle.stop('SIGKILL');
    await eventually(async () => expect((await fetchStatus(sink.socket)).consumers).toHaveLength(1));
    for (let count = 0; count < 20; count++) {
      await sink.push();
      await take(witness, 1, expectIntact);
    }
    expect(held.map(([frame]) => digest(frame))).toEqual(before);
    await sink.finish();
  });
});
