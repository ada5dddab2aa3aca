// The work of `framewire detect`, which loads only when that command runs.
import { invalid } from '../base/errors.js';
import { connect } from '../ipc/client.js';
import { summarize } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { classesNamed } from '../vision/classes.js';
import { Session, type SessionOptions } from '../vision/session.js';
import type { Context } from './context.js';
import { forEachNewest, watchClient } from './newest-frames.js';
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

export async function detect(path: string | undefined, given: DetectFlags, context: Context): Promise<void> {
  const { name, timeout } = given;
  const { terminal, signal } = context;
  await using session = await Session.open(optionsOf(given));
  const { model, decoder } = session.detector;
  const { labels } = model;
  if (given.nms && given.nms !== decoder.nms)
    terminal.log.warn('--nms does nothing, as the model suppresses overlaps itself.');
  const classes = given.clipOn && classesNamed(given.clipOn, labels);

  const outlets: Outlet[] = [];
  let ended = false;
  const handle = async (frame: Frame): Promise<void> => {
    const { results, line } = await session.run(frame);
    terminal.print(line);
    for (const outlet of outlets) await outlet.take(frame, results, line);
  };
  try {
    if (given.zmq) outlets.push(await openZmq(given, context));
    if (given.clip ?? classes) outlets.push(openClips(path, given.clipNode, classes, labels, context));
    using client = await connect(path, { name, mode: 'latest', timeout, signal });
    const { description } = client;
    if (given.share !== undefined) outlets.push(await openShare(given.share, description, labels, context));
    watchClient(client, context, (reason) => outlets.forEach((outlet) => outlet.lost?.(reason)));
    terminal.log.info(`Detecting with ${decoder.variant}${description ? ` in ${summarize(description)}` : ''}.`);

    await forEachNewest(client, given, context, handle);
    ended = true;
  } finally {
    for (const outlet of outlets) await outlet.close(ended);
  }
}
