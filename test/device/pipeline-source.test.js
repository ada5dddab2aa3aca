// A gst: source on a real driver.
import { fstatSync } from 'node:fs';
import { expect, test } from 'vitest';
import { environment, inodesIn, pipelineOf, sourceStatusOf } from '../gstreamer/support.js';
import { join, take } from '../support/frames.js';
import { setControls, spyLog, vivid } from '../support/guest.js';
import { scratch, SPY, startHost } from '../support/processes.js';

test(
  "shares the buffers that v4l2src's driver has filled, and recovers from its failure",
  { timeout: 900_000 },
  async () => {
    const log = `${scratch()}/log`;
    const device = `gst:v4l2src device=${vivid(0)} io-mode=dmabuf ! video/x-raw,format=NV12,width=320,height=180,framerate=2/1`;
    const env = { ...environment('plain'), G_DEBUG: '', LD_PRELOAD: SPY, SPY_LOG: log };
    const host = await startHost(['-d', device, '--stall-timeout', 0], { env });
    const client = await join(host.socket, { hold: 1 });
    const child = pipelineOf(host);
    const isTheDrivers = (inode) =>
      spyLog(log, 'filled').some(([, filled]) => filled === inode) && inodesIn(child).includes(inode);
    // The sink copies frames while a slow start has all of its lent buffers out. It lends six, and so has had some back.
    for (let lent = 0; lent < 10;) {
      const [inode] = await take(client, 1, ({ planes }) => fstatSync(planes[0].fd).ino);
      if (isTheDrivers(inode)) lent++;
    }

    setControls(vivid(0), { inject_fatal_streaming_error: 1 });
    await host.says(/GStreamer says: v4l2src0: .*Starting the pipeline again/);
    await host.says(/The pipeline is back/);
    await take(client, 2);
    expect(await sourceStatusOf(host)).toMatchObject({ restarts: 1 });
  },
);
