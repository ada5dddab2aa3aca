// Cameras that misbehave, as the table of quirks describes them.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { startGraph } from '../daemon/support.js';
import { fileWith } from '../http/support.js';
import { ffmpeg, NO_FFMPEG, NO_SOFTWARE_CODECS, pixelsOf, probe, psnr } from '../support/ffmpeg.js';
import { withCode } from '../support/frames.js';
import { framewire, scratch } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { listening, nalsOf, startCamera } from './mock-camera.js';
import { REFUSED, TOLERATED } from './quirks.js';
import { receive } from './receiving.js';
import { withPassword } from './support.js';

const slicesOf = ({ isSlice }, nals) => nals.filter(isSlice).map((nal) => nal.toString('hex'));
const received = (clip, frames) => frames.map(({ data }) => slicesOf(clip, nalsOf(data)));
const decoded = (bytes) => pixelsOf(fileWith(bytes, 'a.mjpeg'), 'yuvj420p');

const FIRST_IN_GREY = ['-frames:v', 1, '-f', 'rawvideo', '-pix_fmt', 'gray', '-'];

describeUnless(NO_FFMPEG ?? NO_SOFTWARE_CODECS, 'a camera', () => {
  test.each(Object.entries(TOLERATED))('with %s gives the pictures that it sent', async (_, quirk) => {
    const { url, clip } = await startCamera(quirk);
    const count = clip.pictures.length - (quirk.unended ?? 0);
    const { frames } = await receive(quirk.password ? withPassword(url, 'admin', 'right') : url, count, quirk.options);
    expect(frames.filter(({ lost }) => lost > 0)).toEqual([]);
    const shown = frames.map(({ timestamp }, at) => ({ timestamp, place: clip.order[at] }));
    const times = shown.sort((a, b) => a.place - b.place).map(({ timestamp }) => timestamp);
    expect(times.filter((time, at) => at > 0 && time <= times[at - 1])).toEqual([]);
    if (clip.codec === 'mjpeg') {
      expect(decoded(Buffer.concat(frames.map(({ data }) => data))).equals(decoded(clip.bytes))).toBe(true);
      return;
    }
    const sent = clip.pictures.slice(0, count);
    expect(received(clip, frames)).toEqual(sent.map((nals) => slicesOf(clip, nals)));
    const setsIn = (nals) => nals.filter(clip.isSet).length;
    const sets = frames.map(({ data, keyframe }) => (keyframe ? setsIn(nalsOf(data)) : 0));
    expect(sets).toEqual(sent.map(setsIn));
  });

  test.each(Object.entries(REFUSED))('with %s is refused with the reason', async (_, quirk) => {
    const { url } = await startCamera(quirk);
    await expect(receive(url + (quirk.query ?? ''), 1, { timeout: 500 })).rejects.toThrow(quirk.reason);
  });

  // Where the marker means nothing, packets that are missing after a picture may have been its own last ones.
  test.each([
    ['its first packet', (packets) => packets.slice(1), 1],
    ['a packet in its middle', (packets) => packets.toSpliced(2, 1), 0],
    ['its last packet', (packets) => packets.slice(0, -1), 0],
    ['every packet', () => [], 1],
  ])('whose picture lacks %s gives no damaged picture, and counts the gap', async (_, damage, inDoubt) => {
    for (const quirk of [{ clip: { settings: ':slices=4' } }, TOLERATED['a marker on each slice']]) {
      const network = (packets, index) => (index === 12 ? damage(packets) : packets);
      const { url, clip } = await startCamera({ ...quirk, network });
      const gapAt = quirk.packets ? 12 - inDoubt : 12;
      const kept = clip.pictures.filter((_, index) => index < gapAt || index >= 16);
      const { frames } = await receive(url, kept.length);
      expect(received(clip, frames)).toEqual(kept.map((nals) => slicesOf(clip, nals)));
      expect(frames.flatMap(({ lost }, at) => (lost >= 4 ? [at] : lost ? ['too few'] : []))).toEqual([gapAt]);
    }
  });

  test('that starts again with another SSRC loses no keyframe over it', async () => {
    const packets = (all, index) => all.forEach((packet) => (packet.ssrc = index < 8 ? 7 : 8));
    const { url, clip } = await startCamera({ packets, interval: 20 });
    const { frames } = await receive(url, 24);
    expect(received(clip, frames)).toEqual(clip.pictures.map((nals) => slicesOf(clip, nals)));
    expect(frames.filter(({ lost }) => lost > 0)).toEqual([]);
  });

  test.each([
    ['an SPS that is cut short', TOLERATED['an SPS that is cut short'], [160, 96]],
    ['a crop on the left', { clip: { size: '208x128', settings: ':crop-rect=20,4,8,4' } }, [180, 120]],
  ])('with %s is decoded as ffmpeg decodes it', async (_, quirk, size) => {
    const { url, clip } = await startCamera(quirk);
    const file = `${scratch()}/first.png`;
    const { code, log } = await framewire(['snapshot', file, '-d', url]).done;
    expect(code, log).toBe(0);
    const { width, height } = probe(file);
    expect([width, height]).toEqual(size);
    const theirs = ffmpeg('-flags', 'unaligned', '-i', fileWith(clip.bytes, 'a.h264'), ...FIRST_IN_GREY);
    expect(psnr(ffmpeg('-i', file, ...FIRST_IN_GREY), theirs)).toBeGreaterThan(28);
  });

  test('that sends a long GOP at once loses none of it', async () => {
    const { url } = await startCamera({ clip: { frames: 200, settings: ':keyint=500' } });
    expect((await receive(url, 200)).source.status()).toMatchObject({ frames: 200, dropped: 0 });
  });

  test('that wants its keep-alives authorised anew, as an Axis M5525 does, and asks questions, is answered', async () => {
    const camera = await startCamera({
      password: 'right',
      interval: 40,
      packets: (all, index) => (index === 1 ? [...all, { raw: 'OPTIONS * RTSP/1.0\r\nCSeq: 77\r\n\r\n' }] : all),
      answer(reply, { method }) {
        if (method === 'SETUP') reply.headers.Session = '1234;timeout=1';
        if (method === 'PLAY') camera.nonce = 'second';
        if (method === 'GET_PARAMETER' && reply.status === 200) reply.status = 501;
      },
    });
    await receive(withPassword(camera.url, 'admin', 'right'), 1);
    const later = () => camera.requests.slice(5).map(({ method }) => method);
    while (!later().includes('OPTIONS')) await once(camera, 'request');
    expect(later().sort()).toEqual(['GET_PARAMETER', 'GET_PARAMETER', 'OPTIONS', 'RTSP/1.0']);
    expect(camera.requests.at(-1).header('Authorization')).toContain('nonce="second"');
  });

  test('with sound has the log say so', async () => {
    const { url } = await startCamera(TOLERATED['sound ahead of the video']);
    expect((await receive(url, 1)).said.filter((line) => /sound/.test(line))).toHaveLength(1);
  });

  test('that redirects to another port does not pass the password on', async () => {
    const other = await startCamera({ password: 'right' });
    const answer = (reply) => (Object.assign(reply, { status: 302 }).headers.Location = other.url);
    const { url } = await startCamera({ answer });
    await expect(receive(withPassword(url, 'admin', 'right'), 1)).rejects.toThrow(
      withCode('ACCESS_DENIED', /redirects/),
    );
    expect(other.requests.map(({ header }) => header('Authorization'))).toEqual([undefined, undefined]);
  });

  test('whose port speaks HTTP is refused with the reason', async () => {
    const port = await listening((socket) => socket.once('data', () => socket.end('HTTP/1.1 400 Bad\r\n\r\n')));
    await expect(receive(`rtsp://127.0.0.1:${port}/`, 1, { timeout: 500 })).rejects.toThrow(/speaks HTTP/);
  });

  test('that is named with no -d gets a hint', async () => {
    const { code, log } = await framewire(['stream', withPassword('rtsp://127.0.0.1:1/live', 'admin', 'hush')]).done;
    expect([code, log, log.includes('hush')]).toEqual([2, expect.stringContaining('stream -d rtsp://'), false]);
  });
});

