// For consumers that work on a host's newest frame, again and again.
import { codeOf } from '../base/errors.js';
import { plural } from '../base/text.js';
import { summarize } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import type { Client } from './client.js';

type Log = Record<'info' | 'warn', (message: string) => void>;

/** Logs what happens to the stream. `lost` hears when it has stopped for now. */
export function watchClient(client: Client, log: Log, lost?: (reason: string) => void): void {
  client.on('format', (description) => log.info(`The stream is now ${summarize(description)}.`));
  client.on('lost', (reason) => (log.warn(`The host has lost its source: ${reason}`), lost?.(reason)));
  client.on('back', () => log.info('The source is back.'));
  client.on('disconnect', (_, message) => (log.warn(`${message} Waiting for it to come back.`), lost?.(message)));
  client.on('reconnect', () => log.info('The host is back.'));
}

export interface NewestOptions {
  /** The most frames to handle. 0 is no limit. */
  frames?: number;
  /** Milliseconds to wait for each. */
  timeout?: number;
  log: Log;
  signal: AbortSignal;
  /** Awaited before each frame is taken. False ends the loop. */
  proceed: () => Promise<boolean>;
}

/** Until the stream ends, or the options say so. A frame that the host takes back meanwhile is passed over. */
export async function forEachNewest(
  client: Client,
  { frames: limit = 0, timeout, log, signal, proceed }: NewestOptions,
  handle: (frame: Frame) => Promise<void>,
): Promise<void> {
  for (let done = 0; (limit === 0 || done < limit) && (await proceed());) {
    using frame = await client.next({ timeout });
    if (!frame) return log.info(`The stream ended after ${plural(done, 'frame')}.`);
    try {
      await handle(frame);
      done++;
    } catch (error) {
      signal.throwIfAborted();
      if (codeOf(error) !== 'FRAME_REVOKED') throw error;
    }
  }
}
