import type { Reporter } from '../base/reporter.js';
import { summarize } from '../media/description.js';
import type { Client } from './client.js';

/** Logs what happens to the stream, for a command that is a client and not a graph. */
export function watchClient(client: Client, log: Reporter, lost?: (reason: string) => void): void {
  client.on('format', (description) => log.info(`The stream is now ${summarize(description)}.`));
  client.on('lost', (reason) => (log.warn(`The host has lost its source: ${reason}`), lost?.(reason)));
  client.on('back', () => log.info('The source is back.'));
  client.on('disconnect', (_, message) => (log.warn(`${message} Waiting for it to come back.`), lost?.(message)));
  client.on('reconnect', () => log.info('The host is back.'));
}
