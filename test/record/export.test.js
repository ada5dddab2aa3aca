// What files say of themselves, and `framewire export`.
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, truncateSync } from 'node:fs';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { save } from '../daemon/support.js';
import { NO_FFMPEG, NO_SOFTWARE_CODECS, packetsOf, pixelsOf, probe } from '../support/ffmpeg.js';
import { framewire, ROOT, scratch } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { footage, recorded, tagsOf, TEN } from './support.js';

async function exported(where, from, to, ...flags) {
  const file = `${scratch()}/out.mp4`;
  const { code, stdout, stderr } = await framewire([
    'export',
    file,
    where,
    '--from',
    from,
    '--to',
    to,
    '--json',
    ...flags,
  ]).done;
  return { code, stderr, ...(code === 0 && JSON.parse(stdout)), file };
}
const at = (seconds) => `2026-03-01 10:00:${seconds}`;

describeUnless(NO_SOFTWARE_CODECS ?? NO_FFMPEG, 'recorded footage', () => {
  test('says when it was captured, in a folder for each day', async () => {
    const folder = scratch();
    await (
      await footage(2)
    )(`${folder}/%Y%m%d/%H%M%S.mp4`, 0, 2, { kind: 'clip', node: 'disk', cause: 'Tür <1>' });
    expect(tagsOf(`${folder}/20260301/100001.mp4`)).toMatchObject({
      creation_time: new Date(TEN + 1000).toISOString().replace('Z', '000Z'),
      'framewire.wall_clock': `${TEN + 1000}000000`,
      'framewire.timestamp': '8000000000',
      'framewire.node': 'disk',
      'framewire.cause': 'Tür <1>',
    });
  });

  test('is joined from the keyframe before the start, with the same pixels, and a clip fills a gap', async () => {
    const [folder, record] = [scratch(), await footage(8)];
    await record(`${folder}/whole/all.mp4`, 0, 8, { segment: undefined });
    await record(`${folder}/cam/%Y/%m%d/%H%M%S.mp4`, 0, 2.3, { node: 'disk' });
    await record(`${folder}/cam/%Y/%m%d/%H%M%S.mp4`, 5, 8, { node: 'disk' });
    await record(`${folder}/cam/event.mp4`, 1, 5.6, { node: 'disk', kind: 'clip', cause: 'door', segment: 60_000 });
    const result = await exported(`${folder}/cam`, at('00.7'), '+6.3s');
    expect(result).toMatchObject({ frames: 195, gaps: [], start: new Date(TEN + 500).toISOString() });
    expect(probe(result.file)).toMatchObject({ frames: 195, duration: expect.closeTo(6.5, 2) });
    const size = (64 * 48 * 3) / 2;
    expect(
      pixelsOf(result.file, 'yuv420p').equals(
        pixelsOf(`${folder}/whole/all.mp4`, 'yuv420p').subarray(15 * size, 210 * size),
      ),
    ).toBe(true);
    expect(tagsOf(result.file)['framewire.timestamp']).toBe('7500000000');
  });

  test('has each gap reported and kept, and a file that was cut short gives what it has', async () => {
    const [folder, record] = [scratch(), await footage(6)];
    await record(`${folder}/%H%M%S.mp4`, 0, 2);
    await record(`${folder}/%H%M%S.mp4`, 4, 6);
    truncateSync(`${folder}/100005.mp4`, readFileSync(`${folder}/100005.mp4`).lastIndexOf('mfra') - 9);
    const config = save({ nodes: recorded({ path: '%H%M%S.mp4', segment: '1s' }) }, folder);
    for (const where of [config, `${folder}/%H%M%S.mp4`]) {
      const { gaps, stderr, file } = await exported(where, '2026-03-01 9:59:58', '10:00:07');
      expect(gaps.map(({ start, duration_ms: length }) => [Date.parse(start) - TEN, length])).toEqual([
        [-2000, 2000],
        [2000, 2000],
        [5500, 1500],
      ]);
      expect(stderr).toContain('no footage from 2026-03-01 10:00:02 to 2026-03-01 10:00:04 (2.0 s)');
      expect([probe(file).frames, packetsOf(file)[60].time]).toEqual([105, 4]);
    }
  });

  test('that is not there, or is ambiguous, is refused with what there is, and leaves no file', async () => {
    const [folder, record] = [scratch(), await footage(1)];
    await record(`${folder}/cam1.mp4`, 0, 1, { node: 'one' });
    await record(`${folder}/cam2.mp4`, 0, 1, { node: 'two' });
    expect((await exported(folder, at('00'), '+1s')).stderr).toMatch(/Choose one with --node: (one, two|two, one)/);
    const { code, stderr, file } = await exported(folder, at('30'), '+1s', '--node', 'two');
    expect([code, readdirSync(`${file}/..`.replace('/out.mp4/..', ''))]).toEqual([1, []]);
    expect(stderr).toContain('The nearest ends at 2026-03-01 10:00:01');
  });

  test.for([
    ['different nodes', { door: { node: 'front' }, yard: { node: 'back' } }, ['front', 'back']],
    ['one name of node', { door: {}, yard: {} }, ['door', 'yard']],
    ['two daemons', { door: { configuration: 'a' }, yard: { configuration: 'b' } }, ['door', 'yard']],
  ])('of two cameras, by %s, is told apart from a folder above both', async ([, authors, names]) => {
    const [folder, record] = [scratch(), await footage(2)];
    await record(`${folder}/rec/door/%H%M%S.mp4`, 0, 1, authors.door);
    await record(`${folder}/rec/yard/%H%M%S.mp4`, 0, 2, authors.yard);
    const frames = async (name) => (await exported(folder, at('00'), '+2s', '--node', name)).frames;
    expect(await Promise.all(names.map(frames))).toEqual([30, 60]);
    expect((await exported(`${folder}/rec`, at('00'), '+2s')).stderr).toContain(
      `--node: ${names.toSorted().join(', ')}.`,
    );
  });

  test('of two daemons with one pattern is not mixed', async () => {
    const [folder, record] = [scratch(), await footage(3)];
    await record(`${folder}/%H%M%S.mp4`, 0, 1, { node: 'door', device: 'a' });
    await record(`${folder}/%H%M%S.mp4`, 1, 3, { node: 'yard', device: 'b' });
    for (const where of [folder, `${folder}/%H%M%S.mp4`])
      expect((await exported(where, at('00'), '+3s', '--node', 'yard')).frames).toBe(60);
  });

  test('that cannot be read is named', async () => {
    const [folder, record] = [scratch(), await footage(2)];
    const spoil = async (name) => {
      rmSync(`${folder}/${name}`);
      const server = createServer().listen(`${folder}/${name}`);
      onTestFinished(() => server.close());
      await once(server, 'listening');
    };
    await record(`${folder}/%H%M%S.mp4`, 0, 2);
    await spoil('100000.mp4');
    expect(await exported(folder, at('00'), '+2s')).toMatchObject({
      frames: 30,
      stderr: expect.stringContaining('100000.mp4'),
    });
    await spoil('100001.mp4');
    for (const where of [folder, `${folder}/%H%M%S.mp4`])
      expect(await exported(where, at('00'), '+2s')).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('100001.mp4'),
      });
  });

  test('may end in a gap of 8 hours within one file', async () => {
    const [folder, record] = [scratch(), await footage(2)];
    await record(`${folder}/all.mp4`, 0, 2, { segment: undefined, pause: { at: 1, seconds: 8 * 3600 } });
    const result = await exported(`${folder}/all.mp4`, at('00'), '+1h');
    expect([result.frames, result.gaps.length, probe(result.file, { uneven: true }).duration]).toEqual([
      30,
      1,
      expect.closeTo(1, 0),
    ]);
  });

  test('of format 2 is found and joined, beside that of today', async () => {
    const folder = scratch();
    const kept = `${ROOT}test/released/samples/0.1.0-27ab0ae/kept`;
    mkdirSync(`${folder}/rec`);
    cpSync(kept, `${folder}/rec`, { recursive: true });
    await (
      await footage(1)
    )(`${folder}/rec/%Y%m%d-%H%M%S.mp4`, 0, 1);
    const old = `${kept}/${readdirSync(kept).find((name) => /^\d.*mp4$/.test(name))}`;
    const start = BigInt(tagsOf(old)['framewire.wall_clock']) / 1_000_000n;
    expect((await exported(folder, String(start), '+1min')).frames).toBe(probe(old, { uneven: true }).frames);
    expect((await exported(folder, at('00'), '+1min')).frames).toBe(30);
  });

  test('of format 1 is found and joined', async () => {
    const folder = scratch();
    for (const name of ['20200101-000000', '20200101-000001'])
      cpSync(`${ROOT}test/released/samples/0.1.0/segment.mp4`, `${folder}/${name}.mp4`);
    const { file, ...result } = await exported(folder, '2020-01-01', '+1h');
    expect(result).toMatchObject({ frames: 10, files: 2, start: new Date(2020, 0, 1).toISOString() });
    expect(probe(file, { uneven: true }).frames).toBe(10);
  });
});
