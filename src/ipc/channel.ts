// Reading one message, and refusing a peer. Shared by both ends of a connection.
import { EAGAIN, EMFILE, FramewireError } from '../base/errors.js';
import { native, type Socket } from '../native/addon.js';
import { Receiver } from '../native/prepared.js';
import { encodeNotice, malformed, MAX_MESSAGE, type Refusal, REFUSALS, Type } from './protocol.js';

const inbox = Buffer.alloc(MAX_MESSAGE);
/** Views of `inbox` by length, so that the usual messages cost no allocation. */
const views: Buffer[] = [];
let receiver: Receiver | undefined;

/**
 * The next message, valid until the next call. Descriptors that came with it go into `fds`, and the caller owns them.
 * Without `fds` a message with descriptors is an error, and the kernel has closed them.
 * With `waitMs` it blocks the thread for up to that long.
 */
export function readMessage(socket: Socket, fds?: number[], waitMs = 0): Buffer | 'empty' | 'closed' {
  const length = (receiver ??= new Receiver(inbox)).receive(socket.fd, fds, waitMs);
  if (length > 0 && length <= 128) return (views[length] ??= inbox.subarray(0, length));
  return whyNoMessage(length, fds) ?? inbox.subarray(0, length);
}

/** Explains what a call to receive returned, unless that is the length of a message. */
export function whyNoMessage(length: number, fds?: number[]): 'empty' | 'closed' | undefined {
  if (length === EAGAIN) return 'empty';
  if (length > MAX_MESSAGE) throw malformed(`a message of more than ${MAX_MESSAGE} bytes`);
  if (length > 0) return undefined;
  if (length !== EMFILE) return 'closed';
  if (!fds) throw malformed('file descriptors, which a host never takes');
  throw new FramewireError(
    'MEMORY_UNAVAILABLE',
    "A buffer's descriptors did not fit into this process. Close some files, or raise the limit (ulimit -n).",
  );
}

export function closeFds(fds: number[]): void {
  while (fds.length > 0) native().closeFd(fds.pop() ?? -1);
}

export function encodeRefusal(refusal: Refusal, text: string): Buffer {
  return encodeNotice(Type.refused, REFUSALS, refusal, text);
}
