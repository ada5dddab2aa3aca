// The work of `framewire detect`, which loads only when that command runs.
import { once } from 'node:events';
import { codeOf, invalid } from '../base/errors.js';
import { plural } from '../base/text.js';
import { type Client, connect } from '../ipc/client.js';
import { summarize } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { classesNamed } from '../vision/classes.js';
import { Session, type SessionOptions } from '../vision/session.js';
import type { Context } from './context.js';
import type { DetectFlags } from './vision-flags.js';
import { openClips, openShare, openZmq, type Outlet } from './detect-outlets.js';

function optionsOf(given: DetectFlags): SessionOptions {
  const { rotate = 0, share } = given;
  const lone = (['zmqKey', 'zmqAllow'] as const).find((flag) => given[flag] && !given.zmq);
  if (lone) throw invalid('--zmq-key and --zmq-allow are for --zmq, which is not given. Add it, or leave them out.');
  if (given.clipNode !== undefined && !given.clip && !given.clipOn) {
    throw invalid('--clip-node is for --clip or --clip-on, and neither is given. Add one, or leave it out.');
  }
  return { ...given, rotate: Number(rotate) as SessionOptions['rotate'], drawsMasks: share !== undefined };
}

function watch(client: Client, outlets: readonly Outlet[], { terminal: { log } }: Context): void {
  const lost = (reason: string): void => outlets.forEach((outlet) => outlet.lost?.(reason));
  client.on('format', (description) => log.info(`The stream is now ${summarize(description)}.`));
  client.on('lost', (reason) => (log.warn(`The host has lost its source: ${reason}`), lost(reason)));
  client.on('back', () => log.info('The source is back.'));
  client.on('disconnect', (_, message) => (log.warn(`${message} Waiting for it to come back.`), lost(message)));
  client.on('reconnect', () => log.info('The host is back.'));
}

/** Gives a function that says whether anybody still reads standard output. A slow reader makes that wait. */
function watchOutput(signal: AbortSignal): () => Promise<boolean> {
  const { stdout } = process;
  // The stream itself forgets an error, since it is never really destroyed.
  let failed = false;
  stdout.once('error', () => (failed = true));
  return async () => {
    if (stdout.writableNeedDrain && !failed)
      await once(stdout, 'drain', { signal }).catch(() => signal.throwIfAborted());
    return !failed;
  };
}

export async function detect(path: string | undefined, given: DetectFlags, context: Context): Promise<void> {
  const { name, timeout, frames: limit } = given;
  const { terminal, signal } = context;
  await using session = await Session.open(optionsOf(given));
  const { model, decoder } = session.detector;
  const { labels } = model;
  if (given.nms && given.nms !== decoder.nms)
    terminal.log.warn('--nms does nothing, as the model suppresses overlaps itself.');
  const classes = given.clipOn && classesNamed(given.clipOn, labels);

  const outlets: Outlet[] = [];
  const stillRead = watchOutput(signal);
  let [done, ended] = [0, false];
  const handle = async (frame: Frame): Promise<void> => {
    const { results, line } = await session.run(frame);
    terminal.print(line);
    done++;
    for (const outlet of outlets) await outlet.take(frame, results, line);
  };
  try {
    if (given.zmq) outlets.push(await openZmq(given, context));
    if (given.clip ?? classes) outlets.push(openClips(path, given.clipNode, classes, labels, context));
    using client = await connect(path, { name, mode: 'latest', timeout, signal });
    const { description } = client;
    if (given.share !== undefined) outlets.push(await openShare(given.share, description, labels, context));
    watch(client, outlets, context);
    terminal.log.info(`Detecting with ${decoder.variant}${description ? ` in ${summarize(description)}` : ''}.`);

    while ((limit === 0 || done < limit) && (await stillRead())) {
      using frame = await client.next({ timeout });
      if (!frame) {
        terminal.log.info(`The stream ended after ${plural(done, 'frame')}.`);
        break;
      }
      await handle(frame).catch((error: unknown) => {
        signal.throwIfAborted();
        if (codeOf(error) !== 'FRAME_REVOKED') throw error;
        terminal.log.debug(`The host took frame ${frame.sequence} back.`);
      });
    }
    ended = true;
  } finally {
    for (const outlet of outlets) await outlet.close(ended);
  }
}
