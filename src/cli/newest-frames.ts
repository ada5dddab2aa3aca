// For commands that work on a host's newest frame, again and again.
import { once } from 'node:events';
import type { Command } from 'commander';
import { codeOf } from '../base/errors.js';
import { plural } from '../base/text.js';
import type { Client } from '../ipc/client.js';
import { summarize } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import type { Context } from './context.js';
import * as flags from './flags.js';

export interface NewestFlags {
  frames: number;
  timeout?: number;
  name: string;
}

export function addNewestFlags(command: Command, name: string): Command {
  return command
    .argument('[socket]', flags.SOCKET_HELP)
    .option('-f, --frames <count>', 'stop after this many frames; 0 is never', flags.integer(0), 0)
    .option('-t, --timeout <seconds>', 'give up on the host or a frame (default: 5 for the host only)', flags.timeLimit)
    .option('--name <name>', "this consumer's name in the host's status", name);
}

/** Logs what happens to the stream. `lost` hears when it has stopped for now. */
export function watchClient(client: Client, { terminal: { log } }: Context, lost?: (reason: string) => void): void {
  client.on('format', (description) => log.info(`The stream is now ${summarize(description)}.`));
  client.on('lost', (reason) => (log.warn(`The host has lost its source: ${reason}`), lost?.(reason)));
  client.on('back', () => log.info('The source is back.'));
  client.on('disconnect', (_, message) => (log.warn(`${message} Waiting for it to come back.`), lost?.(message)));
  client.on('reconnect', () => log.info('The host is back.'));
}

/** Gives a function that says whether anybody still reads standard output. A slow reader makes that wait. */
function watchOutput(signal: AbortSignal): () => Promise<boolean> {
  const { stdout } = process;
  // The stream itself forgets an error, since it is never really destroyed.
  let failed = false;
  stdout.once('error', () => (failed = true));
  return async () => {
    if (stdout.writableNeedDrain && !failed)
      await once(stdout, 'drain', { signal }).catch(() => signal.throwIfAborted());
    return !failed;
  };
}

/** Until the stream ends, there have been enough frames, or nobody reads what `handle` prints. */
export async function forEachNewest(
  client: Client,
  { frames: limit, timeout }: NewestFlags,
  { terminal: { log }, signal }: Context,
  handle: (frame: Frame) => Promise<void>,
): Promise<void> {
  const stillRead = watchOutput(signal);
  for (let done = 0; (limit === 0 || done < limit) && (await stillRead());) {
    using frame = await client.next({ timeout });
    if (!frame) return log.info(`The stream ended after ${plural(done, 'frame')}.`);
    try {
      await handle(frame);
      done++;
    } catch (error) {
      signal.throwIfAborted();
      if (codeOf(error) !== 'FRAME_REVOKED') throw error;
      log.debug(`The host took frame ${frame.sequence} back.`);
    }
  }
}
