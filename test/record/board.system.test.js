// A recorder on a board whose clock is wrong, whose disk stalls or is late, and whose folder is shared.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { CAMERA, save, socket, startDaemon, startGraph } from '../daemon/support.js';
import { get, post, statusOf } from '../http/support.js';
import { Board, STEADY_SECONDS } from '../support/board.js';
import { NO_FFMPEG, NO_SOFTWARE_CODECS, probe } from '../support/ffmpeg.js';
import { witness } from '../support/frames.js';
import { descriptorCount, eventually, framewire, MAIN, scratch, start } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { NO_NAMESPACES, recorded, tagsOf } from './support.js';

const SEGMENTS = { path: 'rec/%Y%m%d-%H%M%S.mp4', segment: '1s' };
const WEB = { type: 'http', input: 'video', port: 0 };
const DAY = 86_400;

async function record(disk, options, more) {
  const daemon = await startDaemon({ nodes: { ...recorded({ ...SEGMENTS, ...disk }), web: WEB, ...more } }, options);
  const [, url] = await daemon.says(/live page is at (\S+)/);
  const files = (folder = 'rec') => readdirSync(`${daemon.directory}/${folder}`).sort();
  const listed = async () => (await get(`${url}recordings`)).json.recordings;
  return Object.assign(daemon, { url, files, listed, begins: (count) => daemon.says(/Recording to/, count) });
}

