// Decides who may connect, by answering ZeroMQ's authentication protocol (ZAP, RFC 27).
import { setTimeout as sleep } from 'node:timers/promises';
import type { Router } from 'zeromq';
import { codeOf } from '../../base/errors.js';
import { Serial } from '../../base/serial.js';
import { readAll, type Zmq } from './library.js';

const HANDLER = 'inproc://zeromq.zap.01';

export const ZAP = { admitted: 200, denied: 400, full: 500 } as const;

/** `key` is the client's CURVE key, if it has one. */
export type Judge = (address: string, key: Buffer | undefined) => Promise<keyof typeof ZAP>;

/** By domain. One handler serves them all, and is open only while there are any. */
const judges = new Map<string, Judge>();
let handler: Promise<Router> | undefined;
let domains = 0;

async function openHandler(zmq: Zmq): Promise<Router> {
  const router = new zmq.Router({ context: zmq.ours, linger: 0, sendTimeout: 0 });
  for (;;) {
    try {
      await router.bind(HANDLER);
      break;
    } catch (error) {
      // A handler that has just been closed gives the name up a moment later, on ZeroMQ's thread.
      if (codeOf(error) !== 'EADDRINUSE') throw error;
      await sleep(1);
    }
  }
  const turns = new Serial();
  void readAll(router, ([route = '', , version = '', request = '', domain, address, , , key]) => {
    const answer = async (): Promise<void> => {
      const verdict =
        (await judges
          .get(String(domain))?.(String(address), key)
          .catch(() => undefined)) ?? 'denied';
      await router.send([route, '', version, request, String(ZAP[verdict]), verdict, '', '']);
    };
    // Sending fails only if the connection has gone meanwhile.
    turns.run(answer).catch(() => undefined);
  });
  return router;
}

/** Returns the ZAP domain for a socket to name. Close the socket before the gate. */
export async function openGate(zmq: Zmq, judge: Judge): Promise<{ domain: string; close(): void }> {
  const domain = `framewire-${domains++}`;
  judges.set(domain, judge);
  const router = await (handler ??= openHandler(zmq));
  return {
    domain,
    close() {
      if (!judges.delete(domain) || judges.size > 0) return;
      router.close();
      handler = undefined;
    },
  };
}
