import { expect } from 'vitest';
import { socketPath, start } from '../support/processes.js';

/** Runs fuzz.c. Its counts show that it reached both the accepting and the refusing paths. */
export async function expectToSurviveFuzzing([program, ...args], { rounds, mostFds }) {
  const fuzzer = await start(program, [...args, socketPath(), 20261, rounds, mostFds]).done;
  expect([fuzzer.code, fuzzer.stderr]).toEqual([0, '']);
  const { decoded, rejected, frames, protocolErrors } = fuzzer.json;
  expect(Math.min(decoded, rejected, frames, protocolErrors)).toBeGreaterThan(rounds / 10);
}
