// Cameras that send Motion JPEG over HTTP.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { JpegSplitter } from '../../dist/net/camera/jpeg-splitter.js';
import { MjpegParts } from '../../dist/net/camera/mjpeg-parts.js';
import { socket as socketOf, startGraph } from '../daemon/support.js';
import { NO_FFMPEG } from '../support/ffmpeg.js';
import { join, take, withCode } from '../support/frames.js';
import { describeUnless } from '../support/tools.js';
import { clipOf, isAuthorized, listening } from './mock-camera.js';
import { receive } from './receiving.js';
import { withPassword } from './support.js';

const HEAD = 'HTTP/1.0 200 OK\r\nContent-Type: multipart/x-mixed-replace; boundary=b\r\n\r\n';
const pictures = () => clipOf({ codec: 'mjpeg', frames: 4 }).pictures;
const part = (jpeg) => `--b\r\nContent-Type: image/jpeg\r\nContent-Length: ${jpeg.length}\r\n\r\n${jpeg}\r\n`;
const chunk = (text) => `${text.length.toString(16)}\r\n${text}\r\n`;
const texts = () => pictures().map((jpeg) => jpeg.toString('latin1'));

/** `answer` gives the text to send for a request's text. A stream repeats its `body` until the client leaves. */
async function serve(answer) {
  const port = await listening((socket) =>
    socket.once('data', (request) => {
      const { head = HEAD, body } = answer(String(request));
      socket.write(head, 'latin1');
      let index = 0;
      const timer = body && setInterval(() => socket.write(body(texts()[index++ % 4]), 'latin1'), 20);
      socket.once('close', () => clearInterval(timer));
    }),
  );
  return `http://127.0.0.1:${port}/video`;
}

/** A source that starts slowly skips to the newest picture, so the first may be any of the clip's. */
async function expectClip(url) {
  const { frames } = await receive(url, 5);
  const sent = frames.map(({ data }) => pictures().findIndex((jpeg) => jpeg.equals(data)));
  expect([sent.includes(-1), new Set(sent).size > 1, frames[0].width]).toEqual([false, true, 160]);
}

describeUnless(NO_FFMPEG, 'an MJPEG camera', () => {
  test.each([
    ['the usual parts', { body: part }],
    ['each boundary twice, as a Foscam G2 sends', { body: (jpeg) => `--b\r\n${part(jpeg)}` }],
    ['no lengths and bare line feeds', { head: HEAD.replaceAll('\r', ''), body: (jpeg) => `--x\n\n${jpeg}` }],
    [
      'chunks, as an ESP32-CAM sends',
      { head: HEAD.replace('1.0 200 OK', '1.1 200 OK\r\nTransfer-Encoding: chunked'), body: (it) => chunk(part(it)) },
    ],
  ])('with %s gives the pictures that it sent', async (_, stream) => {
    await expectClip(await serve(() => stream));
  });

  test("reaches a socket undecoded if the source's format asks for that", async () => {
    const camera = { type: 'source', device: await serve(() => ({ body: part })), format: 'MJPG' };
    const { directory } = await startGraph({ camera, out: socketOf('camera') });
    expect(await take(await join(`${directory}/camera.sock`), 1, ({ format }) => format)).toEqual(['MJPG']);
  });

  test('is followed through a redirect and a challenge, and gets a wrong password once', async () => {
    let wrong = 0;
    const url = await serve((request) => {
      if (request.startsWith('GET /video ')) return { head: 'HTTP/1.0 302 Found\r\nLocation: /real?a=1\r\n\r\n' };
      if (isAuthorized(request, 'GET', 'right', 'n')) return { body: part };
      wrong += Number(request.includes('Authorization'));
      return { head: 'HTTP/1.0 401 No\r\nWWW-Authenticate: Digest realm="camera", nonce="n"\r\n\r\n' };
    });
    await expectClip(withPassword(url, 'admin', 'right'));
    for (const password of ['wrong', 'wrong'])
      await expect(receive(withPassword(url, 'admin', password), 1)).rejects.toThrow(withCode('ACCESS_DENIED', /./));
    expect(wrong).toBe(1);
  });

  test('that answers a password with its login page gets that password three times', async () => {
    let sent = 0;
    const url = await serve((request) => {
      if (request.startsWith('GET /login ')) return { head: 'HTTP/1.0 200 OK\r\nContent-Type: text/html\r\n\r\n' };
      if (!request.includes('Authorization')) return { head: 'HTTP/1.0 401 No\r\nWWW-Authenticate: Basic\r\n\r\n' };
      sent++;
      return { head: 'HTTP/1.0 302 Found\r\nLocation: /login\r\n\r\n' };
    });
    for (let opening = 0; opening < 2; opening++) {
      const opened = receive(withPassword(url, 'admin', 'wrong'), 1, { timeout: 20_000 });
      await expect(opened).rejects.toThrow(withCode('ACCESS_DENIED', /login page/));
    }
    expect(sent).toBe(3);
  });

  test('has each part counted once whose start or end is damaged, wherever the network cuts them', () => {
    const [good] = texts();
    const [headless, short] = ['\0'.repeat(200) + good.slice(200), good.slice(0, -200)];
    const sent = [good, headless, good, short, good, headless, headless, headless, short, good, good];
    const stream = Buffer.from(sent.map(part).join(''), 'latin1');
    for (const step of [1, 7, 1000, stream.length]) {
      const found = [];
      const parts = new MjpegParts({ picture: () => found.push(true), lost: () => found.push(false) });
      for (let at = 0; at < stream.length; at += step) parts.add(stream.subarray(at, at + step));
      expect(found).toEqual(sent.map((jpeg) => jpeg === good));
    }
  });

  test.each([
    ['a web page', 'HTTP/1.0 200 OK\r\nContent-Type: text/html\r\n\r\n', /text\/html/],
    ['a snapshot', 'HTTP/1.0 200 OK\r\nContent-Type: image/jpeg\r\nContent-Length: 9\r\n\r\n', /single picture/],
    ['parts with no JPEG', HEAD + part('text'), /no JPEG picture/],
    ['a wrong path', 'HTTP/1.0 404 Not Found\r\n\r\n', /404.*Check the path/],
  ])('that answers with %s is refused with the reason', async (_, head, reason) => {
    await expect(receive(await serve(() => ({ head })), 1, { timeout: 500 })).rejects.toThrow(reason);
  });

  test('has its pictures found wherever the network cuts them, past thumbnails and pictures that are cut short', () => {
    const [first, second, third] = texts();
    const thumbnail = `\xff\xe1\0\x09\xff\xd8\xff\xda\0\xff\xd9`;
    const whole = [first.slice(0, 2) + thumbnail + first.slice(2), third];
    const stream = Buffer.from([whole[0], second.slice(0, -200), whole[1]].map(part).join(''), 'latin1');
    const property = fc.property(
      fc.integer({ min: 1, max: 3000 }),
      fc.uint8Array({ maxLength: 300 }),
      (step, noise) => {
        const found = [];
        const events = { picture: (jpeg) => found.push(jpeg.toString('latin1')), lost: () => found.push('lost') };
        const splitter = new JpegSplitter(events);
        for (let at = 0; at < stream.length; at += step) splitter.add(stream.subarray(at, at + step));
        expect(found).toEqual([whole[0], 'lost', whole[1]]);
        splitter.add(Buffer.of(0xff, 0xd8, 0xff, ...noise));
      },
    );
    fc.assert(property, { seed: 29, numRuns: 60 });
  });
});
