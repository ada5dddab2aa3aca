// A node's end of its detector's process: the private socket for its frames, and its requests.
import { randomBytes } from 'node:crypto';
import { stat } from 'node:fs/promises';
import { FramewireError } from '../../base/errors.js';
import type { Reporter } from '../../base/reporter.js';
import { unlessAborted } from '../../base/waiters.js';
import { Host } from '../../ipc/host.js';
import type { Frame } from '../../media/frame.js';
import type { Look } from '../../vision/session.js';
import type { OutletOptions } from './outlets.js';
import { type Tenant, WorkerProcess } from './worker-process.js';
import type { DetectorAnswer, DetectorRequest, DetectorSettings } from './worker.js';

/**
 * What the detectors of one graph must have in common to share a loaded model. Undefined for a detector that shares
 * with none. A model file that has been replaced since is another model.
 */
export async function sharingKey(work: DetectorSettings, graphId: string | undefined): Promise<string | undefined> {
  if (graphId === undefined || !('model' in work)) return undefined;
  const { model, metadata, labels, runtime, threads, delegate, delegateOptions } = work;
  const file = await stat(model).catch(() => undefined);
  return JSON.stringify([graphId, model, file?.ctimeMs, metadata, labels, runtime, threads, delegate, delegateOptions]);
}

export class DetectorProcess implements Tenant {
  /** Resolves to the kind of detector, once it has loaded. */
  readonly loaded: Promise<string | undefined>;
  listener: Tenant['listener'];
  readonly #worker: WorkerProcess;
  readonly #host: Promise<Host>;
  readonly #closed = new AbortController();

  /** The process fails if a request takes longer than `stallTimeout`. Detectors with the same `key` share it. */
  constructor(
    work: DetectorSettings,
    outlets: OutletOptions,
    readonly stallTimeout: number,
    log: Reporter,
    key?: string,
  ) {
    this.listener = log;
    this.#worker = WorkerProcess.join(this, 'model' in work ? "The model's process" : "The detector's process", key);
    const path = `@framewire-detect-${randomBytes(16).toString('hex')}`;
    this.#host = Host.listen(path, { allowUids: [process.getuid?.() ?? 0] });
    this.loaded = this.#host.then(() => this.ask({ type: 'load', work, outlets, path })).then(({ variant }) => variant);
  }

  get pid(): number | undefined {
    return this.#worker.pid;
  }

  async detect(frame: Frame, look?: Look): Promise<DetectorAnswer> {
    (await this.#host).publish(frame);
    return this.ask({ type: 'detect', sequence: frame.sequence, look });
  }

  ask(request: DetectorRequest): Promise<DetectorAnswer> {
    return unlessAborted(this.#worker.ask(this, request), this.#closed.signal);
  }

  /** Safe to call twice. */
  async close(): Promise<void> {
    if (this.#closed.signal.aborted) return;
    this.#closed.abort(new FramewireError('CLOSED', 'The detector is closed.'));
    await this.#worker.leave(this, async () => (await this.#host).close());
  }
}
