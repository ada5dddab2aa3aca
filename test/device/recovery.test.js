// Cameras that go away, stall and change.
import { once } from 'node:events';
import { rmSync, symlinkSync } from 'node:fs';
import { Camera, fetchStatus } from 'framewire';
import { describe, expect, onTestFinished, test } from 'vitest';
import { digest, join, take } from '../support/frames.js';
import { APIS, getControl, liveDmaBufs, resetVividAfterwards, setControls, v4l2ctl, vivid } from '../support/guest.js';
import { descriptorCount, eventually, scratch, startHost } from '../support/processes.js';

const PICTURE = ['-r', '320x180', '-F', 15];
const sourceStatus = async (socket) => (await fetchStatus(socket)).details.nodes[0];

/** v4l2-ctl may find the device gone before it has finished. */
function unplug(device) {
  try {
    setControls(device, { disconnect: 1 });
  } catch (error) {
    if (!/No such device/.test(error.message)) throw error;
  }
}

describe.each(APIS)('%s vivid', (_, instance) => {
  const device = vivid(instance);

  test.each(['expbuf', 'heap'])('unplugged with %s frames held, and back under another node', async (memory) => {
    resetVividAfterwards([vivid(0), vivid(1)]);
    const link = `${scratch()}/camera`;
    symlinkSync(device, link);
    const host = await startHost(['-d', link, ...PICTURE, '--memory', memory, '--control', 'brightness=33']);
    const client = await join(host.socket);
    const held = await client.next();
    const before = digest(held);

    const lost = once(client, 'lost');
    rmSync(link);
    unplug(device);
    expect((await lost)[0]).toMatch(/unplugged/);
    await host.says(/no camera or file at/);
    expect((await fetchStatus(host.socket)).lost).toBeDefined();

    const other = vivid(1 - instance);
    const back = once(client, 'back');
    symlinkSync(other, link);
    await back;
    const sequences = await take(client, 10);
    expect(sequences[0]).toBeGreaterThan(held.sequence);
    expect([digest(held), getControl(other, 'brightness')]).toEqual([before, '33']);
    expect(host.log.match(/no camera or file at/g)).toHaveLength(1);
    client.close();
    await eventually(() => expect(liveDmaBufs().length).toBeLessThanOrEqual(6));
  });

  test('that stays away past --lost-timeout ends the host with code 3', async () => {
    const link = `${scratch()}/camera`;
    symlinkSync(device, link);
    const host = await startHost(['-d', link, ...PICTURE, '--lost-timeout', 0.5]);
    const client = await join(host.socket);
    await take(client, 1);
    const gone = once(client, 'disconnect');
    rmSync(link);
    unplug(device);
    expect([(await host.done).code, host.log]).toEqual([3, expect.stringMatching(/did not come back within 500 ms/)]);
    expect((await gone)[0]).toBe('failed');
  });

  test('that stalls is reported and restarted, and SIGTERM still ends the host', async () => {
    resetVividAfterwards([device]);
    const host = await startHost(['-d', device, ...PICTURE]);
    const client = await join(host.socket);
    await take(client, 2);
    const stall = () =>
      Promise.all([once(client, 'lost'), setControls(device, { percentage_of_dropped_buffers: 100 })]);
    expect((await stall())[0][0]).toMatch(/has stalled: no frame for 2000 ms/);
    await eventually(async () => expect((await sourceStatus(host.socket)).restarts).toBeGreaterThan(0));
    await Promise.all([once(client, 'back'), setControls(device, { percentage_of_dropped_buffers: 0 })]);
    await take(client, 2);
    await stall();
    // A host that had not finished within its 1.5 s of grace would end by the signal, and not with 0.
    expect((await host.stop()).code).toBe(0);
  });

  test('recovers from each fault that vivid injects, and leaks nothing', async () => {
    const camera = await Camera.open({ device, width: 320, height: 180 });
    onTestFinished(() => camera.close());
    await take(camera, 3);
    const descriptors = descriptorCount();
    for (const faults of [
      ['inject_fatal_streaming_error'],
      ['inject_vidioc_qbuf_error'],
      ['inject_vidioc_streamon_error', 'inject_fatal_streaming_error'],
      ['inject_vidioc_reqbufs_error', 'inject_fatal_streaming_error'],
    ]) {
      const events = Promise.all([once(camera, 'lost'), once(camera, 'back')]);
      for (const fault of faults) setControls(device, { [fault]: 1 });
      await events;
      await take(camera, 3, digest);
    }
    await eventually(() => expect(descriptorCount()).toBeLessThanOrEqual(descriptors));
  });

  test('drops and counts a damaged frame', async () => {
    const camera = await Camera.open({ device, width: 320, height: 180, fps: 5 });
    onTestFinished(() => camera.close());
    const [first] = await take(camera, 1, (frame) => frame.sourceSequence);
    await camera.setControl('inject_v4l2_buf_flag_error', true);
    const last = (await take(camera, 6, (frame) => [frame.sourceSequence, frame.sequence])).at(-1);
    expect(last[0] - first).toBeGreaterThan(last[1]);
    expect(camera.status()).toMatchObject({ dropped: last[0] - first - last[1], restarts: 0 });
  });

  test("keeps its own count and clock when the driver's wrap", async () => {
    resetVividAfterwards([device]);
    const controls = { wrap_sequence_number: true, wrap_timestamp: '64 Bit' };
    const camera = await Camera.open({ device, width: 320, height: 180, fps: 60, controls });
    onTestFinished(() => camera.close());
    const look = ({ sourceSequence, sequence, timestamp }) => ({ sourceSequence, sequence, timestamp });
    const seen = await take(camera, 1, look);
    expect(seen[0].sourceSequence).toBeGreaterThan(2 ** 31);
    while (seen.at(-1).sourceSequence > 2 ** 31) seen.push(...(await take(camera, 1, look)));
    expect(
      seen.slice(1).every((frame, i) => frame.sequence > seen[i].sequence && frame.timestamp > seen[i].timestamp),
    ).toBe(true);
    expect(seen.at(-1).timestamp).toBeLessThan(process.hrtime.bigint());
    expect(camera.status().dropped).toBeLessThan(200);
  });

  test('whose signal changes resolution announces the new format', async () => {
    resetVividAfterwards([device]);
    v4l2ctl(device, '-i', '3');
    setControls(device, { dv_timings_signal_mode: 4, dv_timings: 0 });
    const host = await startHost(['-d', device]);
    const client = await join(host.socket);
    const held = await client.next();
    const before = digest(held);
    expect([held.width, held.height]).toEqual([640, 480]);

    const announced = once(client, 'format');
    setControls(device, { dv_timings: 5 });
    expect((await announced)[0]).toMatchObject({ width: 1280, height: 720 });
    while ((await take(client, 1, (frame) => frame.width))[0] !== 1280);
    expect(digest(held)).toBe(before);

    const lost = once(client, 'lost');
    setControls(device, { dv_timings_signal_mode: 1 });
    expect((await lost)[0]).toMatch(/no steady signal/);
    await Promise.all([once(client, 'back'), setControls(device, { dv_timings_signal_mode: 4 })]);
    await host.stop();
  });
});

test('a program that holds every buffer is not taken for a stalled camera', async () => {
  const camera = await Camera.open({
    device: vivid(0),
    width: 320,
    height: 180,
    budget: 4 * 90112,
    stallTimeout: 1500,
  });
  onTestFinished(() => camera.close());
  const held = [];
  while (held.length < 4) held.push(await camera.next());
  await expect(camera.next({ timeout: 4000 })).rejects.toThrow(/releases its frames/);
  held.forEach((frame) => frame.release());
  await take(camera, 3);
  expect(camera.status()).toMatchObject({ restarts: 0, buffers: 4 });
});
