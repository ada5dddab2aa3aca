// The daemon on real drivers: camera controls, an on-demand camera, and a hardware encoder.
import { readdirSync, readlinkSync } from 'node:fs';
import { sendCommand } from 'framewire';
import { expect, test } from 'vitest';
import { socket, startGraph } from '../daemon/support.js';
import { join, take, withCode } from '../support/frames.js';
import { getControl, resetVividAfterwards, setControls, vivid } from '../support/guest.js';
import { eventually, framewire } from '../support/processes.js';

function isOpen(device) {
  return readdirSync('/proc/self/fd').some((fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`) === device;
    } catch {
      return false;
    }
  });
}

test('a camera on demand is closed while nobody watches, and keeps the controls that ctl sets', async () => {
  resetVividAfterwards([vivid(0)]);
  const camera = { type: 'source', device: vivid(0), resolution: '320x180', onDemand: true, linger: 0 };
  const { directory } = await startGraph({ camera, raw: socket('camera') });
  const path = `${directory}/camera.sock`;
  await eventually(() => expect(isOpen(vivid(0))).toBe(false));

  const { stdout } = await framewire(['ctl', path, 'set', 'Brightness=77', '-t', 0]).done;
  expect([stdout, getControl(vivid(0), 'brightness')]).toEqual([expect.stringMatching(/^brightness=77 /), '77']);
  const wrong = { command: 'set', args: { controls: { brightness: 1, contrast: 9999 } } };
  await expect(sendCommand(path, wrong, { timeout: Infinity })).rejects.toEqual(withCode('CONTROL_INVALID'));
  expect([isOpen(vivid(0)), getControl(vivid(0), 'brightness')]).toEqual([false, '77']);

  setControls(vivid(0), { brightness: 5 });
  const client = await join(path);
  await take(client, 2);
  const { json } = await framewire(['ctl', path, 'get', 'brightness', '--json', '-t', 0]).done;
  expect(json.controls).toMatchObject([{ name: 'brightness', value: 77 }]);
  client.close();
  await eventually(() => expect(isOpen(vivid(0))).toBe(false));
});

test('two cameras run at once, and one feeds a hardware encoder with no copy', async () => {
  const source = (instance) => ({
    type: 'source',
    device: vivid(instance),
    resolution: '640x480',
    format: 'NV12',
    fps: 5,
  });
  const video = { type: 'encode', input: 'a', codec: 'fwht' };
  const { directory, node } = await startGraph({
    a: source(0),
    b: source(1),
    video,
    x: socket('video'),
    y: socket('b'),
  });
  const formatOf = async (name) => (await take(await join(`${directory}/${name}.sock`), 2, ({ format }) => format))[1];
  expect([await formatOf('video'), await formatOf('b')]).toEqual(['FWHT', expect.stringMatching(/^N[VM]12$/)]);
  expect(node('video')).toMatchObject({ backend: 'v4l2', copies: 0 });
});
