// RTSP cameras as sources.
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { interleaved, messageParser } from '../../dist/net/rtsp/messages.js';
import { socket, startDaemon, startGraph } from '../daemon/support.js';
import { fileWith, get, PATTERN } from '../http/support.js';
import { expectBars, packetsOf, pixelsOf, probe } from '../support/ffmpeg.js';
import { join } from '../support/frames.js';
import { startMediamtx } from '../support/mediamtx.js';
import { eventually, framewire, ROOT, scratch, start } from '../support/processes.js';
import { describeUnless, lackingModules, PYTHON } from '../support/tools.js';
import { listening } from './mock-camera.js';
import { NO_PEERS, PASSWORD, publish, pull, selfSigned, serveRtsp, USERS, withPassword } from './support.js';

const READY = /stream is available|is publishing to path/;

async function record(url, ...flags) {
  const file = `${scratch()}/out.mp4`;
  const command = framewire(['record', file, '-d', url, '-f', 20, '--timeout', 20, '--json', '--metrics', ...flags]);
  await command.done;
  return { file, stdout: command.stdout, stderr: command.stderr };
}

describeUnless(NO_PEERS ?? lackingModules({ gi: 'python3-gi gir1.2-gst-rtsp-server-1.0' }), 'an RTSP camera', () => {
  test.each([
    ['h264', 'tcp', ['-c:v', 'libx264', '-preset', 'veryfast', '-bf', 2, '-g', 10]],
    [
      'hevc',
      'udp',
      ['-c:v', 'libx265', '-preset', 'ultrafast', '-x265-params', 'log-level=none:keyint=10:bframes=0:open-gop=0'],
    ],
  ])('with %s by %s is recorded as it is', async (codec, transport, options) => {
    const server = await startMediamtx({ settings: { rtspAuthMethods: ['digest'], authInternalUsers: USERS } });
    const url = withPassword(server.url('rtsp', '/cam'));
    publish(url, '320x176', ...options);
    await server.says(READY);
    const { file, stdout, stderr } = await record(url, '--transport', transport);
    expect(JSON.parse(stdout), stderr).not.toHaveProperty('backend', 'software');
    expect(probe(file, { uneven: true })).toMatchObject({ codec_name: codec, frames: 20 });
    const times = packetsOf(file).map(({ time }) => time);
    expect(times.some((time, at) => time < times[at - 1])).toBe(codec === 'h264');
  });

  test('of GStreamer, with MJPEG and its password in a file, is decoded', async () => {
    const pipeline =
      'videotestsrc is-live=true pattern=smpte75 ! video/x-raw,format=I420,width=320,height=176 ! jpegenc ! rtpjpegpay';
    const [, port] = await start(PYTHON, [`${ROOT}test/rtsp/gst-camera.py`, pipeline, 'admin', PASSWORD]).says(
      /port (\d+)/,
    );
    const [url, picture] = [`rtsp://admin@127.0.0.1:${port}/live`, `${scratch()}/a.png`];
    const { code, stderr } = await framewire([
      'snapshot',
      picture,
      '-d',
      url,
      '--password-file',
      fileWith(PASSWORD),
      '--timeout',
      20,
    ]).done;
    expect(code, stderr).toBe(0);
    const [red, green, blue] = pixelsOf(picture, 'rgb24').subarray(3 * (320 * 20 + 70));
    expect([red > 170, green > 170, blue < 30]).toEqual([true, true, true]);
    expect((await record(url.replace('admin', 'admin:wrong'))).stderr).toMatch(/refuses that user name and password/);
  });

  test('by rtsps is refused until its certificate is named', async () => {
    const { key, cert, fingerprint256 } = selfSigned();
    const server = await startMediamtx({
      settings: { rtspEncryption: 'optional', rtspServerKey: key, rtspServerCert: cert },
    });
    publish(server.url('rtsp', '/cam'));
    await server.says(READY);
    expect((await record(server.url('rtsps', '/cam'))).stderr).toContain(
      fingerprint256.replaceAll(':', '').toLowerCase(),
    );
    const { file } = await record(server.url('rtsps', '/cam'), '--fingerprint', fingerprint256);
    expect(probe(file, { uneven: true }).frames).toBe(20);
  });

  test('is decoded only for those who want pixels, is lost and back at another size, and its password shows nowhere', async () => {
    const server = await startMediamtx({ settings: { authInternalUsers: USERS } });
    const url = withPassword(server.url('rtsp', '/cam'));
    const first = publish(url);
    await server.says(READY);
    const daemon = await startDaemon({
      nodes: {
        camera: { type: 'source', device: url },
        pixels: { type: 'decode', input: 'camera' },
        out: socket('pixels'),
        web: { type: 'http', input: 'camera', port: 0 },
        again: { type: 'rtsp', input: 'camera', port: 0 },
      },
    });
    const [[, web], [, again]] = [await daemon.says(/live page is at (\S+)/), await daemon.says(/RTSP is at (\S+)/)];
    expect(probe((await pull(again)).file, { uneven: true }).frames).toBe(10);
    const { nodes } = (await get(`${web}status`)).json;
    expect(nodes.filter(({ type }) => /code$/.test(type))).toMatchObject([{ id: 'pixels', frames: 0 }]);

    const [client, heard] = [await join(`${daemon.directory}/pixels.sock`), []];
    for (const event of ['lost', 'back']) client.on(event, () => heard.push(event));
    const widthIs = (width) =>
      eventually(async () => ((frame) => (frame.release(), expect(frame.width).toBe(width)))(await client.next()));
    await widthIs(320);
    first.process.kill('SIGKILL');
    await daemon.says(/Lost the camera/);
    const shown = await Promise.all(['status', 'metrics'].map(async (route) => (await get(web + route)).text));
    publish(url, '160x96');
    await widthIs(160);
    expect(heard).toEqual(['lost', 'back']);
    const commands = [
      ['check', daemon.file],
      ['check', daemon.file, '--json'],
      ['stream', '-d', url, '--print-config'],
      ['stream', '-d', `${url}\u0007`.replace('127', '[')],
      ['stream', '--loop', url, url],
    ];
    for (const { stdout, stderr } of await Promise.all(
      commands.map((words) => framewire(words)).map((child) => child.done.then(() => child)),
    ))
      shown.push(stdout + stderr);
    expect([...shown, daemon.stderr].filter((text) => text.includes(PASSWORD))).toEqual([]);
  });

  test('that loses packets and whose clock jumps gives a recording that is whole and no longer than it was', async () => {
    const { url } = await serveRtsp(['--encode', '--gop', 10]);
    const port = await listening((client) => {
      const upstream = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => undefined);
      let [count, streaming] = [0, false];
      const packet = (channel, chunk, start, end) => {
        const bytes = chunk.subarray(start, end);
        if (channel === 0 && count > 30) bytes.writeUInt32BE((bytes.readUInt32BE(4) + 9e8) >>> 0, 4);
        if (channel === 0 && bytes[1] > 127 && ++count % 17 === 0) return;
        client.write(interleaved(channel, bytes));
      };
      const parse = messageParser({
        message: ({ headers }) =>
          headers.has('range') && client.write(`RTSP/1.0 200 OK\r\nCseq: ${headers.get('cseq')}\r\n\r\n`),
        packet,
      });
      client
        .on('data', (bytes) => ((streaming ||= bytes.includes('PLAY ')), upstream.write(bytes)))
        .on('close', () => upstream.destroy());
      upstream.on('data', (bytes) => (streaming ? parse(bytes) : client.write(bytes)));
    });
    const { file, stdout } = await record(`rtsp://127.0.0.1:${port}/camera`, '-f', 60);
    expect(probe(file, { uneven: true })).toMatchObject({
      frames: 60,
      duration: expect.toSatisfy((seconds) => seconds < 30),
    });
    expect(JSON.parse(stdout).dropped_frames).toBeGreaterThan(0);
    expectBars(pixelsOf(file, 'rgb24').subarray(-3 * 320 * 176), 320, 176);
  });

  test('that is silent, with nineteen others, holds up neither the start nor another camera', async () => {
    const port = await listening();
    const silent = Array.from({ length: 20 }, (_, index) => [
      `cam${index}`,
      { type: 'source', device: `rtsp://127.0.0.1:${port}/${index}`, timeout: 0 },
    ]);
    const { directory, node } = await startGraph({
      ...Object.fromEntries(silent),
      camera: PATTERN,
      out: socket('camera'),
    });
    (await (await join(`${directory}/camera.sock`)).next()).release();
    expect(silent.map(([id]) => node(id).frames)).toEqual(silent.map(() => 0));
  });
});
