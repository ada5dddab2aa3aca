// The JSON of the commands that end by themselves.
import { ROOT, scratch } from '../../support/processes.js';
import { command, jsonOf, PATTERN, succeeded } from '../product.js';
import { shapeOf } from '../records.js';

const MODEL = `${ROOT}examples/vision-runtime.yaml`;
const RUNTIME = `${ROOT}examples/vision-runtime.js`;

/** Empties the lists that depend on the machine's devices. */
const without = (json, ...lists) => ({
  ...json,
  ...Object.fromEntries(lists.map((key) => [key, json[key].slice(0, 0)])),
});

export async function outputs() {
  const folder = scratch();
  const json = (...args) => jsonOf(args, { folder });

  async function sharing() {
    const host = command(['stream', '-d', 'test', '-r', '320x180', '--metrics', '--json'], { folder });
    const [receive, detect, snapshot] = await Promise.all([
      json('receive', '-f', 3, '-t', 0, '--metrics'),
      json('detect', '-f', 1, '-t', 0, '--model', MODEL, '--runtime', RUNTIME),
      json('snapshot', 'still.jpg', '--ipc', '--timeout', 0),
    ]);
    host.signal('SIGTERM');
    return { receive, detect, snapshot, stream: (await succeeded(host)).json };
  }

  async function files() {
    const record = await json('record', 'video.h264', ...PATTERN, '-f', 3, '--backend', 'software', '--metrics');
    return { record, convert: await json('convert', 'video.h264', 'video.mp4') };
  }

  async function reports() {
    return {
      model: await json('model', MODEL),
      keygen: await json('keygen', 'pair'),
      devices: without(await json('devices'), 'devices', 'heaps'),
      info: without(await json('info'), 'devices', 'problems'),
    };
  }

  const all = Object.assign({}, ...(await Promise.all([sharing(), files(), reports()])));
  all.info.memory = all.info.memory.filter(({ name }) => name === 'memfd');
  return shapeOf(all);
}
