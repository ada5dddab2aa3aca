// The process that a node runs its model or its marker detector in. It reads frames as any consumer does.
import { serveParent } from '../../base/child.js';
import { codeOf } from '../../base/errors.js';
import { Waiters } from '../../base/waiters.js';
import { connect } from '../../ipc/client.js';
import type { MarkerOptions } from '../../markers/session.js';
import type { FrameOrigin } from '../../media/frame.js';
import type { ResultEvent } from '../../media/results.js';
import type { SessionOptions } from '../../vision/session.js';

export type Work = SessionOptions | MarkerOptions;

export type ToWorker = { open: Work; socket: string } | { active: boolean };

export type FromWorker =
  | { type: 'ready'; variant: string }
  | { type: 'results'; line: string; origin: FrameOrigin; events: ResultEvent[]; milliseconds: number }
  /** It has stopped looking, so whatever was there has gone. */
  | { type: 'paused'; events: ResultEvent[] }
  | { type: 'ended' };

let active = false;
const switched = new Waiters<undefined>(() => new Error());

async function run(options: Work, socket: string): Promise<void> {
  const session =
    'model' in options
      ? await (await import('../../vision/session.js')).Session.open(options)
      : await (await import('../../markers/session.js')).MarkerSession.open(options);
  const client = await connect(socket, { name: 'detect', mode: 'latest', hold: 1, reconnect: false });
  parent.send({ type: 'ready', variant: session.variant });
  for (;;) {
    if (!active) parent.send({ type: 'paused', events: session.pause() });
    while (!active) await switched.wait();
    using frame = await client.next();
    if (!frame) return parent.send({ type: 'ended' });
    try {
      const [{ origin }, started] = [frame, performance.now()];
      const { line, events } = await session.run(frame);
      const milliseconds = performance.now() - started;
      await new Promise<void>((sent) => parent.send({ type: 'results', line, origin, events, milliseconds }, sent));
    } catch (error) {
      if (codeOf(error) !== 'FRAME_REVOKED') throw error;
    }
  }
}

const parent = serveParent<ToWorker, FromWorker>(async (message) => {
  if ('open' in message) return run(message.open, message.socket);
  active = message.active;
  switched.resolveAll(undefined);
});