describeUnless(NO_FFMPEG, 'a wrong password', () => {
  test('is tried once by a daemon, which tries the right one as soon as the file has it', async () => {
    const camera = await startCamera({ password: 'right', interval: 40 });
    const passwordFile = fileWith('wrong');
    const device = camera.url.replace('//', '//admin@');
    const { until } = await startGraph({ camera: { type: 'source', device, passwordFile } });
    await until('camera', ({ reason }) => expect(reason).toMatch(/refuses that user name and password/));
    await expect(receive(device, 1, { passwordFile })).rejects.toThrow(withCode('ACCESS_DENIED', /refuses/));
    writeFileSync(passwordFile, 'also wrong');
    await until('camera', ({ failures }) => expect(failures).toBe(2));
    writeFileSync(passwordFile, 'right');
    await until('camera', ({ frames }) => expect(frames).toBeGreaterThan(0));
    expect(camera.wrongPasswords).toBe(2);
  });

  test('is tried three times by a camera that hangs up on it, however often the source is opened', async () => {
    const answer = (reply, { camera, header }) => (reply.silent = header('Authorization') && camera.emit('restart'));
    const camera = await startCamera({ password: 'right', answer });
    const url = withPassword(camera.url, 'admin', 'wrong');
    for (let opening = 0; opening < 2; opening++)
      await expect(receive(url, 1, { timeout: 20_000 })).rejects.toThrow(withCode('ACCESS_DENIED', /closes.*password/));
    expect(camera.wrongPasswords).toBe(3);
  });

  test("is tried for only two of a recorder's sixteen streams", async () => {
    const camera = await startCamera({ password: 'right' });
    const urls = Array.from({ length: 16 }, (_, index) => withPassword(`${camera.url}${index}`, 'admin', 'wrong'));
    const codes = await Promise.all(urls.map((url) => receive(url, 1).catch(({ code }) => code)));
    expect([new Set(codes), camera.wrongPasswords]).toEqual([new Set(['ACCESS_DENIED']), 2]);
  });

  test('that was right until the camera restarted is tried once, and is the reason for the loss', async () => {
    const camera = await startCamera({ password: 'old', interval: 40 });
    const passwordFile = fileWith('old');
    const device = camera.url.replace('//', '//admin@');
    const { until } = await startGraph({ camera: { type: 'source', device, passwordFile } });
    await until('camera', ({ frames }) => expect(frames).toBeGreaterThan(0));
    camera.password = 'new';
    camera.emit('restart');
    await until('camera', ({ reason }) => expect(reason).toMatch(/refuses that user name and password/));
    writeFileSync(passwordFile, 'new');
    await until('camera', ({ state }) => expect(state).toBe('running'));
    expect(camera.wrongPasswords).toBe(1);
  });
});
