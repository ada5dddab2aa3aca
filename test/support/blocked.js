// Frames that arrive while a host in this thread cannot run.
import { expect, vi } from 'vitest';
import { Dispatch } from '../../dist/memory/dispatch.js';
import { take } from './frames.js';

/**
 * Blocks this thread, and with it a host that runs here, until every client has a frame that was published meanwhile.
 * Only a courier can have sent those. Returns what `then` makes of them, before the host has heard of it.
 */
export async function whileBlocked(clients, then) {
  for (;;) {
    await Promise.all(clients.map(catchUp));
    await nextOffer();
    const since = process.hrtime.bigint();
    const frames = clients.map((client) => frameSince(client, since));
    if (frames.every(Boolean)) return then(frames);
    for (const frame of frames) frame?.release();
  }
}

/**
 * Blocks this thread until a client has had `count` frames in a row that were published meanwhile. For more than one,
 * the courier must be on a lap. Each is released but the last, which `then` gets with what `look` made of them all.
 */
export async function whileLapping(client, count, then, look = (frame) => frame.sequence) {
  for (;;) {
    await catchUp(client);
    // A lap waits for the client to have met every buffer.
    await take(client, 8);
    const since = process.hrtime.bigint();
    for (let seen = [], frame; (frame = frameSince(client, since)); frame.release()) {
      if (seen.push(look(frame, seen.length)) === count) return then(frame, seen);
    }
  }
}

async function catchUp(client) {
  const begun = process.hrtime.bigint();
  while ((await take(client, 1, (frame) => frame.published))[0] < begun);
  await take(client, 2);
}

function frameSince(client, since) {
  try {
    for (;;) {
      const frame = client.nextSync({ timeout: 1000 });
      if (frame.published > since) return frame;
      frame.release();
    }
  } catch (error) {
    expect(error.code).toBe('TIMEOUT');
    return undefined;
  }
}

/** Resolves when a source has next offered a frame to its hosts. */
function nextOffer() {
  return new Promise((resolve) => {
    const spy = vi.spyOn(Dispatch.prototype, 'offer').mockImplementation(function (...given) {
      spy.mockRestore();
      resolve();
      return this.offer(...given);
    });
  });
}
