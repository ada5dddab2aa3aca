// The child process that sends a stream to a media server, so that a library that blocks or crashes costs only that.
import { serveParent } from '../../ipc/child.js';
import { assertDefined, causeOf, FramewireError } from '../../base/errors.js';
import { openMuxer } from './muxer.js';
import type { Output, ToSender } from './output.js';
import { openWhip } from './whip.js';

let output: Output | undefined;
let previous = Promise.resolve();

const fail = (error: unknown): void => parent.fail(error instanceof FramewireError ? error : causeOf(error));

async function handle(message: ToSender): Promise<void> {
  if ('picture' in message) await assertDefined(output).write(message.picture);
  else output = await (message.open.target.muxer === 'whip' ? openWhip : openMuxer)(message.open, fail);
  parent.send('done');
}

const parent = serveParent<ToSender, 'done'>(
  (message) => (previous = previous.then(() => handle(message)).catch(fail)),
  () => previous.then(() => output?.close()),
);
