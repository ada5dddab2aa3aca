// Argument checks shared by the public entry points.
import { invalid } from './errors.js';
import { quote } from './text.js';

/** The longest delay that Node's timers take, in milliseconds. */
const MAX_TIMEOUT = 2 ** 31 - 1;

export function checkInteger(name: string, value: unknown, min: number, max: number): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max) return value;
  throw invalid(`${name} must be a whole number from ${min} to ${max}, not ${quote(value)}.`);
}

export function checkChoice<T extends string>(name: string, value: unknown, choices: readonly T[]): T {
  const choice = choices.find((candidate) => candidate === value);
  if (choice === undefined) throw invalid(`${name} must be one of ${choices.join(', ')}, not ${quote(value)}.`);
  return choice;
}

export function checkTimeout(name: string, value: unknown): number {
  if (typeof value === 'number' && value >= 0 && (value <= MAX_TIMEOUT || value === Infinity)) return value;
  throw invalid(`${name} must be from 0 to ${MAX_TIMEOUT} milliseconds, or Infinity, not ${quote(value)}.`);
}

export function checkList<T>(name: string, value: readonly T[], min: number, max: number): readonly T[] {
  const given: unknown = value;
  if (Array.isArray(given) && value.length >= min && value.length <= max) return value;
  throw invalid(`${name} must be an array of ${min} to ${max} items.`);
}
