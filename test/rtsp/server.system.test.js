// The RTSP server, as ffmpeg, GStreamer and mediamtx see it.
import { expect, test } from 'vitest';
import { answering } from '../../dist/net/rtsp/digest.js';
import { messageParser } from '../../dist/net/rtsp/messages.js';
import { startGraph } from '../daemon/support.js';
import { fileWith, PATTERN } from '../http/support.js';
import { expectBars, ffmpeg, pixelsOf, probe } from '../support/ffmpeg.js';
import { join } from '../support/frames.js';
import { startMediamtx } from '../support/mediamtx.js';
import { eventually, framewire, ROOT, scratch, start } from '../support/processes.js';
import { describeUnless, lackingModules, PYTHON } from '../support/tools.js';
import { dial, NO_PEERS, PASSWORD, pull, serveRtsp, withPassword } from './support.js';

const FORMS = [
  ['h264', [], '', 'rtph264depay ! h264parse'],
  ['hevc', ['--encode', '--codec', 'h265'], '', 'rtph265depay ! h265parse'],
  ['mjpeg', [], '/mjpeg', 'rtpjpegdepay'],
];

function packetsIn(bytes) {
  const packets = [];
  const packet = (channel, all, start, end) => packets.push({ channel, data: all.subarray(start, end) });
  messageParser({ message() {}, packet })(bytes);
  return packets;
}

