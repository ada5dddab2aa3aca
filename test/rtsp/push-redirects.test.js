// What a push node says of a server that sends it elsewhere.
import { expect, test } from 'vitest';
import { startGraph } from '../daemon/support.js';
import { PATTERN } from '../http/support.js';
import { NO_SOFTWARE_CODECS } from '../support/ffmpeg.js';
import { describeUnless } from '../support/tools.js';
import { listening } from './mock-camera.js';

const answering = (answer) => listening((socket) => socket.on('data', (text) => socket.write(answer(String(text)))));

describeUnless(NO_SOFTWARE_CODECS, 'a push node', () => {
  test('that is redirected says so, and counts what it has never sent', async () => {
    const other = await answering(() => 'HTTP/1.1 401 No\r\nContent-Length: 0\r\n\r\n');
    const location = `Location: http://127.0.0.1:${other}/key\r\nContent-Length: 0\r\n\r\n`;
    const whip = await answering(() => `HTTP/1.1 307 Moved\r\n${location}`);
    const rtsp = await answering((request) => {
      const status = request.startsWith('OPTIONS') ? '200 OK' : '302 Found';
      return `RTSP/1.0 ${status}\r\nCSeq: ${/CSeq: (\d+)/.exec(request)?.[1]}\r\n${location.replace('http', 'rtsp')}`;
    });
    const { until } = await startGraph({
      camera: PATTERN,
      rtsp: { type: 'push', input: 'camera', url: `rtsp://127.0.0.1:${rtsp}/live` },
      whip: { type: 'push', input: 'camera', url: `http://127.0.0.1:${whip}/whip` },
    });
    const reasons = {
      rtsp: /a redirect.*takes the stream\.$/,
      whip: new RegExp(`redirects to \\S+:${other}, .*401.*address\\.$`),
    };
    for (const [id, pattern] of Object.entries(reasons)) {
      await until(id, ({ reason }) => expect(reason).toMatch(pattern));
      await until(id, ({ sent, lost }) => expect([sent, lost > 0]).toEqual([0, true]));
    }
  });
});
