// The recorder, with its clock and its disk under the test's control.
import { copyFileSync, readdirSync, readFileSync, statSync, truncateSync, utimesSync, writeFileSync } from 'node:fs';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { DiskFile } from '../../dist/record/disk.js';
import { openRecorder } from '../record/support.js';
import { rig } from '../support/conformance.js';
import { NO_FFMPEG, NO_SOFTWARE_CODECS, packetsOf, probe } from '../support/ffmpeg.js';
import { eventually, scratch } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';

const NO_SPACE = Object.assign(new Error('full'), { code: 'ENOSPC', errno: -28, syscall: 'write' });

/** A recorder, and `count` packets for it at 30 fps. */
async function setUp(name, options, count, gop = 10) {
  const { encoder, packets, feed } = await rig({ backend: 'software', gop }, { width: 64, height: 48 });
  await feed(count);
  const folder = options.folder ?? scratch();
  const events = { info: vi.fn(), warn: vi.fn(), wantKeyframe: vi.fn() };
  const { recorder, store, close } = openRecorder({ path: `${folder}/${name}`, ...options }, events);
  const write = (some) => some.forEach((packet) => recorder.write(packet, encoder.description));
  /** Lets a second pass, and waits until the disk has dealt with `frames` in all. */
  const settle = (frames) =>
    eventually(() => {
      vi.advanceTimersByTime(1000);
      expect(recorder.status().frames + recorder.status().lost).toBe(frames);
    });
  return {
    recorder,
    store,
    close,
    packets,
    write,
    settle,
    events,
    folder,
    file: `${folder}/${name}`,
    files: () => readdirSync(folder).sort(),
  };
}

