// Takes frames from libcamera or from a GStreamer pipeline, as the daemon does.
import { codeOf, FramewireError } from '../base/errors.js';
import { unlessAborted, withDeadline } from '../base/waiters.js';
import { summarize } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { BufferFrame } from '../memory/buffer-frame.js';
import type { Source } from '../memory/source.js';
import { Stream } from '../memory/stream.js';
import { openSource } from '../sources/registry.js';
import { share, timeRead } from './camera.js';
import { fail, pass, type SelftestReport, skip } from './check.js';

/** The sink copies libcamera's first frames, until it has seen how many buffers there are. */
const FRAMES = 6;
const FRAMES_MS = 60_000;
const IGNORE = (): void => undefined;

/** The last of a few frames, which the caller releases. */
function lastFrame(source: Source, stream: Stream): Promise<Frame> {
  let count = 0;
  return new Promise((resolve, reject) => {
    const end = (error?: Error): void => reject(error ?? new Error(`The stream ended after ${count} frames.`));
    const frame = (given: Frame): void => {
      if (++count === FRAMES) resolve(BufferFrame.retain(given));
    };
    const lost = (reason: string): void => reject(new Error(reason));
    source.start({ stream, frame, end, lost, format: IGNORE, flowing: IGNORE }).catch(reject);
  });
}

export async function checkPipeline(device: string, report: SelftestReport, signal: AbortSignal): Promise<void> {
  const stream = new Stream();
  let source: Source | undefined;
  try {
    const options = { device, signal, stallTimeout: Infinity, isSharedOn: () => true };
    source = await openSource(options, { info: IGNORE, warn: IGNORE });
    using frame = await withDeadline(unlessAborted(lastFrame(source, stream), signal), FRAMES_MS, () => {
      throw new FramewireError('TIMEOUT', `Fewer than ${FRAMES} frames came in ${FRAMES_MS} ms.`);
    });
    report('capture', pass(summarize(frame.description)));
    report('read', timeRead(frame));
    report(`share, ${frame.description.memory}`, await share(frame));
  } catch (error) {
    signal.throwIfAborted();
    const remedy = 'Try the same with gst-launch-1.0, to tell whether the fault is in GStreamer.';
    report(
      'capture',
      codeOf(error) === 'DEVICE_BUSY' ? skip('It is in use, and was left alone.') : fail(error, remedy),
    );
  } finally {
    await source?.close();
    stream.close();
  }
}
