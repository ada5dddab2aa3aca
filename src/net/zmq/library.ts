// ZeroMQ itself, which is optional and loads on first use.
import type * as zeromq from 'zeromq';
import { asError, codeOf, FramewireError } from '../../base/errors.js';

/** The context is Framewire's own, as a context has only one authenticator and the program may have another. */
export type Zmq = typeof zeromq & { ours: zeromq.Context };

let loading: Promise<Zmq> | undefined;

export function loadZmq(): Promise<Zmq> {
  return (loading ??= import('zeromq').then(
    (zmq) => ({ ...zmq, ours: new zmq.Context() }),
    (cause: unknown) => {
      const why =
        codeOf(cause) === 'ERR_MODULE_NOT_FOUND' ? 'is not installed' : `does not load (${asError(cause).message})`;
      const message = `ZeroMQ needs the optional package zeromq, which ${why}. Run "npm install zeromq".`;
      throw new FramewireError('DEPENDENCY_MISSING', message, { cause });
    },
  ));
}

/** Hands each message to `take`, until the socket is closed. */
export async function readAll(socket: zeromq.Readable & zeromq.Socket, take: (parts: Buffer[]) => void): Promise<void> {
  while (!socket.closed) {
    const parts = await socket.receive().catch((error: unknown) => {
      if (!socket.closed) throw error;
    });
    if (parts && !socket.closed) take(parts);
  }
}