describeUnless(NO_SOFTWARE_CODECS ?? NO_FFMPEG, 'a recording', () => {
  beforeEach(() => void vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval', 'Date'] }));
  afterEach(() => {
    vi.useRealTimers();
    vi.restoreAllMocks();
  });

  test.each(['out.mp4', 'out.h264'])(
    'in %s has every frame synced within a second, however long its GOP',
    async (name) => {
      const { recorder, close, packets, write, file, folder } = await setUp(name, {}, 45, 300);
      let synced = 0;
      vi.spyOn(DiskFile.prototype, 'sync').mockImplementation(async () => void (synced = statSync(file).size));
      for (const end of [20, 45]) {
        write(packets.slice(recorder.status().frames, end));
        vi.advanceTimersByTime(500);
        await eventually(() => expect(recorder.status().frames).toBe(end - 1));
        vi.advanceTimersByTime(400);
        await eventually(() => expect(recorder.status().frames).toBe(end));
        // What a power cut would leave.
        copyFileSync(file, `${folder}/cut-${name}`);
        truncateSync(`${folder}/cut-${name}`, synced);
        expect(probe(`${folder}/cut-${name}`).frames).toBe(end);
      }
      await close();
    },
  );

  test('is timed by capture, through dropped frames and a sequence that wraps', async () => {
    const { close, packets, write, file } = await setUp('out.mp4', {}, 70);
    const slots = [...Array(100).keys()].filter((slot) => ![2, 5, 6].includes(slot % 10));
    const timestamp = (slot) => 5_000_000_000n + BigInt(Math.round((slot * 1e9) / 30));
    write(
      packets.map((packet, i) => ({
        ...packet,
        timestamp: timestamp(slots[i]),
        sourceSequence: (slots[i] - 50) >>> 0,
      })),
    );
    await close();
    expect(probe(file)).toMatchObject({ frames: 70, duration: expect.closeTo(100 / 30, 3) });
    expect(packetsOf(file).map(({ time }) => Math.round(time * 30))).toEqual(slots);
  });

  test('overwrites no segment and deletes none when the wall clock steps', async () => {
    const { close, packets, write, settle, files, folder } = await setUp(
      '%H%M.mp4',
      { segment: 1000, keep: { age: 3.6e6 } },
      120,
    );
    for (const [index, time] of [
      '2026-05-01T10:00',
      '2026-05-01T10:00',
      '2036-05-01T11:00',
      '1971-05-01T10:00',
    ].entries()) {
      vi.setSystemTime(new Date(time));
      write(packets.slice(30 * index, 30 * index + 30));
      await settle(30 * index + 30);
    }
    await close();
    expect(files()).toEqual(['1000.mp4', '1000_001.mp4', '1000_002.mp4', '1100.mp4']);
    for (const name of files()) expect(probe(`${folder}/${name}`)).toMatchObject({ frames: 30, duration: 1 });
  });

  test.each(['mp4', 'h264'])('deletes only its own old .%s segments, those of earlier runs too', async (kind) => {
    const first = await setUp(`cam-%S.${kind}`, { segment: 1000 }, 60);
    const { folder, files } = first;
    vi.setSystemTime(0);
    first.write(first.packets);
    await first.close();
    const other = await setUp(`other.${kind}`, { folder }, 5);
    other.write(other.packets);
    await other.close();
    copyFileSync(other.file, `${folder}/cam-01.${kind}`);
    copyFileSync(`${folder}/cam-00.${kind}`, `${folder}/saved.${kind}`);
    writeFileSync(`${folder}/cam-02.${kind}`, 'precious');
    for (const name of files()) utimesSync(`${folder}/${name}`, 1, 1);
    const { size } = statSync(`${folder}/cam-00.${kind}`);

    vi.setSystemTime(7_240_000);
    const bySize = await setUp(`cam-%S.${kind}`, { folder, segment: 1000, keep: { bytes: 2.5 * size } }, 90);
    await bySize.store.tick();
    bySize.write(bySize.packets);
    await bySize.close();
    const named = (...names) => names.map((name) => `${name}.${kind}`);
    expect(files()).toEqual(named('cam-01', 'cam-02', 'cam-40_001', 'cam-40_002', 'other', 'saved'));
    expect(readFileSync(`${folder}/cam-02.${kind}`, 'utf8')).toBe('precious');
  });

  test('on a full disk keeps whole fragments only, says so once, and resumes at a keyframe', async () => {
    const { close, packets, write, settle, events, file } = await setUp('out.mp4', {}, 50);
    write(packets.slice(0, 12));
    await settle(12);
    const real = DiskFile.prototype.write;
    const full = vi.spyOn(DiskFile.prototype, 'write').mockImplementation(async function (pieces, position) {
      await real.call(this, [Buffer.concat(pieces, 40)], position);
      throw NO_SPACE;
    });
    write(packets.slice(12, 25));
    await settle(25);
    expect(probe(file).frames).toBe(12);
    full.mockRestore();
    write(packets.slice(25));
    await expect(close()).rejects.toThrow(/lacks 18 frames.*no space left/);
    expect([events.warn.mock.calls.length, probe(file).frames]).toEqual([1, 32]);
    expect(packetsOf(file)[12]).toEqual({ time: 1, keyframe: true });
  });

  test('with --keep makes room on a full disk by deleting its oldest segment', async () => {
    const { recorder, close, packets, write, settle, files } = await setUp(
      '%Y.mp4',
      { segment: 1000, keep: { age: 3.6e6 } },
      90,
    );
    write(packets.slice(0, 70));
    await settle(70);
    const before = files();
    vi.spyOn(DiskFile.prototype, 'write').mockRejectedValueOnce(NO_SPACE);
    write(packets.slice(70));
    await close();
    expect([files(), recorder.status().lost]).toEqual([before.slice(1), 0]);
  });

  test('holds a bounded amount while writes stall, and resumes at a keyframe', async () => {
    const { recorder, close, packets, write, settle, events, file } = await setUp('out.mp4', {}, 100);
    // Filler data, which decoders skip, makes each picture a MiB.
    const filler = Buffer.concat([Buffer.of(0, 0, 1, 12), Buffer.alloc(2 ** 20, 255), Buffer.of(128)]);
    const heavy = packets.map((packet) => ({ ...packet, data: Buffer.concat([packet.data, filler]) }));
    let resume;
    vi.spyOn(DiskFile.prototype, 'sync').mockReturnValueOnce(new Promise((resolve) => (resume = resolve)));
    write(heavy.slice(0, 2));
    vi.advanceTimersByTime(500);
    write(heavy.slice(2, 75));
    const kept = 75 - recorder.status().lost;
    expect([kept > 30, kept <= 38, events.warn.mock.calls]).toEqual([
      true,
      true,
      [[expect.stringContaining('too slow')]],
    ]);
    resume();
    await settle(75);
    write(heavy.slice(75));
    await close();
    expect([events.wantKeyframe.mock.calls.length, probe(file).frames]).toEqual([1, kept + 20]);
    expect(packetsOf(file)[kept]).toEqual({ time: expect.closeTo(80 / 30, 3), keyframe: true });
  });
});
