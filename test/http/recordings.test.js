// /recordings and /clip.
import { readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { footage, recorded, tagsOf, TEN } from '../record/support.js';
import { NO_FFMPEG, NO_SOFTWARE_CODECS, packetsOf, probe } from '../support/ffmpeg.js';
import { scratch, start } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { bearer, CONTROL, fileWith, get, PATTERN, post, serveGraph, statusOf, WATCH } from './support.js';

/** Segments for the seconds 0 to 3 and 6 to 8, and a clip. */
async function serveFootage(options) {
  const [folder, record] = [scratch(), await footage(8)];
  const path = `${folder}/%H%M%S.mp4`;
  await record(path, 0, 3);
  await record(path, 6, 8);
  await record(`${folder}/event-%Y%m%d-%H%M%S.mp4`, 1, 2, { kind: 'clip', cause: 'door' });
  const { url } = await serveGraph(recorded({ path, segment: '1s', autostart: false }), options);
  return { folder, url, at: (route) => new URL(route, url).href };
}

/** Where an MP4's fragments that start with a keyframe are, and where each of its two indexes says that they are. */
function seekPointsOf(file) {
  const boxes = [];
  for (let at = 0; at < file.length; at += file.readUInt32BE(at))
    boxes.push({ at, type: file.toString('latin1', at + 4, at + 8) });
  const startsWithKeyframe = ({ at }) => file.readUInt32BE(file.indexOf('trun', at) + 24) === 0x02000000;
  const keyframes = boxes.filter((box) => box.type === 'moof' && startsWithKeyframe(box)).map(({ at }) => at);
  const { at: index } = boxes.find(({ type }) => type === 'sidx');
  let position = index + file.readUInt32BE(index);
  const sidx = Array.from({ length: file.readUInt16BE(index + 38) }, (_, row) => {
    const size = file.readUInt32BE(index + 40 + 12 * row);
    return (position += size) - size;
  });
  const table = file.length - file.readUInt32BE(file.length - 4) + 8;
  const mfra = Array.from({ length: file.readUInt32BE(table + 20) }, (_, row) =>
    Number(file.readBigUInt64BE(table + 32 + 19 * row)),
  );
  return { keyframes, sidx, mfra };
}

const iso = (seconds) => new Date(TEN + 1000 * seconds).toISOString();

describeUnless(NO_SOFTWARE_CODECS ?? NO_FFMPEG, 'past footage', () => {
  test('is listed by time in pages, and served whole, in ranges and joined', async () => {
    const { folder, at } = await serveFootage();
    const all = [];
    for (let next = `/recordings?from=${iso(1.5)}&to=${iso(6.5)}&limit=2`; next;) {
      const { json } = await get(at(next));
      all.push(...json.recordings);
      next = json.next;
    }
    expect(all.map(({ start, kind, cause }) => [start, kind, cause])).toEqual([
      [iso(1), 'segment', undefined],
      [iso(1), 'clip', 'door'],
      [iso(2), 'segment', undefined],
      [iso(6), 'segment', undefined],
    ]);
    const bytes = readFileSync(`${folder}/100001.mp4`);
    expect(all[0]).toMatchObject({ name: '100001.mp4', stream: 'camera', bytes: bytes.length, duration_ms: 1000 });
    const ranged = (range) => get(at(all[0].url), { headers: { range: `bytes=${range}` } });
    expect((await get(at(all[0].url))).bytes).toEqual(bytes);
    expect(await ranged('10-19')).toMatchObject({ status: 206, bytes: bytes.subarray(10, 20) });
    expect(await ranged('-5')).toMatchObject({ status: 206, bytes: bytes.subarray(-5) });
    expect((await ranged(`${bytes.length}-`)).status).toBe(416);

    expect((await get(at('/recordings/timeline'))).json.spans).toEqual([
      { start: iso(0), end: iso(3) },
      { start: iso(6), end: iso(8) },
    ]);
    const joined = await get(at(`/camera/recordings/footage.mp4?from=${iso(0.6)}&to=${iso(7)}&download`));
    expect([probe(fileWith(joined.bytes, 'joined.mp4')).frames, Number(joined.headers['x-start'])]).toEqual([
      105,
      TEN + 500,
    ]);
  });

  test.each([
    ['a segment that began earlier', (record, folder) => record(`${folder}/%H%M%S.mp4`, 0, 4, { segment: 60_000 })],
    ['a segment that begins with it', (record, folder) => record(`${folder}/%H%M%S.mp4`, 0, 4)],
    [
      'a clip whose last picture seems to last into it',
      (record, folder) => record(`${folder}/event-%Y%m%d-%H%M%S.mp4`, 1, 2, { kind: 'clip', shift: 20 }),
    ],
  ])("of a clip's listed span is that clip's pictures, beside %s", async (_, recordOther) => {
    // No real capture time is a whole millisecond.
    const [folder, record] = [scratch(), await footage(4, undefined, 700_000n)];
    await recordOther(record, folder);
    await record(`${folder}/event-%Y%m%d-%H%M%S.mp4`, 2, 3, { kind: 'clip', cause: 'door' });
    const { url } = await serveGraph(recorded({ path: `${folder}/%H%M%S.mp4`, segment: '1s', autostart: false }));
    const { start, end } = (await get(`${url}recordings?kind=clip`)).json.recordings.at(-1);
    const { bytes, headers } = await get(`${url}recordings/footage.mp4?from=${start}&to=${end}&download`);
    expect([Number(headers['x-start']) - TEN, probe(fileWith(bytes, 'a.mp4')).frames]).toEqual([
      expect.closeTo(2000.7, 1),
      30,
    ]);
  });

  test('is downloaded in ranges, and a player can seek in that and in a finished file', async () => {
    const { folder, at } = await serveFootage();
    const url = at(`/recordings/footage.mp4?from=${iso(0)}&to=${iso(8)}&download`);
    const { bytes, headers } = await get(url);
    expect([Number(headers['content-length']), bytes.includes('avc1'), bytes.includes('avc3')]).toEqual([
      bytes.length,
      true,
      false,
    ]);
    const cuts = [0, 2, 700, Math.floor(bytes.length / 2), bytes.length - 30, bytes.length];
    const ranges = cuts
      .slice(1)
      .map((end, index) => get(url, { headers: { range: `bytes=${cuts[index]}-${end - 1}` } }));
    expect(Buffer.concat((await Promise.all(ranges)).map((range) => range.bytes)).equals(bytes)).toBe(true);

    for (const file of [bytes, readFileSync(`${folder}/100001.mp4`)]) {
      const { keyframes, sidx, mfra } = seekPointsOf(file);
      expect([sidx, mfra, keyframes.length > 1]).toEqual([keyframes, keyframes, true]);
    }
    const seek = [
      '-v',
      'error',
      '-read_intervals',
      '6.7%+#1',
      '-show_entries',
      'packet=pts_time,flags',
      '-of',
      'csv=p=0',
      url,
    ];
    expect((await start('ffprobe', seek).done).stdout).toMatch(/^6\.50*,K/);
    const progressive = await get(at(`/recordings/footage.mp4?from=${iso(0)}&to=${iso(8)}&progressive`));
    expect(packetsOf(fileWith(progressive.bytes, 'a.mp4'))).toEqual(packetsOf(fileWith(bytes, 'b.mp4')));
  });

  test('is never a file outside the store, and a bad request is told why', async () => {
    const { folder, url, at } = await serveFootage();
    const [first, second] = (await get(at('/recordings?kind=segment'))).json.recordings;
    rmSync(`${folder}/${first.name}`);
    symlinkSync(`${folder}/100002.mp4`, `${folder}/${first.name}`);
    writeFileSync(`${folder}/${second.name}`, 'not ours');
    for (const path of [
      first.url,
      second.url,
      '/recordings/../../etc/passwd',
      '/recordings/disk/segment/..%2f100002.mp4',
      '/recordings/100002.mp4',
    ]) {
      expect((await get(url, { path })).status, path).toBe(404);
    }
    expect((await get(at('/recordings?kind=segment'))).json.recordings).toHaveLength(3);
    for (const [query, error] of [
      ['from=soon', /from: "soon" is not a time/],
      ['limit=1001', /1 to 1000/],
      ['cursor=x', /"next"/],
      ['stream=x', /Choose from: camera/],
    ]) {
      expect((await get(at(`/recordings?${query}`))).json.error).toMatch(error);
    }
  });

  test.each([
    [undefined, [401, 403, 200]],
    ['watch', [401, 200, 200]],
    ['off', [401, 403, 403]],
  ])('with recordings: %s, no token, the watch token and the control token get %j', async (recordings, expected) => {
    const { url } = await serveFootage({ recordings, tokenFile: fileWith(WATCH), controlTokenFile: fileWith(CONTROL) });
    const tickets = await Promise.all(
      [WATCH, CONTROL].map(async (token) => (await statusOf(url, bearer(token))).ticket),
    );
    for (const route of ['recordings?', 'recordings/timeline?']) {
      const byToken = [{}, bearer(WATCH), bearer(CONTROL)].map((options) => get(url + route, options));
      const byTicket = ['0'.repeat(32), ...tickets].map((ticket) => get(`${url}${route}ticket=${ticket}`));
      for (const answers of [byToken, byTicket])
        expect((await Promise.all(answers)).map(({ status }) => status)).toEqual(expected);
    }
    // A ticket changes nothing, and does not renew itself.
    expect((await post(`${url}clip?ticket=${tickets[1]}`, {})).status).toBe(401);
    expect((await get(`${url}status?ticket=${tickets[1]}`)).json).not.toHaveProperty('ticket');
    expect((await post(`${url}clip`, {}, bearer(WATCH))).status).toBe(403);
  });

  test('gains a clip by POST, with or without a body', async () => {
    const { url } = await serveGraph(recorded({ path: `${scratch()}/cam.mp4`, autostart: false }));
    expect((await post(`${url}clip`, { cause: 'a\nb' })).json.error).toMatch(/"cause" must be/);
    const { file } = (await post(`${url}clip`, { after: '1h', cause: 'bell' })).json;
    expect([tagsOf(file)['framewire.cause'], (await get(`${url}clip`, { method: 'POST' })).json]).toEqual([
      'bell',
      { file },
    ]);
  });

  test('belongs to the picture that was recorded, and a recorder that cannot write says so', async () => {
    const crop = (left) => ({ type: 'transform', input: 'camera', crop: `160x180+${left}+0` });
    const nodes = recorded({ path: `${fileWith('')}/cam.mp4` }, PATTERN, { input: 'left' });
    const { url } = await serveGraph(
      { ...nodes, left: crop(0), right: crop(160) },
      { streams: { left: 'left', right: 'right', recordings: 'camera' } },
    );
    expect((await statusOf(url)).streams.map(({ recorder }) => recorder)).toEqual(['disk', undefined, undefined]);
    expect((await post(`${url}left/record`, { on: true })).json.error).toMatch(/Cannot write to/);
    expect([(await get(`${url}recordings`)).status, (await get(`${url}recordings/healthz`)).status]).toEqual([
      308, 503,
    ]);
  });
});
