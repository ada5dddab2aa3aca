// Reaches a host: waits for it to appear, says HELLO, and reads its answer.
import { type FSWatcher, lstatSync, watch } from 'node:fs';
import { basename, dirname } from 'node:path';
import { Backoff } from '../base/backoff.js';
import { asError, causeOf, codeOf, FramewireError } from '../base/errors.js';
import { quote } from '../base/text.js';
import { Waiters } from '../base/waiters.js';
import { native, READABLE, type Socket } from '../native/addon.js';
import { type Address, unusable } from './address.js';
import { closeFds, readMessage } from './channel.js';
import { decodeNotice, encodeHello, type Hello, REFUSALS, Type, typeOf } from './protocol.js';

/** Attempts back off between these. A change in the socket's directory brings the next one forward. */
const FIRST_RETRY_MS = 5;
const LAST_RETRY_MS = 500;
const MAX_OTHER_CHANGES = 100;

export interface DialTimeouts {
  /** Milliseconds to wait for a host to appear. */
  host: number;
  /** Milliseconds to wait for a host to answer, once its socket has appeared. */
  answer: number;
  signal: AbortSignal | undefined;
}

/** A failure that a new attempt may not meet again. */
class TransientError extends FramewireError {}

/** Reads one message of the answer, and may take descriptors out of `fds`. Undefined means that more must come. */
export type AnswerReader<T> = (message: Buffer, fds: number[]) => T | undefined;

export function refusalError(address: Address, message: Buffer): FramewireError {
  const { word, text } = decodeNotice(message, REFUSALS);
  const sentence = `The host at ${quote(address.text)} refused this process: ${text}`;
  if (word === 'full' || word === 'other') return new TransientError('REFUSED', sentence);
  return new FramewireError(word === 'access' ? 'ACCESS_DENIED' : 'REFUSED', sentence);
}

/** Puts the host's name, and the remedy, around a decoder's complaint. */
export function blameHost(address: Address, error: unknown): Error {
  if (codeOf(error) !== 'PROTOCOL_ERROR') return asError(error);
  return new FramewireError(
    'PROTOCOL_ERROR',
    `The process at ${quote(address.text)} sent ${asError(error).message}. Check that it is a Framewire host.`,
  );
}

function noHost(address: Address): FramewireError {
  return new TransientError('NO_HOST', `No host is serving ${quote(address.text)}. Start one with "framewire stream".`);
}

function connectError(address: Address, error: unknown): FramewireError {
  switch (codeOf(error)) {
    case 'ECONNREFUSED':
      if (!address.abstract && lstatSync(address.name, { throwIfNoEntry: false })?.isFile()) {
        return unusable(address.text, 'it is a file, not a socket. Give the path that the host serves.');
      }
      return noHost(address);
    case 'ENOENT':
    case 'EAGAIN':
      return noHost(address);
    case 'EACCES':
      return new TransientError(
        'ACCESS_DENIED',
        `This user may not open ${quote(address.text)}. Join the socket's group, or change its mode at the host.`,
      );
    case 'EPROTOTYPE':
      return unusable(
        address.text,
        'it belongs to a program that is not Framewire. Give the path that the host serves.',
      );
    default:
      return unusable(address.text, `${causeOf(error)}. Check the path.`, error);
  }
}

async function attempt<T>(
  address: Address,
  hello: Hello,
  timeouts: DialTimeouts,
  read: AnswerReader<T>,
): Promise<HostAnswer<T>> {
  const socket = new (native().Socket)();
  try {
    socket.connect(address.name);
  } catch (error) {
    socket.close();
    throw connectError(address, error);
  }
  const silent = `The host at ${quote(address.text)} does not answer. Check whether it is stopped or overloaded.`;
  const answers = new Waiters<T>(() => new TransientError('TIMEOUT', silent));
  socket.onEvents(() => {
    const fds: number[] = [];
    try {
      const message = readMessage(socket, fds);
      if (message === 'closed') throw noHost(address);
      if (message === 'empty') return socket.watch(READABLE);
      if (typeOf(message) === Type.refused) throw refusalError(address, message);
      const result = read(message, fds);
      socket.watch(result === undefined ? READABLE : 0);
      if (result !== undefined) answers.resolveFirst(result);
    } catch (error) {
      answers.rejectAll(blameHost(address, error));
    } finally {
      closeFds(fds);
    }
  });
  socket.watch(READABLE);
  // If this fails the host has refused us already, and its reason is waiting to be read.
  socket.send(encodeHello(hello));
  try {
    return { socket, result: await answers.wait({ timeout: timeouts.answer, signal: timeouts.signal }) };
  } catch (error) {
    socket.close();
    throw error;
  }
}

/** Calls `onChange` when the socket's file appears or changes, where its directory can be watched. */
function watchFor(address: Address, onChange: () => void): FSWatcher | undefined {
  try {
    if (address.abstract) return undefined;
    let others = 0;
    const watcher = watch(dirname(address.name), (_, file) => {
      if (file === basename(address.name)) onChange();
      // In a busy directory such as /tmp, the retries alone are cheaper.
      else if (++others > MAX_OTHER_CHANGES) watcher.close();
    });
    return watcher.on('error', () => watcher.close());
  } catch {
    return undefined;
  }
}

export interface HostAnswer<T> {
  socket: Socket;
  result: T;
}

/** Connects and reads the answer. Each attempt starts with a WELCOME, or a STATUS, so `read` can start afresh there. */
export async function call<T>(
  address: Address,
  hello: Hello,
  timeouts: DialTimeouts,
  read: AnswerReader<T>,
): Promise<HostAnswer<T>> {
  const deadline = performance.now() + timeouts.host;
  const changes = new Waiters<undefined>(() => noHost(address));
  const backoff = new Backoff(FIRST_RETRY_MS, LAST_RETRY_MS);
  let denials = 0;
  let watcher: FSWatcher | undefined;
  try {
    for (;;) {
      timeouts.signal?.throwIfAborted();
      try {
        return await attempt(address, hello, timeouts, read);
      } catch (error) {
        if (!(error instanceof TransientError) || performance.now() >= deadline) throw error;
        // A host sets its socket's mode just after creating it. A denial that outlasts that is meant.
        denials = error.code === 'ACCESS_DENIED' ? denials + 1 : 0;
        if (denials > 6) throw error;
      }
      watcher ??= watchFor(address, () => {
        backoff.reset();
        changes.resolveFirst(undefined);
      });
      const timeout = Math.max(0, Math.min(backoff.next(), deadline - performance.now()));
      await changes.wait({ timeout, signal: timeouts.signal }).catch(() => undefined);
    }
  } finally {
    watcher?.close();
  }
}
