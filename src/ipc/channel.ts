// Reading one message, and refusing a peer. Shared by both ends of a connection.
import { EAGAIN, EMFILE, FramewireError } from '../base/errors.js';
import { native, type Socket } from '../native/addon.js';
import { Receiver } from '../native/prepared.js';
import { encodeNotice, malformed, MAX_MESSAGE, type Refusal, REFUSALS, Type } from './protocol.js';

/** Every message of this thread arrives here. */
export const inbox = Buffer.alloc(MAX_MESSAGE);
let receiver: Receiver | undefined;

/** Makes a receiver whose `receive` fills `inbox`, and returns the value to pass to `messageOf`. */
export function inboxReceiver(): Receiver {
  return (receiver ??= new Receiver(inbox));
}

/**
 * The next message, valid until the next call. Descriptors that came with it go into `fds`, and the caller owns them.
 * Without `fds` a message with descriptors is an error, and the kernel has closed them.
 */
export function readMessage(socket: Socket, fds?: number[]): Buffer | 'empty' | 'closed' {
  return messageOf(inboxReceiver().receive(socket.fd, fds, 0), fds);
}

/** The message that has just been received, or why there is none. */
export function messageOf(length: number, fds?: number[]): Buffer | 'empty' | 'closed' {
  if (length === EAGAIN) return 'empty';
  if (length > MAX_MESSAGE) throw malformed(`a message of more than ${MAX_MESSAGE} bytes`);
  if (length > 0) return inbox.subarray(0, length);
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
