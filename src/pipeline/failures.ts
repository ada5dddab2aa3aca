// How a node's failures are put into words.
import { codeOf, FramewireError } from '../base/errors.js';
import { quote } from '../base/text.js';
import { type StreamDescription, summarize } from '../media/description.js';
import type { NodeSpec } from './node.js';

export function timedOut(step: 'open' | 'start' | 'close', milliseconds: number): Error {
  const remedy = step === 'close' ? 'It is left behind, with whatever it still has.' : 'Check what it waits for.';
  return new FramewireError('TIMEOUT', `It did not ${step} within ${milliseconds} ms. ${remedy}`);
}

/** Names the node, and what its input gives if that may be the cause. */
export function explain(cause: Error, { id, inputs }: NodeSpec, given: StreamDescription | undefined): Error {
  const mismatch = given && ['FORMAT_UNSUPPORTED', 'INVALID_ARGUMENT'].includes(codeOf(cause) ?? '');
  const what = mismatch ? `cannot take the ${summarize(given)} of ${quote(Object.values(inputs)[0])}` : 'failed';
  const message = `The node ${quote(id)} ${what}: ${cause.message.replace(/(?<![.!?])$/, '.')}`;
  return cause instanceof FramewireError
    ? new FramewireError(cause.code, message, { cause })
    : new Error(message, { cause });
}

/** Failures that waiting does not cure. Anything else may be a device or a disk that has yet to appear. */
const LASTING = [
  'INVALID_ARGUMENT',
  'CONFIG_INVALID',
  'FORMAT_UNSUPPORTED',
  'CONTROL_INVALID',
  'BUDGET_TOO_SMALL',
  'ADDON_MISSING',
  'DEPENDENCY_MISSING',
  'NO_CODEC',
  'NO_CONVERTER',
  'FILE_INVALID',
  'NOT_A_CAMERA',
  'SOCKET_UNUSABLE',
  'SOCKET_IN_USE',
  'NETWORK_UNUSABLE',
];

export const isLasting = (failure: Error | undefined): boolean => LASTING.includes(codeOf(failure) ?? '');