describeUnless(NO_PEERS ?? lackingModules({ gi: 'python3-gi gir1.2-gstreamer-1.0' }), 'the RTSP server', () => {
  test.each(FORMS)(
    'gives %s to ffmpeg and GStreamer by TCP and UDP, for the password',
    async (codec, args, suffix, depay) => {
      const host = await serveRtsp([...args, '--rtsp-password-file', fileWith(`${PASSWORD}\n`)]);
      const url = withPassword(host.url + suffix);
      const byGStreamer = async (protocols) => {
        const file = `${scratch()}/gst.mkv`;
        // By default the jitter buffer may give pictures that come late one time, and the muxer then drops all but the first.
        const pipeline = `rtspsrc name=source location=${url} protocols=${protocols} latency=50 buffer-mode=none ! ${depay} ! identity eos-after=11 ! matroskamux ! filesink location=${file}`;
        return { ...(await start(PYTHON, [`${ROOT}test/rtsp/gst-player.py`, pipeline]).done), file };
      };
      const results = await Promise.all(
        ['tcp', 'udp'].flatMap((transport) => [pull(url, { transport }), byGStreamer(transport)]),
      );
      for (const { code, stderr, file } of results) {
        expect(code, stderr).toBe(0);
        expect(probe(file, { uneven: true })).toMatchObject({ codec_name: codec, width: 320, frames: 10 });
        expectBars(pixelsOf(file, 'rgb24', '-frames:v', 1), 320, 176);
      }
      for (const refused of [host.url, withPassword(host.url, 'framewire', 'wrong')])
        expect((await pull(refused)).stderr).toContain('401');
    },
  );

  test('tells a client that has the right password and an old nonce so', async () => {
    const { url } = await serveRtsp(['--rtsp-password-file', fileWith(PASSWORD)]);
    const { ask } = await dial(url);
    const old = 'Digest realm="Framewire", nonce="old"';
    const answerTo = (password) =>
      ask('DESCRIBE', `Authorization: ${answering({ user: 'framewire', password }, old)('DESCRIBE', url)}`);
    const answers = [await ask('DESCRIBE'), await answerTo('wrong'), await answerTo(PASSWORD)];
    expect(answers.map((answer) => [answer.split(' ')[1], answer.includes('stale=true')])).toEqual([
      ['401', false],
      ['401', false],
      ['401', true],
    ]);
  });

  test('feeds mediamtx', async () => {
    const { url } = await serveRtsp();
    const server = await startMediamtx({ settings: { paths: { relay: { source: url } } } });
    await server.says(/\[path relay\] stream is available|\[path relay\] \[RTSP source\] ready/);
    expect(probe((await pull(server.url('rtsp', '/relay'))).file, { uneven: true }).frames).toBe(10);
  });

  test('starts a joiner at a keyframe, and reports its time of capture', async () => {
    const host = await serveRtsp(['--encode', '--gop', 9000]);
    const [consumer, early] = [await join(host.socket, { mode: 'queue', queue: 64 }), await dial(host.url)];
    await early.play();
    await eventually(() => expect(packetsIn(early.received()).length).toBeGreaterThan(40));
    const late = await dial(host.url);
    await late.play();
    const [report, first] = await eventually(
      () => (expect(packetsIn(late.received()).length).toBeGreaterThan(1), packetsIn(late.received())),
    );
    expect([report.channel, report.data[1], first.channel, first.data[12] & 31]).toEqual([5, 200, 4, 7]);
    expect(report.data.readUInt32BE(16)).toBe(first.data.readUInt32BE(4));
    const reported = report.data.readUInt32BE(8) - 2_208_988_800 + report.data.readUInt32BE(12) / 2 ** 32;
    let nearest = Infinity;
    for await (const frame of consumer) {
      const distance = Number(frame.wallClock) / 1e9 - reported;
      frame.release();
      if (Math.abs((nearest = distance)) < 1e-5 || distance > 0) break;
    }
    expect(Math.abs(nearest)).toBeLessThan(1e-5);
  });

  test("shares the graph's encoder, which rests without a client, and a stalled client costs the others nothing", async () => {
    const noise = `${scratch()}/noise.y4m`;
    ffmpeg(
      '-f',
      'lavfi',
      '-i',
      'color=gray:s=320x176:r=30,noise=alls=80:allf=t',
      '-t',
      1,
      '-pix_fmt',
      'yuv420p',
      noise,
    );
    const { graph, node, until } = await startGraph({
      camera: { type: 'source', device: noise, loop: true },
      video: { type: 'encode', input: 'camera', bitrate: '20M' },
      out: { type: 'rtsp', input: 'camera', port: 0, maxClients: 2 },
    });
    expect(node('video')).toMatchObject({ state: 'idle', frames: 0 });
    const [stalled, steady, extra] = await Promise.all([1, 2, 3].map(() => dial(node('out').url)));
    await Promise.all([stalled.play(), steady.play()]);
    stalled.socket.pause();
    expect(await extra.ask('DESCRIBE')).toMatch(/453[^]*limit of clients, 2/);
    await until('out', ({ skipped }) => expect(skipped).toBeGreaterThan(20));
    const numbers = packetsIn(steady.received())
      .filter(({ channel }) => channel === 4)
      .map(({ data }) => data.readUInt16BE(2));
    expect(numbers.filter((number, at) => number !== (numbers[0] + at) % 65_536)).toEqual([]);
    expect(graph.status().filter(({ type }) => type === 'encode')).toHaveLength(1);
    for (const { socket } of [stalled, steady]) socket.destroy();
    await until('video', ({ state }) => expect(state).toBe('idle'));
  });

  test('says why it refuses', async () => {
    const nodes = {
      camera: PATTERN,
      wide: { ...PATTERN, resolution: '2048x64' },
      gone: { type: 'source', device: `${scratch()}/video9` },
    };
    const { node } = await startGraph({
      ...nodes,
      out: { type: 'rtsp', port: 0, streams: { camera: 'camera', wide: 'wide', gone: 'gone' } },
    });
    const { url } = node('out');
    const { ask } = await dial(url);
    expect(await ask('DESCRIBE', '', `${url}x`)).toMatch(/404[^]*\/camera \/wide/);
    expect(await ask('DESCRIBE', '', url.replace('camera', 'gone'))).toMatch(/503[^]*no camera or file/);
    expect(await ask('DESCRIBE', '', url.replace('camera', 'wide/mjpeg'))).toMatch(/415[^]*2040 pixels/);
    expect(await ask('PLAY')).toContain('454');
    expect(await ask('RECORD')).toContain('501');
    for (const offer of ['multicast;client_port=5000-5001', 'unicast;client_port=53']) {
      expect(await ask('SETUP', `Transport: RTP/AVP;${offer}`)).toContain('461');
    }
    const open = fileWith(
      JSON.stringify({ nodes: { camera: PATTERN, out: { type: 'rtsp', input: 'camera', host: '0.0.0.0' } } }),
      'c.json',
    );
    expect((await framewire(['check', open]).done).stderr).toMatch(
      /Anyone who can reach 0.0.0.0.*--rtsp-password-file/,
    );
  });
});
