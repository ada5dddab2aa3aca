// From vivid through vicodec. The guest runs this in both of vicodec's APIs.
import { fstatSync, readFileSync } from 'node:fs';
import { Camera, Decoder, Encoder, fetchStatus } from 'framewire';
import { expect, onTestFinished, test } from 'vitest';
import { decodeAll } from '../support/conformance.js';
import { psnr } from '../support/ffmpeg.js';
import { digest, packed, withCode } from '../support/frames.js';
import { APIS, liveDmaBufs, spyLog, vivid } from '../support/guest.js';
import { eventually, framewire, scratch, SPY, startHost } from '../support/processes.js';

test.each(APIS.flatMap(([name, instance]) => ['expbuf', 'heap:cma'].map((memory) => [name, memory, instance])))(
  '%s vivid in %s is encoded with no copy, and decodes to what it captured',
  async (_, memory, instance) => {
    const camera = await Camera.open({ device: vivid(instance), width: 640, height: 480, fps: 5, memory });
    const encoder = await Encoder.open(camera.description, { codec: 'fwht', qp: 1, hangTimeout: 60_000 });
    onTestFinished(() => Promise.all([camera.close(), encoder.close()]));
    const [packets, sources] = [[], []];
    encoder.on('packet', (packet) => packets.push(packet));
    while (sources.length < 6) {
      const frame = await camera.next();
      expect(liveDmaBufs()).toContain(fstatSync(frame.planes[0].fd).ino);
      sources.push({ bytes: packed(frame), timestamp: frame.timestamp });
      await encoder.encode(frame);
      frame.release();
    }
    await encoder.flush();
    expect(encoder.status()).toMatchObject({ backend: 'v4l2', frames: 6, copies: 0, restarts: 0 });
    await Promise.all([camera.close(), encoder.close()]);

    const pictures = await decodeAll(encoder.description, packets, { memory: 'memfd' });
    expect(pictures.map(({ timestamp }) => timestamp)).toEqual(sources.map(({ timestamp }) => timestamp));
    pictures.forEach(({ bytes }, index) => expect(psnr(bytes, sources[index].bytes)).toBeGreaterThan(35));
    await eventually(() => expect(liveDmaBufs()).toEqual([]));
  },
);

test("a decoder's pictures are the driver's own buffers, and copies once a reader has used up the spare ones", async () => {
  const camera = await Camera.open({ device: vivid(0), width: 640, height: 480, fps: 10 });
  const encoder = await Encoder.open(camera.description, { codec: 'fwht', qp: 1, hangTimeout: 60_000 });
  const packets = [];
  encoder.on('packet', (packet) => packets.push(packet));
  for (let count = 0; count < 20; count++) {
    const frame = await camera.next();
    await encoder.encode(frame);
    frame.release();
  }
  await encoder.flush();
  await Promise.all([camera.close(), encoder.close()]);

  const decoder = await Decoder.open(encoder.description, { hangTimeout: 60_000 });
  const [exporters, held] = [[], []];
  decoder.on('frame', (frame) => {
    const fdinfo = readFileSync(`/proc/self/fdinfo/${frame.planes[0].fd}`, 'utf8');
    if (exporters.push(/exp_name:\s*videobuf2/.test(fdinfo)) <= 10) frame.release();
    else held.push({ frame, sum: digest(frame) });
  });
  for (const packet of packets) await decoder.decode(packet);
  await decoder.flush();
  await decoder.close();
  expect(exporters).toEqual(packets.map((_, index) => index < 16));
  for (const { frame, sum } of held) expect(digest(frame)).toBe(sum);
  held.forEach(({ frame }) => frame.release());
  await eventually(() => expect(liveDmaBufs()).toEqual([]));
});

test.each([
  ['640x480', 'never touches pixels', false],
  // vicodec wants 368 rows, so the chroma plane is not where it looks.
  ['640x360', 'copies once, and says so', true],
])('"stream --encode" at %s %s', async (size, _, copies) => {
  const log = `${scratch()}/spy`;
  const args = ['-d', vivid(0), '-r', size, '-F', 2, '--encode', '--codec', 'fwht'];
  const host = await startHost(args, { env: { LD_PRELOAD: SPY, SPY_LOG: log } });
  const client = await framewire(['receive', host.socket, '--decode', '-f', 3, '-t', 0, '--json']).done;
  expect(client.json).toMatchObject({ frames_processed: 3, format: 'NV12', height: Number(size.slice(4)) });
  expect(client.log).toMatch(/Decoding with the hardware decoder vicodec/);
  const encoder = (await fetchStatus(host.socket, { timeout: Infinity })).details.nodes.find(
    ({ type }) => type === 'encode',
  );
  expect([encoder.copies > 0, spyLog(log, 'sync').length > 0, /copied once/.test(host.log)]).toEqual(
    Array(3).fill(copies),
  );
  expect((await host.stop()).code).toBe(0);
});

test('a size that vicodec lacks is refused with the nearest, and "hantro" insists on that driver', async () => {
  const camera = await Camera.open({ device: vivid(0), width: 320, height: 180 });
  await camera.close();
  const open = (options) => Encoder.open(camera.description, { codec: 'fwht', ...options });
  await expect(open()).rejects.toThrow(withCode('FORMAT_UNSUPPORTED', /nearest valid size is 640x360/));
  await expect(open({ backend: 'hantro' })).rejects.toThrow(withCode('NO_CODEC', /no Hantro FWHT encoder/));
});
