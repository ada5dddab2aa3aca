// Runs scans of recordings' folders in a thread, so that nothing waits for one.
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { Serial } from '../base/serial.js';

/** Routine segments, or event clips. */
export type FileKind = 'segment' | 'clip';

export interface ScanRequest {
  path: string;
  timed: boolean;
  kind: FileKind;
  /** The rows of the files that need not be read again. */
  known: Float64Array<ArrayBuffer>;
  /** Whether it gives way to all other work. */
  background: boolean;
}

export interface ScanResult {
  /** Rows whose `ended` is a time of day, in order. */
  found: Float64Array<ArrayBuffer>;
  /** `nameOf` each known file that is gone. */
  missing: Set<string>;
}

/** Twenty cameras must not start forty threads at once. Clips need not wait for the far more numerous segments. */
const queues = { segment: new Serial(), clip: new Serial() };

/** `request` is called when the scan's turn has come. */
export function scan(kind: FileKind, request: () => ScanRequest, signal: AbortSignal): Promise<ScanResult> {
  return queues[kind].run(async () => {
    signal.throwIfAborted();
    const workerData = request();
    const worker = new Worker(new URL('./scan-worker.js', import.meta.url), {
      workerData,
      transferList: [workerData.known.buffer],
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: 4 },
    });
    try {
      return ((await once(worker, 'message', { signal })) as [ScanResult])[0];
    } finally {
      void worker.on('error', () => undefined).terminate();
    }
  });
}
