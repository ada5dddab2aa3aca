// Streams that are asked for over a WebSocket, as the page does.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { expect, onTestFinished, test } from 'vitest';
import { selfSigned } from '../rtsp/support.js';
import { NO_SOFTWARE_CODECS } from '../support/ffmpeg.js';
import { describeUnless, lacking } from '../support/tools.js';
import { get, serve, SMALL } from './support.js';

/** The key and its answer are those of RFC 6455, section 1.3. */
const HANDSHAKE = {
  connection: 'Upgrade',
  upgrade: 'websocket',
  'sec-websocket-version': 13,
  'sec-websocket-key': 'dGhlIHNhbXBsZSBub25jZQ==',
  'sec-websocket-protocol': 'framewire-response',
};
const ACCEPT = 's3pPLMBiTxaQ9kYGzzhZRbK+xOo=';
/** Empty, and masked as a client's frames are. */
const CLOSE_FRAME = Buffer.of(0x88, 0x80, 1, 2, 3, 4);

describeUnless(NO_SOFTWARE_CODECS ?? lacking('openssl'), 'a viewer on a WebSocket', () => {
  // A browser that has sent its close frame leaves the connection open, for the server to close.
  test.each(['http', 'https'])('gives up its place with its close frame, by %s', async (scheme) => {
    const tls = scheme === 'https' ? selfSigned() : undefined;
    const flags = tls ? ['--http-cert', tls.cert, '--http-key', tls.key] : [];
    const { url } = await serve([...SMALL, '--http-max-viewers', 1, ...flags]);
    const options = { agent: false, ca: tls && readFileSync(tls.cert) };
    const request = (tls ? https : http).get(`${url}stream.mjpg`, { ...options, headers: HANDSHAKE });
    const [response, socket, head] = await once(request, 'upgrade');
    onTestFinished(() => socket.destroy());
    socket.on('error', () => undefined);
    expect(response.headers['sec-websocket-accept']).toBe(ACCEPT);
    const [first] = head.length > 0 ? [head] : await once(socket, 'data');
    expect(first.toString('latin1')).toContain('HTTP/1.1 200 OK');
    expect((await get(`${url}snapshot.jpg`, options)).status).toBe(503);

    await new Promise((resolve) => socket.resume().write(CLOSE_FRAME, resolve));
    // The server has read the frame by the time that it answers a later connection.
    await get(`${url}healthz`, options);
    expect((await get(`${url}snapshot.jpg`, options)).status).toBe(200);
  });
});
