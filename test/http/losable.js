// A camera that can be unplugged: a host in this process that passes on the test pattern, or says that it is lost.
// test/device/http.test.js unplugs a real one.
import { FramePool, Host } from 'framewire';
import { onTestFinished } from 'vitest';
import { socket, startGraph } from '../daemon/support.js';
import { join } from '../support/frames.js';
import { socketPath } from '../support/processes.js';

/** The test pattern, until `unplug`. */
export function losableCamera(id = 'camera') {
  let [host, plugged, last] = [undefined, true, undefined];
  async function pass(client, pool) {
    for await (const frame of client) {
      if (plugged && !frame.released) {
        const copy = await pool.acquire();
        frame.read((from) => copy.write((to) => to.planes.forEach((plane, index) => plane.set(from.planes[index]))));
        copy.set(frame.origin);
        if (plugged) host.publish(copy);
        if (plugged) last = frame.sequence;
        copy.release();
      }
      frame.release();
    }
  }
  return {
    id,
    /** Resolves to its node. */
    async start() {
      const pattern = { type: 'source', device: 'test', resolution: '320x180' };
      const { directory } = await startGraph({ pattern, out: socket('pattern') });
      const pool = await FramePool.create({ width: 320, height: 180, format: 'NV12', fps: 30 });
      host = await Host.listen(socketPath(), { description: pool.description });
      onTestFinished(() => [host, pool].forEach((each) => each.close()));
      void pass(await join(`${directory}/pattern.sock`), pool).catch(() => undefined);
      return { type: 'source', device: `socket:${host.path}` };
    },
    sequence: () => last,
    unplug(reason) {
      plugged = false;
      host.sourceLost(reason);
    },
    plug: () => (plugged = true),
  };
}

/** Runs such cameras and a server in this process. */
export async function serveLosable(cameras, options) {
  const sources = await Promise.all(cameras.map(async (camera) => [camera.id, await camera.start()]));
  const web = { type: 'http', input: options?.streams ? undefined : cameras[0].id, port: 0, ...options };
  const { graph, node } = await startGraph({ ...Object.fromEntries(sources), web });
  return { close: () => graph.close(), url: node('web').url };
}
