// The process that a node runs its model or its marker detector in. It reads the node's private socket, one frame for
// each request, so the pixels stay in the source's own memory.
import { codeOf } from '../../base/errors.js';
import type { Reporter } from '../../base/reporter.js';
import { type Parent, serveParent } from '../../ipc/child.js';
import { type Client, connect } from '../../ipc/client.js';
import type { MarkerOptions, MarkerSession } from '../../markers/session.js';
import type { StreamDescription } from '../../media/description.js';
import type { ResultEvent } from '../../media/results.js';
import type { Results } from '../../vision/decode/results.js';
import type { ModelSession, SessionOptions } from '../../vision/session.js';
import { type OutletOptions, Outlets } from './outlets.js';

/** A frame is in the socket before its request is sent. One that is not there after this long has been revoked. */
const FRAME_WAIT_MS = 20;

export type DetectorSettings = SessionOptions | MarkerOptions;

/** Each is answered, in turn. */
export type DetectorRequest =
  | { type: 'load'; work: DetectorSettings; outlets: OutletOptions; path: string }
  | { type: 'open'; pictures: StreamDescription | undefined }
  /** `sequence` is the frame's number in the stream that the node reads. */
  | { type: 'detect'; sequence: number }
  /** The detector stops looking for a while, so the objects that it was tracking count as gone. */
  | { type: 'pause' }
  | { type: 'lost'; reason: string }
  | { type: 'end' };

export interface DetectorAnswer {
  /** What kind of detector it has loaded. */
  variant?: string;
  /** The document. A frame that was revoked has none. */
  line?: string;
  events?: ResultEvent[];
}

export type FromWorker = { answer: DetectorAnswer } | { log: keyof Reporter; text: string };

const log: Reporter = {
  info: (text) => parent.send({ log: 'info', text }),
  warn: (text) => parent.send({ log: 'warn', text }),
};
const closing = new AbortController();
let loaded: { session: ModelSession | MarkerSession; client: Client; outlets: Outlets } | undefined;

async function openSession(work: DetectorSettings): Promise<ModelSession | MarkerSession> {
  if (!('model' in work)) return (await import('../../markers/session.js')).MarkerSession.open(work);
  const session = await (await import('../../vision/session.js')).ModelSession.open(work);
  if (work.nms && work.nms !== session.detector.decoder.nms)
    log.warn('--nms ("nms") does nothing, as the model suppresses overlaps itself.');
  return session;
}

async function detect(
  { session, client, outlets }: NonNullable<typeof loaded>,
  sequence: number,
): Promise<DetectorAnswer> {
  try {
    using frame = client.nextSync({ timeout: FRAME_WAIT_MS });
    if (!frame) return {};
    const { results, line, events }: DetectorAnswer & { line: string; results?: Results } = await session.run(
      frame,
      sequence,
    );
    if (results) await outlets.take({ frame, sequence, results, line });
    return { line, events };
  } catch (error) {
    if (codeOf(error) === 'FRAME_REVOKED' || codeOf(error) === 'TIMEOUT') return {};
    throw error;
  }
}

async function answer(request: DetectorRequest): Promise<DetectorAnswer> {
  if (request.type === 'load') {
    const session = await openSession(request.work);
    const outlets = new Outlets(request.outlets, 'detector' in session ? session.detector.model.labels : [], log);
    await outlets.open(closing.signal);
    loaded = { session, outlets, client: await connect(request.path, { mode: 'queue', reconnect: false }) };
    return { variant: session.variant };
  }
  if (loaded && request.type === 'detect') return detect(loaded, request.sequence);
  if (request.type === 'open') await loaded?.outlets.format(request.pictures);
  if (request.type === 'lost') loaded?.outlets.lost(request.reason);
  if (request.type === 'end') await loaded?.outlets.close(true);
  return { events: request.type === 'pause' ? loaded?.session.pause() : undefined };
}

const parent: Parent<FromWorker> = serveParent<DetectorRequest, FromWorker>(
  async (request) => parent.send({ answer: await answer(request) }),
  () => (closing.abort(), loaded?.outlets.close(false)),
);
