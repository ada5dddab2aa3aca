// What the tests of a site have in common: a scene, a model that finds what is white, and a webhook.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { json } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { save } from '../daemon/support.js';
import { ffmpeg } from '../support/ffmpeg.js';
import { ROOT, scratch } from '../support/processes.js';

/** The keys of a detect node whose model takes so many milliseconds, and calls what is white `label`. */
export function model({ milliseconds = 0, label = 'person' } = {}) {
  const folder = scratch();
  const metadata = readFileSync(`${ROOT}examples/vision-runtime.yaml`, 'utf8').replace(
    '[square]',
    JSON.stringify([label]),
  );
  const slowed = `import { setTimeout as sleep } from 'node:timers/promises';
    import open from '${ROOT}examples/vision-runtime.js';
    export default (...given) => ({ run: (input) => sleep(${milliseconds}, open(...given).run(input)) });`;
  return { model: save(metadata, folder, 'model.yaml'), runtime: save(slowed, folder, 'runtime.mjs') };
}

/** A grey yard at 10 fps, with a white figure whose left edge is at the share `x`, an expression in the time t. */
export function yard(x, { seconds, width = 320 }) {
  const file = `${scratch()}/yard.h264`;
  const scale = width / 320;
  const parts = [`gray:s=${width}x${180 * scale}`, `white:s=${20 * scale}x${50 * scale}`];
  const inputs = parts.flatMap((part) => ['-f', 'lavfi', '-i', `color=${part}:r=10:d=${seconds}`]);
  ffmpeg(
    ...inputs,
    '-filter_complex',
    `overlay=x='W*(${x})':y=${70 * scale}`,
    '-preset',
    'ultrafast',
    '-g',
    5,
    '-bf',
    0,
    '-pix_fmt',
    'yuv420p',
    file,
  );
  return file;
}

/** A webhook on loopback. `answer` gives each request's status, or nothing to leave the request hanging. */
export async function webhook(answer = () => 200, tls = undefined) {
  const requests = [];
  const handle = async (request, response) => {
    const event = await json(request);
    const status = answer(event);
    requests.push({ event, status, headers: request.headers, path: request.url });
    if (status) response.writeHead(status).end();
  };
  const server = tls
    ? createSecureServer({ key: readFileSync(tls.key), cert: readFileSync(tls.cert) }, handle)
    : createServer(handle);
  onTestFinished(() => (server.close(), server.closeAllConnections()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http${tls ? 's' : ''}://127.0.0.1:${server.address().port}/hook/s3cret`,
    requests,
    taken: () => requests.filter(({ status }) => status === 200).map(({ event }) => event),
  };
}
