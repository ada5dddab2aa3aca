// A recorder whose disk is full, taken away or crowded. Each disk is a real tmpfs in the daemon's own namespace.
import { execFileSync } from 'node:child_process';
import { existsSync, linkSync, mkdirSync, readdirSync, rmSync, statfsSync, utimesSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { CAMERA, save, startGraph } from '../daemon/support.js';
import { get, metric, post, statusOf } from '../http/support.js';
import { ffmpeg, NO_FFMPEG, NO_SOFTWARE_CODECS, packetsOf, probe } from '../support/ffmpeg.js';
import { witness } from '../support/frames.js';
import { eventually, framewire, MAIN, scratch, start } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { footage, NO_NAMESPACES, recorded, tagsOf } from './support.js';

const SECOND = 1_000_000_000n;
/** On the clock of capture times. */
const now = () => process.hrtime.bigint();

/** A daemon that records noise, about 250 KiB a second, to a disk of `size`. */
async function onSmallDisk(size, disk) {
  const directory = scratch();
  const mount = `${directory}/disk`;
  mkdirSync(mount);
  ffmpeg(
    '-f',
    'lavfi',
    '-i',
    'color=gray:s=128x96:r=30,noise=alls=60:allf=t',
    '-t',
    2,
    '-pix_fmt',
    'yuv420p',
    `${directory}/noise.y4m`,
  );
  const camera = { type: 'source', device: 'noise.y4m', loop: true };
  const nodes = recorded({ path: 'disk/cam/%H%M%S.mp4', segment: '1s', ...disk }, camera, { bitrate: '2M' });
  const socket = `${directory}/video.sock`;
  const [web, out] = [
    { type: 'http', input: 'video', port: 0 },
    { type: 'socket', input: 'video', path: socket },
  ];
  const config = save({ nodes: { ...nodes, web, out } }, directory);
  const mounting = `mount -t tmpfs -o size=${size} none ${mount}`;
  const command = [process.execPath, MAIN, 'run', config, '--socket-dir', directory];
  const daemon = start('unshare', ['-Urm', 'sh', '-c', `${mounting} && exec "$@"`, 'sh', ...command]);
  const [, url] = await daemon.says(/live page is at (\S+)/);
  const inside = (line) =>
    execFileSync('nsenter', ['-U', '-m', '--preserve-credentials', '-t', daemon.pid, 'sh', '-c', line]);
  const node = async () => (await statusOf(url)).nodes.find(({ id }) => id === 'disk');
  const until = (expected) => eventually(async () => expect(await node()).toMatchObject(expected));
  const seen = (path) => `/proc/${daemon.pid}/root${path}`;
  return { daemon, url, socket, mount, mounting, inside, node, until, seen };
}

/**
 * A busy machine makes fewer frames, so a clip is compared with what another consumer of the encoder got.
 * `clip` triggers one of a second before and a second after, waits for its end, and says which frames are `owed` to it.
 */
async function watchClips({ url, socket, until }) {
  const encoded = [];
  const other = await witness(socket, ({ timestamp }) => encoded.push({ timestamp, came: now() }));
  let clips = 0;
  async function clip(body) {
    const [asked, answering] = [now(), post(`${url}clip`, body)];
    await until({ clips: ++clips });
    const triggered = now();
    while (encoded.at(-1).timestamp <= triggered + SECOND) await other.sees(1);
    // The last to come may have reached the socket just before the clip ended, and the recorder just after.
    const owed = encoded
      .filter(({ timestamp, came }) => timestamp >= triggered - SECOND && came < asked + SECOND)
      .slice(0, -1);
    expect(owed).not.toEqual([]);
    return { answer: (await answering).json, owed };
  }
  return { encoded, sees: other.sees, clip };
}

describeUnless(NO_SOFTWARE_CODECS ?? NO_FFMPEG ?? NO_NAMESPACES, 'a recorder', () => {
  test('on a disk that is always full saves whole clips, and deletes segments for them', async () => {
    const clips = { before: '1s', after: '1s', keep: '7d' };
    const disk = await onSmallDisk('2m', { keep: '20G', clips });
    const { daemon, mount, node, seen } = disk;
    writeFileSync(seen(`${mount}/cam/notes.txt`), 'mine');
    const { encoded, clip } = await watchClips(disk);
    await daemon.says(/Deleted \S+\/\d{6}\.mp4 \(.*\) as the disk is full/);

    const checks = [];
    for (const cause of ['first', 'second']) {
      const { answer, owed } = await clip({ cause });
      const file = seen(answer.file);
      const check = () => {
        const [tags, packets] = [tagsOf(file), packetsOf(file)];
        const begins = BigInt(tags['framewire.timestamp']);
        const held = encoded.filter(({ timestamp }) => timestamp >= begins).slice(0, packets.length);
        expect(packets.map(({ time }) => time)).toEqual(
          held.map(({ timestamp }) => expect.closeTo(Number(timestamp - begins) / 1e9, 3)),
        );
        expect([tags['framewire.cause'], owed.filter((frame) => !held.includes(frame))]).toEqual([cause, []]);
        expect(probe(file, { uneven: true }).frames).toBe(packets.length);
      };
      await eventually(check);
      checks.push(check);
    }
    // The first is still whole after room was made for the second.
    checks[0]();
    expect([(await node()).lost, existsSync(seen(`${mount}/cam/notes.txt`))]).toEqual([0, true]);
  });

  test('that loses frames says so everywhere, counts those of a clip, and recovers', async () => {
    const disk = await onSmallDisk('20m', { autostart: false, clips: { before: '1s', after: '1s' } });
    const { url, mount, inside, until } = disk;
    await until({ state: 'running' });
    const { sees, clip } = await watchClips(disk);
    await sees(30);
    inside(`cat /dev/zero > ${mount}/filler 2>/dev/null; true`);
    const { answer, owed } = await clip({});
    expect(answer.error).toMatch(/no space left/);
    await until({ state: 'lost', reason: expect.stringMatching(/no space left/) });
    expect((await get(`${url}healthz`)).status).toBe(503);
    expect(await metric(url, 'framewire_node_up{node="disk",type="record"}')).toBe(0);
    await eventually(async () =>
      expect(
        await metric(url, 'framewire_node_unwritten_frames_total{node="disk",type="record"}'),
      ).toBeGreaterThanOrEqual(owed.length),
    );
    inside(`rm ${mount}/filler`);
    await until({ state: 'running' });
  });

  test('leaves minFree', async () => {
    const { daemon, mount, node, seen } = await onSmallDisk('4m', { minFree: '75%' });
    await daemon.says(/Deleted .* to leave minFree/);
    const { bavail, blocks } = statfsSync(seen(mount));
    expect([bavail / blocks > 0.74, (await node()).lost]).toEqual([true, 0]);
  });

  test('whose disk is unmounted, or made read-only, writes nothing below it and goes on when it is back', async () => {
    const { url, mount, mounting, inside, until, seen } = await onSmallDisk('20m', {});
    await until({ files: 1 });
    inside(`umount -l ${mount}`);
    await until({ state: 'lost', reason: expect.stringMatching(/has been unmounted/) });
    await post(`${url}clip`, {});
    expect(readdirSync(mount)).toEqual([]);
    inside(`${mounting} -r`);
    await until({ state: 'lost', reason: expect.stringMatching(/read-only/) });
    inside(`mount -o remount,rw ${mount}`);
    await until({ state: 'running' });
    expect(readdirSync(seen(`${mount}/cam`)).length).toBeGreaterThan(0);
  });

  test('whose folder is removed makes it again', async () => {
    const { directory, said, until } = await startGraph(recorded({ path: 'cam/one.mp4' }));
    await until('disk', ({ files }) => expect(files).toBe(1));
    rmSync(`${directory}/cam`, { recursive: true });
    await until('disk', ({ files }) => expect(files).toBe(2));
    expect([probe(`${directory}/cam/one.mp4`, { uneven: true }).width, said.join()]).toEqual([
      128,
      expect.stringContaining('was removed'),
    ]);
  });

  test('applies keep while it writes nothing, to dated folders and to the folder of format 1', async () => {
    const [directory, record] = [scratch(), await footage(2)];
    await record(`${directory}/%Y%m%d/%H%M%S.mp4`, 0, 2, { configuration: directory });
    mkdirSync(`${directory}/%Y%m%d`);
    linkSync(`${directory}/20260301/100000.mp4`, `${directory}/%Y%m%d/090000.mp4`);
    mkdirSync(`${directory}/20260228`);
    writeFileSync(`${directory}/20260228/100000.mp4`, 'not ours');
    utimesSync(`${directory}/20260228/100000.mp4`, 1, 1);
    const { said } = await startGraph(
      recorded({ path: '%Y%m%d/%H%M%S.mp4', segment: '1s', keep: '2s', autostart: false }),
      { directory },
    );
    await eventually(() => expect(readdirSync(directory).filter((name) => !name.includes('.'))).toEqual(['20260228']));
    expect(said.filter((line) => /Deleted .* past the age in keep/.test(line))).toHaveLength(3);
  });

  test('among 20,000 old files starts a clip before its trigger, and is reloaded to other names with no frame lost', async () => {
    const [directory, record] = [scratch(), await footage(1)];
    await record(`${directory}/cam.mp4`, 0, 1);
    await record(`${directory}/event-%Y%m%d-%H%M%S.mp4`, 0, 1);
    for (const stem of ['cam', 'event']) {
      const first = `${directory}/${stem}-20260301-100000`;
      for (let count = 1; count < 10_000; count++)
        linkSync(`${first}.mp4`, `${first}_${String(count).padStart(3, '0')}.mp4`);
    }
    const disk = { path: 'cam.mp4', segment: '1h', keep: '1000d', clips: { before: '1s', after: '0s', keep: '1000d' } };
    const camera = { ...CAMERA, fps: 20 };
    const { graph, node, until } = await startGraph(recorded(disk, camera), { directory });
    await until('disk', ({ frames }) => expect(frames).toBeGreaterThan(40));
    const triggered = Date.now();
    const { file } = await graph.command({ command: 'clip' });
    expect(Number(tagsOf(file)['framewire.wall_clock']) / 1e6).toBeLessThan(triggered - 950);

    const { path: old } = node('disk');
    await graph.reload({ nodes: recorded({ ...disk, path: 'next/cam.mp4', segment: '2h' }, camera) });
    await until('disk', ({ path }) => expect(path).toContain('next/'));
    const { path, frames, failures } = node('disk');
    const joined = ['export', `${directory}/out.mp4`, `${directory}/control.sock`, '--from', '1 min ago'];
    expect((await framewire(joined).done).code).toBe(0);
    await graph.close();
    const [before, after] = [old, path].map((each) => Number(tagsOf(each)['framewire.timestamp']) / 1e9);
    expect([probe(old, { uneven: true }).duration, failures]).toEqual([expect.closeTo(after - before, 2), 0]);
    expect(packetsOf(old).length + packetsOf(path).length).toBeGreaterThanOrEqual(frames);
  });
});
