// `framewire selftest`, which also puts the capture and codec paths through each driver that the ioctl shim plays.
import { expect, test } from 'vitest';
import { join, take } from '../support/frames.js';
import { nodeNamed, vivid } from '../support/guest.js';
import { framewire, SPY, startHost } from '../support/processes.js';

const SLOW = { timeout: 600_000 };
const CODECS = () => ['stateful-encoder', 'stateful-decoder'].map(nodeNamed);
const rowsOf = ({ checks }, device, result) =>
  checks.filter((each) => each.subject === device && each.result === result).map(({ check }) => check);

function selftest(driver, devices, ...flags) {
  return framewire(['selftest', ...devices.flatMap((path) => ['-d', path]), ...flags], {
    env: driver && { LD_PRELOAD: SPY, SPY_DRIVER: driver },
  }).done;
}

test('it passes, leaves a camera that is in use alone, and gives nothing private away', SLOW, async () => {
  const host = await startHost(['-d', vivid(1), '-r', '320x180', '-F', 2]);
  const { code, json, stdout } = await selftest(undefined, [], '--json');
  expect([code, json.checks.filter(({ result }) => result === 'fail')]).toEqual([0, []]);
  const kinds = ['expbuf', 'heap:reserved', 'heap:system', 'udmabuf', 'memfd'];
  expect(rowsOf(json, vivid(0), 'pass')).toEqual(
    expect.arrayContaining([...kinds.map((kind) => `capture, ${kind}`), 'share, dmabuf', 'share, memfd']),
  );
  expect(rowsOf(json, vivid(2), 'skip')).toContain('capture, heap:system');
  expect(json.checks.filter(({ subject }) => subject === vivid(1))).toMatchObject([
    { result: 'skip', detail: expect.stringMatching(`pid ${host.pid}`) },
  ]);
  expect(rowsOf(json, nodeNamed('vim2m'), 'pass')).toEqual(['convert', 'scale', 'crop', 'flip']);
  expect(CODECS().flatMap((path) => rowsOf(json, path, 'pass'))).toEqual(['encode FWHT', 'decode FWHT']);
  expect(rowsOf(json, 'service', 'warn')).toContain(vivid(0));
  expect(stdout).not.toMatch(/platform:|by-id|by-path/);
  await take(await join(host.socket), 1);
  expect(host.log).not.toMatch(/Waiting for the camera/);
});

test.for(['viv_v4l2_device', 'mxc-isi', 'uvcvideo', 'unicam', 'pispbe'])('all works under %s', SLOW, async (driver) => {
  const { code, json } = await selftest(driver, [vivid(2), CODECS()[0], nodeNamed('vim2m')], '--json');
  expect([code, json.checks.filter(({ result }) => result === 'fail')]).toEqual([0, []]);
  expect(rowsOf(json, vivid(2), 'pass').includes('capture, expbuf')).toBe(driver !== 'pispbe');
  expect([rowsOf(json, CODECS()[0], 'pass').length, rowsOf(json, nodeNamed('vim2m'), 'pass').length]).toEqual([1, 4]);
});

test('it fails a converter that agrees to a crop and ignores it, and nothing else of that driver', SLOW, async () => {
  const { code, stdout } = await selftest('bcm2835-codec', [vivid(2), CODECS()[0], nodeNamed('vim2m')]);
  expect(stdout).toMatch(/crop +FAIL +It agreed to this, but a trial picture .*\n +With the back end "auto"/);
  expect([code, stdout]).toEqual([1, expect.stringMatching(/encode FWHT +pass[^]*\n1 check failed/)]);
});
