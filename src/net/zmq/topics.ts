// Topics are NAME/PAYLOAD, as in camera/video.
import { invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';

export const PAYLOADS = ['video', 'jpeg', 'raw', 'meta'] as const;
export type Payload = (typeof PAYLOADS)[number];

export const DEFAULT_NAME = 'camera';

export function checkName(name: unknown): string {
  if (typeof name === 'string' && name.length <= 128 && /^[\w.-]+(\/[\w.-]+)*$/.test(name)) return name;
  throw invalid(
    `${quote(name)} cannot name a ZeroMQ stream. Use up to 128 letters, digits, dots, dashes and underscores, ` +
      'with single slashes between them if you like.',
  );
}

/**
 * The payload that a subscription starts. One that would match several, such as the empty one, starts only the first:
 * nobody means to have the same pictures three times.
 */
export function payloadFor(prefix: string, name: string, offered: readonly Payload[]): Payload | undefined {
  return offered.find((payload) => `${name}/${payload}`.startsWith(prefix));
}

/**
 * A subscription that starts like this asks for a keyframe. It matches no message. With an ending of its own it gets
 * through a proxy, which passes on only the subscriptions that are new to it.
 */
export const keyframePrefix = (topic: string): string => `${topic}?`;
