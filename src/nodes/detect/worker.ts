// The process that nodes run a model or a marker detector in. It reads each node's private socket, one frame for each
// request, so the pixels stay in the source's own memory. Its nodes are its tenants, and share one loaded model.
import { asError, codeOf, type ErrorCode, FramewireError } from '../../base/errors.js';
import type { Reporter } from '../../base/reporter.js';
import { type Parent, serveParent } from '../../ipc/child.js';
import { type Client, connect } from '../../ipc/client.js';
import type { MarkerOptions, MarkerSession } from '../../markers/session.js';
import type { StreamDescription } from '../../media/description.js';
import type { ResultEvent } from '../../media/results.js';
import type { Results } from '../../vision/decode/results.js';
import type { Runtime, RuntimeFactory } from '../../vision/runtime/runtime.js';
import type { Look, ModelSession, SessionOptions } from '../../vision/session.js';
import { type OutletOptions, Outlets } from './outlets.js';

/** A frame is in the socket before its request is sent. One that is not there after this long has been revoked. */
const FRAME_WAIT_MS = 20;

export type DetectorSettings = SessionOptions | MarkerOptions;

/** Each is answered, in turn. */
export type DetectorRequest =
  | { type: 'load'; work: DetectorSettings; outlets: OutletOptions; path: string }
  | { type: 'open'; pictures: StreamDescription | undefined }
  /** `sequence` is the frame's number in the stream that the node reads. */
  | { type: 'detect'; sequence: number; look?: Look }
  /** The detector stops looking for a while, so the objects that it was tracking count as gone. */
  | { type: 'pause' }
  | { type: 'lost'; reason: string }
  | { type: 'end' }
  /** The node has closed, and the process goes on for others. */
  | { type: 'unload' };

export interface DetectorAnswer {
  /** What kind of detector it has loaded. */
  variant?: string;
  /** The document. A frame that was revoked has none. */
  line?: string;
  events?: ResultEvent[];
  /** Whether something was found that the next frame has to confirm. */
  unsure?: boolean;
  /** A failure that concerns this tenant alone. */
  error?: { code: ErrorCode | undefined; text: string };
}

export interface ToWorker {
  tenant: number;
  request: DetectorRequest;
}

export type FromWorker = { answer: DetectorAnswer } | { tenant: number; log: keyof Reporter; text: string };

interface Loaded {
  readonly session: ModelSession | MarkerSession;
  readonly outlets: Outlets;
  readonly closing: AbortController;
  client?: Client;
}

const tenants = new Map<number, Loaded>();
let model: Promise<Runtime> | undefined;

/** A runtime that has failed cannot be trusted with the other tenants' frames, so the whole process is replaced. */
function fatal(error: unknown): Promise<never> {
  parent.fail(error);
  return new Promise(() => undefined);
}

/** Opens the runtime once. It is never closed, as it ends with the process. */
function shareRuntime(open: RuntimeFactory): RuntimeFactory {
  return async (path, metadata) => {
    const runtime = await (model ??= (async () => open(path, metadata))().catch(fatal));
    if (typeof runtime?.run !== 'function') return runtime;
    return { run: (input, frame) => (async () => runtime.run(input, frame))().catch(fatalUnlessRevoked) };
  };
}

function fatalUnlessRevoked(error: unknown): Promise<never> {
  if (codeOf(error) === 'FRAME_REVOKED') throw error;
  return fatal(error);
}

async function openSession(work: DetectorSettings, log: Reporter): Promise<ModelSession | MarkerSession> {
  if (!('model' in work)) return (await import('../../markers/session.js')).MarkerSession.open(work);
  const session = await (await import('../../vision/session.js')).ModelSession.open(work, shareRuntime);
  if (work.nms && work.nms !== session.detector.decoder.nms)
    log.warn('--nms ("nms") does nothing, as the model suppresses overlaps itself.');
  return session;
}

async function load(tenant: number, request: DetectorRequest & { type: 'load' }): Promise<DetectorAnswer> {
  const log: Reporter = {
    info: (text) => parent.send({ tenant, log: 'info', text }),
    warn: (text) => parent.send({ tenant, log: 'warn', text }),
  };
  const session = await openSession(request.work, log);
  const outlets = new Outlets(request.outlets, 'detector' in session ? session.detector.model.labels : [], log);
  const loaded: Loaded = { session, outlets, closing: new AbortController() };
  tenants.set(tenant, loaded);
  await outlets.open(loaded.closing.signal);
  loaded.client = await connect(request.path, { mode: 'queue', reconnect: false });
  return { variant: session.variant };
}

async function closeOutlets({ closing, outlets }: Loaded): Promise<void> {
  closing.abort();
  await outlets.close(false);
}

async function detect({ session, client, outlets }: Loaded, sequence: number, look?: Look): Promise<DetectorAnswer> {
  try {
    using frame = client?.nextSync({ timeout: FRAME_WAIT_MS });
    if (!frame) return {};
    const { results, ...found }: DetectorAnswer & { line: string; results?: Results } =
      'detector' in session ? await session.run(frame, sequence, look) : await session.run(frame, sequence);
    if (results) await outlets.take({ frame, sequence, results, line: found.line });
    return found;
  } catch (error) {
    if (codeOf(error) === 'FRAME_REVOKED' || codeOf(error) === 'TIMEOUT') return {};
    throw error;
  }
}

async function answer({ tenant, request }: ToWorker): Promise<DetectorAnswer> {
  if (request.type === 'load') return load(tenant, request);
  const loaded = tenants.get(tenant);
  if (!loaded) return {};
  if (request.type === 'detect') return detect(loaded, request.sequence, request.look);
  if (request.type === 'pause') return { events: loaded.session.pause() };
  if (request.type === 'open') await loaded.outlets.format(request.pictures);
  if (request.type === 'lost') loaded.outlets.lost(request.reason);
  if (request.type === 'end') await loaded.outlets.close(true);
  if (request.type === 'unload') {
    tenants.delete(tenant);
    loaded.client?.close();
    await closeOutlets(loaded);
    await loaded.session[Symbol.asyncDispose]();
  }
  return {};
}

function refusal(error: unknown): DetectorAnswer {
  return { error: { code: error instanceof FramewireError ? error.code : undefined, text: asError(error).message } };
}

const parent: Parent<FromWorker> = serveParent<ToWorker, FromWorker>(
  async (message) => parent.send({ answer: await answer(message).catch(refusal) }),
  async () => {
    await Promise.all([...tenants.values()].map(closeOutlets));
  },
);
