// The process that a node runs its model or its marker detector in. It reads frames as any consumer does.
import { serveParent } from '../../base/child.js';
import { LinePrinter } from '../../base/stdout.js';
import { Waiters } from '../../base/waiters.js';
import type { Reporter } from '../../capture/source.js';
import { type ConnectOptions, connect } from '../../ipc/client.js';
import { forEachNewest, watchClient } from '../../ipc/newest-frames.js';
import type { MarkerOptions, MarkerSession } from '../../markers/session.js';
import { summarize } from '../../media/description.js';
import type { Frame, FrameOrigin } from '../../media/frame.js';
import type { ResultEvent } from '../../media/results.js';
import type { Results } from '../../vision/results.js';
import type { Session, SessionOptions } from '../../vision/session.js';
import { type OutletOptions, Outlets } from './outlets.js';

export type Work = SessionOptions | MarkerOptions;

/** For a node that reads another host. `path` is undefined for the default socket. */
export interface Remote extends OutletOptions {
  path: string | undefined;
}

/** `from` is the node's private socket, or another host. */
export type ToWorker = { open: Work; from: string | Remote; idleMs: number } | { active: boolean };

export type FromWorker =
  | { type: 'log'; level: keyof Reporter; text: string }
  | { type: 'ready' }
  /** Sent at intervals, unless the detector is loading or is at work on a frame. So silence means that it hangs. */
  | { type: 'idle' }
  | {
      type: 'results';
      line: string;
      origin: FrameOrigin;
      pictures: Frame['description'];
      events: ResultEvent[];
      milliseconds: number;
      skipped: number;
    }
  /** It has stopped looking, so whatever was there has gone. */
  | { type: 'paused'; events: ResultEvent[] }
  | { type: 'lost'; reason: string }
  | { type: 'back' }
  | { type: 'ended' };

const log: Reporter = {
  info: (text) => parent.send({ type: 'log', level: 'info', text }),
  warn: (text) => parent.send({ type: 'log', level: 'warn', text }),
};
const closing = new AbortController();
const { signal } = closing;
let active = false;
let busy = true;
const switched = new Waiters<undefined>(() => new Error());
/** Settles when the outlets are closed. Without any, the process can end at once. */
let withOutlets: Promise<void> | undefined;

async function openSession(work: Work): Promise<Session | MarkerSession> {
  if (!('model' in work)) return (await import('../../markers/session.js')).MarkerSession.open(work);
  const session = await (await import('../../vision/session.js')).Session.open(work);
  if (work.nms && work.nms !== session.detector.decoder.nms)
    log.warn('--nms ("nms") does nothing, as the model suppresses overlaps itself.');
  return session;
}

async function run(work: Work, from: string | Remote): Promise<void> {
  await using session = await openSession(work);
  const labels = 'detector' in session ? session.detector.model.labels : [];
  busy = false;
  parent.send({ type: 'ready' });
  const remote: Remote = typeof from === 'string' ? { path: from } : from;
  const { path, name = 'detect', timeout, frames } = remote;
  const own: ConnectOptions = typeof from === 'string' ? { hold: 1, reconnect: false } : {};
  await using outlets = new Outlets(remote, labels, log);
  await outlets.open(path, signal);
  using client = await connect(path, { name, mode: 'latest', timeout, signal, ...own });
  const { description } = client;
  await outlets.connected(description);
  if (remote === from) {
    watchClient(client, log, (reason) => (outlets.lost(reason), parent.send({ type: 'lost', reason })));
    for (const event of ['back', 'reconnect'] as const) client.on(event, () => parent.send({ type: 'back' }));
  }
  log.info(
    `Detecting with ${session.variant}${description ? ` in ${summarize(description)}` : ''}, in process ${process.pid}.`,
  );

  const printer = remote.print ? new LinePrinter(signal) : undefined;
  async function proceed(): Promise<boolean> {
    if (!active) parent.send({ type: 'paused', events: session.pause() });
    while (!active) await switched.wait({ signal });
    return printer?.flush() ?? true;
  }
  await forEachNewest(client, { frames, timeout, log, signal, proceed }, async (frame) => {
    const [{ origin, description: pictures }, started] = [frame, performance.now()];
    busy = true;
    const found: { line: string; events: ResultEvent[]; results?: Results } = await session
      .run(frame)
      .finally(() => (busy = false));
    const { line, events, results } = found;
    const facts = {
      line,
      origin,
      pictures,
      events,
      milliseconds: performance.now() - started,
      skipped: client.skipped,
    };
    const sent = new Promise<void>((resolve) => parent.send({ type: 'results', ...facts }, resolve));
    printer?.print(line);
    if (results) await outlets.take(frame, results, line);
    await sent;
  });
  await printer?.flush();
  outlets.ended = true;
}

const parent = serveParent<ToWorker, FromWorker>(
  async (message) => {
    if ('active' in message) {
      active = message.active;
      return switched.resolveAll(undefined);
    }
    setInterval(() => busy || parent.send({ type: 'idle' }), message.idleMs);
    const running = run(message.open, message.from);
    if (typeof message.from !== 'string') withOutlets = running;
    await running;
    parent.send({ type: 'ended' });
  },
  () => (closing.abort(), withOutlets),
);
