// Short-lived stand-ins for a token, for where the page cannot send a header: links, downloads and WebSockets.
import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { TICKET_MS } from './limits.js';

export type HttpRight = 'watch' | 'control';

/** A ticket is for reading only. It lasts one to two periods, and ends with the server. */
export class AccessTickets {
  readonly #key = randomBytes(32);

  issue(access: HttpRight, periodsAgo = 0): string {
    const period = Math.floor(performance.now() / (TICKET_MS / 2)) - periodsAgo;
    return createHmac('sha256', this.#key).update(`${access} ${period}`).digest('hex').slice(0, 32);
  }

  grants(ticket: string | null, access: HttpRight): boolean {
    if (!/^[\da-f]{32}$/.test(ticket ?? '')) return false;
    return [0, 1].some((age) => timingSafeEqual(Buffer.from(ticket ?? ''), Buffer.from(this.issue(access, age))));
  }
}
