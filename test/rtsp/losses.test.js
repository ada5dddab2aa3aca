// What an RTSP source counts, leaves out and does next when a camera's pictures go missing.
import { expect, test } from 'vitest';
import { fileWith } from '../http/support.js';
import { ffmpeg, NO_FFMPEG } from '../support/ffmpeg.js';
import { describeUnless } from '../support/tools.js';
import { clipOf, nalsOf, startCamera } from './mock-camera.js';
import { receive } from './receiving.js';

const without = (first, last) => (packets, index) => (index >= first && index <= last ? [] : packets);
const lossesOf = (frames) => frames.flatMap(({ lost }, at) => (lost > 0 ? [[at, lost]] : []));
const B_FRAMES = ':keyint=10:bframes=2:b-adapt=0:b-pyramid=0';

/** The checksum of each picture that ffmpeg decodes. */
function checksums(bytes, codec) {
  const lines = ffmpeg('-i', fileWith(bytes, `a.${codec}`), '-fps_mode', 'passthrough', '-f', 'framemd5', '-');
  return String(lines).match(/\b[\da-f]{32}$/gm);
}

describeUnless(NO_FFMPEG, 'a camera', () => {
  test.each([
    ['a whole GOP', {}, [8, 15], 8],
    ['the end of one GOP and the start of the next', {}, [5, 12], 11],
    ['a GOP by UDP', { options: { transport: 'udp' } }, [8, 15], 8],
    ['pictures of H.265', { clip: { codec: 'h265' } }, [5, 12], 11],
  ])('that leaves out %s has each picture counted', async (_, quirk, [first, last], lost) => {
    const { url } = await startCamera({ ...quirk, network: without(first, last) });
    const { frames, source } = await receive(url, 24 - lost, quirk.options);
    expect([lossesOf(frames), source.status().dropped]).toEqual([[[first, lost]], lost]);
  });

  test('that leaves out pictures among B-frames has each counted', async () => {
    const timeOf = (index) => {
      const at = index % 10;
      return 3600 * (index + (at === 0 ? 0 : at % 3 === 1 ? 2 : -1));
    };
    const packets = (all, index) => all.forEach((packet) => (packet.time = timeOf(index)));
    const { url } = await startCamera({ clip: { frames: 40, settings: B_FRAMES }, packets, network: without(15, 23) });
    expect(lossesOf((await receive(url, 25)).frames)).toEqual([[15, 15]]);
  });

  test('that leaves out JPEG pictures has each counted', async () => {
    const { url } = await startCamera({ clip: { codec: 'mjpeg' }, network: without(16, 20), interval: 40 });
    const { frames } = await receive(url, 18);
    expect(lossesOf(frames).map(([, lost]) => lost)).toEqual([5]);
  });

  test('whose clock jumps within a gap has no more counted than it can have sent', async () => {
    const packets = (all, index) => all.forEach((packet) => (packet.time += index > 8 ? 9e7 : 0));
    const { url } = await startCamera({ packets, network: without(15, 15) });
    const early = await startCamera({ packets, network: without(8, 9) });
    expect(lossesOf((await receive(url, 23)).frames)).toEqual([[15, 1]]);
    expect(lossesOf((await receive(early.url, 16)).frames)).toEqual([[8, 7]]);
  });

  test('whose sequence numbers step back loses nothing', async () => {
    let next = 1000;
    const packets = (all, index) => {
      if (index === 8) next -= 70;
      for (const packet of all) packet.sequence = next++;
    };
    const { frames, source } = await receive((await startCamera({ packets })).url, 24);
    expect([lossesOf(frames), source.status().dropped]).toEqual([[], 0]);
  });

  test('with open GOPs gives no leading picture whose references were lost', async () => {
    const settings = ':open-gop=1:keyint=10:min-keyint=10:scenecut=0:bframes=3:b-adapt=0';
    const network = (packets, index) => (index === 5 ? [] : packets);
    const { url, clip } = await startCamera({ clip: { codec: 'h265', frames: 30, settings }, network });
    const typeOf = (nals) => nals.find(clip.isSlice)[0] >> 1;
    const types = clip.pictures.map(typeOf);
    const resumes = types.indexOf(21);
    const leading = types.slice(resumes + 1).findIndex((type) => type !== 8 && type !== 9);
    expect([resumes > 5, leading > 0]).toEqual([true, true]);
    const kept = types.toSpliced(resumes + 1, leading).toSpliced(5, resumes - 5);
    const { frames, source } = await receive(url, kept.length);
    expect(frames.map(({ data }) => typeOf(nalsOf(data)))).toEqual(kept);
    expect(source.status().dropped).toBe(30 - kept.length);
    const sent = checksums(clip.bytes, 'h265');
    const got = checksums(Buffer.concat(frames.map(({ data }) => data)), 'h265');
    expect(got.filter((sum) => !sent.includes(sum))).toEqual([]);
  });

  test('that scrambles its slices has the log say so', async () => {
    const scramble = (nal) => Buffer.concat([nal.subarray(0, 1), Buffer.of(0x55), nal.subarray(2)]);
    const nals = (units) => units.map((nal) => ((nal[0] & 31) === 1 ? scramble(nal) : nal));
    const { said } = await receive((await startCamera({ nals })).url, 2);
    expect(said.filter((line) => /encryption/.test(line))).toHaveLength(1);
  });

  test('that changes its codec within a session is asked anew', async () => {
    const other = clipOf({ codec: 'h265' });
    const camera = await startCamera({
      interval: 40,
      packets(all, index, clip) {
        if (clip === other || index < 10) return all;
        camera.clip = other;
        return other.pictures[0].map((nal) => ({ ...all[0], payload: nal.subarray(0, 99) }));
      },
    });
    const { frames, source } = await receive(camera.url, 12);
    const { dropped, restarts } = source.status();
    expect([source.description.format, restarts, lossesOf(frames)]).toEqual(['HEVC', 1, [[10, dropped]]]);
    // The camera is given about 6 s, at 25 pictures a second.
    expect(dropped).toSatisfy((count) => count > 20 && count < 250);
  });
});
