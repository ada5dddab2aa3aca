import { asError, codeOf } from '../base/errors.js';
import { connect } from '../ipc/client.js';
import { summarize } from '../media/description.js';
import { limited, type Limits } from './limits.js';
import type { NodeType } from './node.js';

/** No more than may wait for an encoder, so that what a slow one misses is left with the host. */
const IPC_HOLD = 8;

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
