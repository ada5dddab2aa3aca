// What files say about showing their pictures, and pipes. ffmpeg makes each file, and says how it should look.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ffmpeg, NO_FFMPEG, NO_SOFTWARE_CODECS, pixelsOf, probe, psnr } from '../support/ffmpeg.js';
import { join } from '../support/frames.js';
import { framewire, MAIN, scratch, start, startHost } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';

const PATTERN = ['-f', 'lavfi', '-i', 'testsrc2=s=160x96:r=25:d=0.4'];

function made(name, ...options) {
  const path = `${scratch()}/${name}`;
  ffmpeg(...PATTERN, '-pix_fmt', 'yuv420p', ...options, path);
  return path;
}

async function run(command, name, ...flags) {
  const path = `${scratch()}/${name}`;
  const { code, stderr } = await framewire([command, path, ...flags]).done;
  expect(code, stderr).toBe(0);
  return path;
}
const recorded = (input) => run('record', 'out.mp4', '-d', input, '--qp', 5);

describeUnless(NO_SOFTWARE_CODECS ?? NO_FFMPEG, 'a file', () => {
  test.each(['mp4', 'ts'])('that is interlaced, as .%s, is deinterlaced', async (extension) => {
    const input = made(`a.${extension}`, '-vf', 'setfield=tff', '-flags', '+ildct+ilme', '-c:v', 'libx264');
    const output = await recorded(input);
    expect(probe(output)).toMatchObject({ frames: 10, field_order: 'progressive', duration: 0.4 });
    expect(psnr(pixelsOf(output, 'gray'), pixelsOf(input, 'gray', '-vf', 'bwdif=mode=send_frame'))).toBeGreaterThan(40);
  });

  test.each([
    ['a quarter turn', [0, 1, -1, 0]],
    ['a half turn', [-1, 0, 0, -1]],
    ['three quarters', [0, -1, 1, 0]],
    ['a mirror', [-1, 0, 0, 1]],
    ['a mirror and a turn', [0, 1, 1, 0]],
  ])('whose matrix says %s is shown so', async (_, terms) => {
    const input = made('a.mp4');
    const bytes = readFileSync(input);
    [0, 4, 12, 16].forEach((at, index) => bytes.writeInt32BE(65_536 * terms[index], bytes.indexOf('tkhd') + 44 + at));
    writeFileSync(input, bytes);
    const output = await recorded(input);
    expect(probe(output).width).toBe(terms[0] === 0 ? 96 : 160);
    expect(psnr(pixelsOf(output, 'gray'), pixelsOf(input, 'gray'))).toBeGreaterThan(40);
  });

  test.each([
    ['forwards', 90_000],
    ['backwards', 0],
  ])('whose clock jumps %s is as long as its pictures', async (_, offset) => {
    const parts = [1000, offset].map((seconds) =>
      readFileSync(made('a.ts', '-c:v', 'libx264', '-output_ts_offset', seconds)),
    );
    const input = `${scratch()}/both.ts`;
    writeFileSync(input, Buffer.concat(parts));
    expect(probe(await recorded(input))).toMatchObject({ frames: 20, duration: expect.closeTo(0.8, 2) });
  });

  test.each(['mp4', 'y4m'])('with wide pixels, as .%s, keeps its shape', async (extension) => {
    const input = made(`a.${extension}`, '-vf', 'setsar=16/11');
    for (const output of [await recorded(input), await run('snapshot', 'a.jpg', '-d', input)])
      expect(probe(output).sample_aspect_ratio).toBe('16:11');
  });

  test('passes its pixel shape, fields and transfer function on to consumers and recordings', async () => {
    const fields = made('a.y4m', '-vf', 'setsar=2,setfield=bff');
    const hlg = made(
      'a.mp4',
      '-pix_fmt',
      'yuv420p10le',
      '-color_trc',
      'arib-std-b67',
      '-color_primaries',
      'bt2020',
      '-colorspace',
      'bt2020nc',
    );
    const described = async (...flags) =>
      (await (await join((await startHost(['--loop', '-d', ...flags])).socket)).next()).description;
    expect(await described(fields)).toMatchObject({
      pixelAspect: { numerator: 2, denominator: 1 },
      fieldOrder: 'bottom-first',
    });
    expect(await described(hlg, '--format', 'P010')).toMatchObject({
      format: 'P010',
      colorimetry: { transfer: 'arib-std-b67' },
    });
    expect(probe(await recorded(fields)).field_order).toBe('bb');
    expect(probe(await recorded(hlg))).toMatchObject({ color_transfer: 'arib-std-b67', color_primaries: 'bt2020' });
  });

  test('of 16-bit grey gives a PNG with every level', async () => {
    const [input, levels] = [
      `${scratch()}/a.raw`,
      Buffer.from(Uint16Array.from({ length: 4096 }, (_, at) => 7000 + (at >> 2)).buffer),
    ];
    writeFileSync(input, levels);
    const output = await run('snapshot', 'a.png', '-d', input, '-r', '64x64', '--format', 'Y16');
    expect([probe(output).pix_fmt, pixelsOf(output, 'gray16le').equals(levels)]).toEqual(['gray16be', true]);
  });

  test.each([
    ['yuv4mpegpipe', ''],
    ['rawvideo', '-r 160x96 --format I420 -F 25'],
    ['matroska', ''],
    ['h264', ''],
  ])('that comes down a pipe as %s is read to its end', async (format, flags) => {
    const output = `${scratch()}/out.mp4`;
    const feed = `ffmpeg -v error ${PATTERN.join(' ')} -pix_fmt yuv420p -f ${format} -`;
    const { code, stderr } = await start('sh', [
      '-c',
      `${feed} | "$0" "$1" record ${output} -d - --qp 5 ${flags}`,
      process.execPath,
      MAIN,
    ]).done;
    expect(code, stderr).toBe(0);
    expect(probe(output)).toMatchObject({ frames: 10, duration: 0.4 });
    expect(psnr(pixelsOf(output, 'gray'), pixelsOf(made('a.y4m'), 'gray'))).toBeGreaterThan(30);
  });

  test.each(['a.y4m', 'a.ts'])(
    'that is a pipe, and falls silent within %s, does not keep the host from stopping',
    async (name) => {
      const pipe = `${scratch()}/pipe`;
      execFileSync('mkfifo', [pipe]);
      start('sh', [
        '-c',
        `exec > ${pipe}; for turn in 1 ${name === 'a.ts' ? '2 3 4 5 6 7 8' : ''}; do head -c -999 ${made(name)}; done; exec sleep 100`,
      ]);
      const host = await startHost(['-d', pipe, '--wait-for', 1]);
      (await (await join(host.socket)).next()).release();
      host.process.kill('SIGTERM');
      expect((await host.done).code).toBe(0);
    },
  );
});
