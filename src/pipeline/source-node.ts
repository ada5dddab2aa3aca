// The nodes that start a graph: a source of its own, or another host's stream.
import { asError, codeOf } from '../base/errors.js';
import type { Sink } from '../capture/source.js';
import { connect } from '../ipc/client.js';
import { summarize } from '../media/description.js';
import type { NodeType } from './graph.js';
import { openSource, type SourceOptions } from './open-source.js';

/** A source that has gone silent is ended this long after its duration is up. */
const OVERTIME_MS = 1000;
/** No more than may wait for an encoder, so that what a slow one misses is left with the host. */
const IPC_HOLD = 8;

export interface Limits {
  /** Ends after this many frames. 0 is no limit. */
  frames?: number;
  /** Ends after this many milliseconds of capture time. */
  duration?: number;
}

/** Passes a stream on until a limit is reached, then calls `stop`. A file that is read at full speed is not `live`. */
function limited(output: Sink, { frames, duration = Infinity }: Limits, live: boolean, stop: () => void): Sink {
  let [count, first] = [0, 0n];
  const end = (): void => {
    output.end();
    stop();
  };
  return {
    ...output,
    frame(frame) {
      if (count === 0) first = frame.timestamp;
      if (count === 0 && live && duration !== Infinity) setTimeout(end, duration + OVERTIME_MS).unref();
      // The slack is for a frame whose time is the duration itself, less a rounding.
      if (Number(frame.timestamp - first) / 1e6 > duration - 1 && count > 0) return end();
      output.frame(frame);
      if (++count === frames) end();
    },
  };
}

/** A camera, a file or the test pattern. */
export function sourceNode(options: SourceOptions & Limits): NodeType {
  return {
    type: 'source',
    async open({ output, log }) {
      const source = await openSource(options, log);
      log.info(`Source ${source.status().device} gives ${summarize(source.description)}.`);
      log.info(`Using ${source.memory.name} memory: ${source.memory.reason}.`);
      const sink: Sink = {
        ...limited(output, options, !options.unpaced, () => queueMicrotask(() => void source.close())),
        format(description) {
          log.info(`The source now gives ${summarize(description)}.`);
          output.format(description);
        },
      };
      return {
        description: source.description,
        start: () => source.start(sink),
        status: () => source.status(),
        close: () => source.close(),
      };
    },
  };
}

/** The stream of a host. `timeout` is for the host to appear, and for each frame. */
export function hostNode(
  path: string | undefined,
  name: string,
  options: Limits & { timeout: number; signal: AbortSignal },
): NodeType {
  return {
    type: 'source',
    async open({ output, log }) {
      const { timeout, signal } = options;
      const client = await connect(path, { name, mode: 'queue', hold: IPC_HOLD, timeout, signal });
      // Closing the client at once would take back the frames that are still being encoded.
      const stopping = new AbortController();
      const sink = limited(output, options, true, () => stopping.abort());
      let [frames, hostStopped] = [0, false];
      client.on('lost', (reason) => {
        log.warn(`The host has lost its source: ${reason}`);
        sink.lost(reason);
      });
      client.on('disconnect', (how, message) => {
        hostStopped = how === 'stopped';
        log.warn(`${message} Waiting for it to come back.`);
      });
      client.on('reconnect', () => (hostStopped = false));

      // A host may name its format only with its first frame.
      let first = client.description
        ? null
        : await client.next({ timeout }).catch((error: unknown) => {
            client.close();
            throw error;
          });
      const run = async (): Promise<void> => {
        for (;;) {
          const frame = first ?? (await client.next({ timeout, signal: stopping.signal }));
          first = null;
          if (!frame) return sink.end();
          frames++;
          sink.frame(frame);
          frame.release();
        }
      };
      if (client.description) log.info(`Receiving ${summarize(client.description)}.`);
      return {
        description: client.description,
        start() {
          run().catch((error: unknown) => {
            const orderly = signal.aborted || (hostStopped && codeOf(error) === 'TIMEOUT');
            sink.end(orderly ? undefined : asError(error));
          });
          return Promise.resolve();
        },
        status: () => ({ frames, dropped: client.skipped }),
        close: () => client.close(),
      };
    },
  };
}
