// A real driver's controls, and its loss, through the HTTP routes.
import { execFileSync } from 'node:child_process';
import { rmSync, symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { get, post, serve, statusOf } from '../http/support.js';
import { getControl, resetVividAfterwards, vivid } from '../support/guest.js';
import { eventually, scratch } from '../support/processes.js';

test("vivid's controls are listed, set and refused, and come back with the camera", async () => {
  resetVividAfterwards();
  execFileSync('ip', ['link', 'set', 'lo', 'up']);
  const [device, other, link] = [vivid(0), vivid(1), `${scratch()}/camera`];
  symlinkSync(device, link);
  const { url } = await serve(['-d', link, '-r', '320x180', '-F', 5]);
  const controls = Object.fromEntries((await get(`${url}controls`)).json.controls.map((one) => [one.name, one]));
  expect(controls).toMatchObject({
    brightness: { type: 'integer', min: 0, max: 255, step: 1, default: 128, read_only: false },
    test_pattern: { type: 'menu', menu: expect.arrayContaining([{ index: 1, name: '100% Colorbar' }]) },
    integer_64_bits: { max: '9223372036854775807' },
  });

  const changed = await post(`${url}controls`, { brightness: '77', test_pattern: '100% Colorbar' });
  expect(changed.json.controls.map(({ value }) => value)).toEqual([77, '100% Colorbar']);
  expect(getControl(device, 'test_pattern')).toMatch(/^1\b/);
  for (const [body, error] of [
    [{ brightness: 256 }, /from 0 to 255/],
    [{ brightness: 1, brightnes: 1 }, /has no control "brightnes"/],
    [{ brightness: null }, /a number, a boolean or a word/],
  ]) {
    expect(await post(`${url}controls`, body)).toMatchObject({
      status: 400,
      json: { error: expect.stringMatching(error) },
    });
  }
  expect(getControl(device, 'brightness')).toBe('77');

  rmSync(link);
  // The driver may be gone before it has answered.
  await post(`${url}controls`, { disconnect: true });
  await eventually(async () =>
    expect(await get(`${url}healthz`)).toMatchObject({ status: 503, text: expect.stringMatching(/^lost\n\w+: /) }),
  );
  expect((await statusOf(url)).streams[0]).toMatchObject({
    state: 'lost',
    reason: expect.stringMatching(/unplugged|no camera/),
  });
  expect((await post(`${url}controls`, { brightness: 1 })).status).toBe(503);

  symlinkSync(other, link);
  await eventually(async () => expect((await get(`${url}healthz`)).status).toBe(200));
  expect(getControl(other, 'brightness')).toBe('77');
});
