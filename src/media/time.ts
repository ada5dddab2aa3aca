import { invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import { native } from '../native/addon.js';

/** Frames a second, as an exact fraction. */
export interface FrameRate {
  readonly numerator: number;
  readonly denominator: number;
}

export const MIN_FPS = 0.001;
export const MAX_FPS = 10_000;

/** `CLOCK_MONOTONIC` in nanoseconds. */
export function now(): bigint {
  return process.hrtime.bigint();
}

/** The time of day at a moment of that clock, in nanoseconds since 1970. */
export function wallClockOf(timestamp: bigint): bigint {
  return BigInt.asUintN(63, native().wallClock(timestamp));
}

export function millisecondsSince(time: bigint): number {
  return Number(now() - time) / 1e6;
}

export function framesPerSecond(rate: FrameRate): number {
  return rate.numerator / rate.denominator;
}

export function greatestDivisor(a: number, b: number): number {
  return b === 0 ? a : greatestDivisor(b, a % b);
}

/** Checks a rate and reduces it. 29.97 and its kin become the fractions over 1001 that they stand for. */
export function toFrameRate(fps: number | FrameRate): FrameRate {
  const given: unknown = fps;
  const exact = typeof given === 'object' && given !== null ? (given as FrameRate) : undefined;
  const value = exact ? framesPerSecond(exact) : given;
  if (typeof value !== 'number' || !(value >= MIN_FPS && value <= MAX_FPS)) {
    throw invalid(`The frame rate must be from ${MIN_FPS} to ${MAX_FPS} frames a second, not ${quote(value)}.`);
  }
  let rate = { numerator: Math.round(value * 1000), denominator: 1000 };
  const broadcast = [24, 30, 60, 120].find((whole) => Math.abs(value - whole / 1.001) < 0.005);
  if (broadcast) rate = { numerator: broadcast * 1000, denominator: 1001 };
  if (exact && [exact.numerator, exact.denominator].every((part) => part === part >>> 0)) rate = exact;
  const divisor = greatestDivisor(rate.numerator, rate.denominator);
  return { numerator: rate.numerator / divisor, denominator: rate.denominator / divisor };
}

export function formatRate(fps: number): string {
  return String(Number(fps.toFixed(3)));
}
