// How this folder says what is wrong with a model.
import { FramewireError } from '../../base/errors.js';
import { quote } from '../../base/text.js';

export function faulty(message: string): FramewireError {
  return new FramewireError('MODEL_INVALID', message);
}

/** A value from a document, short enough for a message. */
export function shown(value: unknown): string {
  if (Array.isArray(value)) {
    const items = value.slice(0, 8).map((item) => (typeof item === 'object' && item !== null ? '…' : shown(item)));
    return `[${items.join(',')}${value.length > 8 ? ',…' : ''}]`;
  }
  return typeof value === 'object' && value !== null ? 'an object' : quote(value);
}

/** Two facts that cannot both be true. */
export function clash(one: string, other: string, remedy = 'Correct the metadata.'): FramewireError {
  return faulty(`${one}, but ${other}. ${remedy}`);
}

export function damaged(what: string): FramewireError {
  return faulty(`The file is damaged or cut short: ${what}. Copy or export the model again.`);
}