describeUnless(NO_SOFTWARE_CODECS ?? NO_FFMPEG, 'a recorder on a board', () => {
  test('whose clock is ten years ahead for a while deletes nothing, and dates that while rightly', async () => {
    const [directory, board] = [scratch(), new Board({ date: Date.now() + 3650 * DAY * 1000 })];
    const first = await record({ keep: '7d' }, { directory });
    await first.begins(3);
    await first.stop();
    const earlier = first.files();
    const second = await record({ keep: '7d' }, { directory, env: board.env });
    await second.begins(4);
    board.setClock();
    await second.begins(6);
    await second.stop();
    expect(second.files()).toEqual(expect.arrayContaining(earlier));
    const times = second
      .files()
      .map((name) => Number(tagsOf(`${directory}/rec/${name}`)['framewire.wall_clock']) / 1e6);
    expect([second.log.includes('Deleted'), times.filter((time) => time > Date.now())]).toEqual([false, []]);
  });

  test.for(['while it runs', 'while it is stopped'])(
    'that boots in 1970 and is set %s keeps that footage for its 7 days',
    async (when) => {
      const [directory, board, began] = [scratch(), new Board({ date: DAY * 1000 }), Date.now()];
      const options = { directory, env: board.env };
      const first = await record({ keep: '7d' }, options);
      await first.begins(3);
      if (when === 'while it runs') board.setClock();
      await first.begins(4);
      await first.stop();
      board.setClock();
      const second = await record({ keep: '7d', autostart: false }, options);
      await eventually(() => expect(second.files().join()).not.toContain('1970'));
      const count = second.files().length;
      board.skip(6 * DAY);
      const listed = await second.listed();
      expect([count >= 4, listed.length]).toEqual([true, count]);
      for (const { start: time, name } of listed) {
        expect(Date.parse(time)).toSatisfy((value) => value > began - 2000 && value < Date.now() + 2000);
        const file = `${directory}/rec/${name}`;
        expect([Date.parse(tagsOf(file).creation_time) > began - 3000, probe(file, { uneven: true }).width]).toEqual([
          true,
          128,
        ]);
      }
      board.skip(DAY + STEADY_SECONDS);
      await eventually(() => expect(second.files()).toEqual([]));
    },
  );

  test("deletes neither another node's clips nor another daemon's segments", async () => {
    const [directory, clips] = [scratch(), { before: '0s', after: '0s' }];
    const path = `${directory}/rec/%Y%m%d-%H%M%S.mp4`;
    const idle = { type: 'record', input: 'video', path: 'rec/idle.mp4', autostart: false, clips };
    const keeping = await record({ path });
    await keeping.begins(2);
    const deleting = await record({ path, keep: '1s', clips: { ...clips, keep: '1s' } }, { directory }, { idle });
    const clip = async (node) => (await deleting.ctl('clip', 1, '--node', node)).json.file;
    const [theirs, own] = [await clip('idle'), await clip('disk')];
    await eventually(() => expect(existsSync(own)).toBe(false));
    await keeping.stop();
    await deleting.says(/Deleted/, 6);
    const written = Array.from(keeping.log.matchAll(/Recording to (\S+)/g), ([, file]) => file);
    expect([theirs, ...written].filter((file) => !existsSync(file))).toEqual([]);
  });

  test.for(['rec/new-%H%M%S.mp4', 'next/%H%M%S.mp4'])(
    'that is reloaded to %s still lists and ages its old files, after a restart too',
    async (path) => {
      const [directory, board] = [scratch(), new Board()];
      const options = { directory, env: board.env };
      const first = await record({ keep: '1h' }, options);
      await first.begins(2);
      save({ nodes: { ...recorded({ ...SEGMENTS, path, keep: '1h' }), web: WEB } }, directory);
      await first.ctl('reload');
      await first.says(/Recording to \S+(new-|next)/, 3);
      await first.stop();
      const second = await record({ path, keep: '1h', autostart: false }, options);
      const old = second.files().filter((name) => /^\d{8}-/.test(name));
      await eventually(async () =>
        expect((await second.listed()).map(({ name }) => name)).toEqual(expect.arrayContaining(old)),
      );
      board.skip(3700);
      await eventually(() => expect([second.files(), second.files(path.split('/')[0])]).toEqual([[], []]));
    },
  );

  test('that is restarted with other names in the same folder ages its old files', async () => {
    const [directory, board] = [scratch(), new Board()];
    const first = await record({ path: 'rec/%Y%m%d/%H%M%S.mp4' }, { directory });
    await first.begins(2);
    await first.stop();
    board.skip(3700);
    const second = await record({ keep: '1h', autostart: false }, { directory, env: board.env });
    await eventually(() => expect(second.files()).toEqual([]));
  });

  test('passes over an old segment that cannot be opened, and says so', async () => {
    const board = new Board();
    const daemon = await record({ keep: '1h' }, { env: board.env });
    await daemon.begins(3);
    const [oldest, next] = daemon.files().map((name) => `${daemon.directory}/rec/${name}`);
    rmSync(oldest);
    const server = createServer().listen(oldest);
    onTestFinished(() => server.close());
    await once(server, 'listening');
    board.skip(3700);
    await daemon.says(`Deleted ${next}`);
    expect(daemon.log).toMatch(new RegExp(`Cannot \\w+ "${oldest}".*passed over`));
  });

  test.for(['fdatasync', 'stat'])('whose %s hangs holds up neither live video nor another recorder', async (call) => {
    const [directory, board] = [scratch(), new Board()];
    const stalling = [1, 2, 3].map((number) => [
      `slow${number}`,
      {
        type: 'record',
        input: 'video',
        path: `slow/${number}/%H%M%S.mp4`,
        segment: '1s',
        keep: '1h',
        clips: { after: '1min' },
      },
    ]);
    const more = { ...Object.fromEntries(stalling), out: socket('video') };
    const daemon = await record({}, { directory, env: board.env }, more);
    for (const [id] of stalling) await daemon.ctl('clip', '--node', id);
    board.stall(call, `${directory}/slow`);
    const node = async (id) => (await statusOf(daemon.url)).nodes.find((each) => each.id === id);
    await eventually(async () => expect((await node('slow1')).state).toBe('lost'));
    const { files } = await node('disk');
    await (await witness(`${directory}/video.sock`, () => {})).sees(50);
    // On a busy machine the encoder drops frames, for which every recorder is "lost" for a while.
    await eventually(async () => {
      const disk = await node('disk');
      expect([disk.files > files, disk.state]).toEqual([true, 'running']);
    });
    expect((await get(`${daemon.url}snapshot.jpg`)).status).toBe(200);
    board.stall();
    await eventually(async () => expect(await node('slow1')).toMatchObject({ state: 'running', lost: 0 }));
  });

  test('says what stopped it', async () => {
    const daemon = await record();
    await post(`${daemon.url}record`, { on: false });
    expect((await daemon.says(/stopped by (POST \S+ from \S+\d)/))[1]).toBe('POST /record from 127.0.0.1');
  });

  test('keeps its files from other users, whatever the umask', async () => {
    const old = process.umask(0);
    onTestFinished(() => void process.umask(old));
    const on = { input: 'motion' };
    const more = {
      motion: { type: 'motion', input: 'camera' },
      log: { type: 'log', input: 'video', path: 'rec/a.mcap' },
    };
    const daemon = await record({ clips: { before: '0s', on } }, {}, more);
    await eventually(() => expect(daemon.files().join()).toMatch(/mcap.*jpg/));
    await daemon.stop();
    const modes = ['.', ...daemon.files()].map((name) => statSync(`${daemon.directory}/rec/${name}`).mode & 0o777);
    expect(modes).toEqual([0o770, ...daemon.files().map(() => 0o660)]);
  });

  test('has no more descriptors after 200 quick moves', async () => {
    const nodes = (number) => recorded({ path: `${number % 50}/%H%M%S.mp4`, segment: '1s', keep: '1h' });
    const { graph, until } = await startGraph(nodes(0));
    await until('disk', ({ files }) => expect(files).toBeGreaterThan(0));
    const before = descriptorCount();
    for (let number = 1; number <= 200; number++) await graph.reload({ nodes: nodes(number) });
    await eventually(() => expect(descriptorCount()).toBeLessThanOrEqual(before));
  });

  test('is refused a minFree that is more than its disk', async () => {
    const file = save({ nodes: recorded({ ...SEGMENTS, minFree: '900T' }) });
    for (const command of ['check', 'run'])
      expect(await framewire([command, file]).done).toMatchObject({
        code: 2,
        log: expect.stringContaining('whole disk'),
      });
  });

  describeUnless(NO_NAMESPACES, 'with a disk of its own', () => {
    /** `prepare` runs in the daemon's mount namespace before it does. */
    async function inNamespace(directory, prepare, disk) {
      const config = save({ nodes: { ...recorded({ ...SEGMENTS, ...disk }, CAMERA), web: WEB } }, directory);
      const command = [process.execPath, MAIN, 'run', config, '--socket-dir', directory];
      const daemon = start('unshare', ['-Urm', 'sh', '-c', `${prepare} && exec "$@"`, 'sh', ...command]);
      const [, url] = await daemon.says(/live page is at (\S+)/);
      const inside = (line) =>
        execFileSync('nsenter', ['-U', '-m', '--preserve-credentials', '-t', daemon.pid, 'sh', '-c', line]);
      return Object.assign(daemon, { url, inside });
    }

    test('waits for one that fstab lists', async () => {
      const directory = scratch();
      const mount = `${directory}/my disk`;
      mkdirSync(mount);
      writeFileSync(`${directory}/fstab`, `# video\nLABEL=video ${mount.replace(' ', '\\040')}/ ext4 nofail 0 2\n`);
      const daemon = await inNamespace(directory, `mount --bind ${directory}/fstab /etc/fstab`, {
        path: 'my disk/cam/%H%M%S.mp4',
      });
      await eventually(async () =>
        expect((await statusOf(daemon.url)).nodes.find(({ id }) => id === 'disk')).toMatchObject({
          state: 'lost',
          reason: expect.stringContaining('/etc/fstab'),
          lost: expect.toSatisfy((count) => count > 0),
        }),
      );
      daemon.inside(`mount -t tmpfs none '${mount}'`);
      await daemon.says(/Recording to/);
      expect(readdirSync(mount)).toEqual([]);
    });

    test('shows what there is on one that is read-only', async () => {
      const first = await record();
      await first.begins(2);
      await first.stop();
      const folder = `${first.directory}/rec`;
      const { url } = await inNamespace(first.directory, `mount --bind -o ro ${folder} ${folder}`, { keep: '1s' });
      const { recordings } = (await get(`${url}recordings`)).json;
      expect(recordings.map(({ name }) => name)).toEqual(first.files());
      expect((await get(new URL(recordings[0].url, url).href)).bytes).toEqual(
        readFileSync(`${folder}/${first.files()[0]}`),
      );
    });
  });
});
