import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ByteRing } from '../../dist/record/write/byte-ring.js';

test('a copy stays as it is until it is given up', () => {
  const steps = fc.array(
    fc.record({ length: fc.integer({ min: 1, max: 300_000 }), keep: fc.integer({ min: 1, max: 8 }) }),
    { minLength: 30 },
  );
  const property = fc.property(steps, (list) => {
    const ring = new ByteRing();
    let held = [];
    list.forEach(({ length, keep }, number) => {
      const original = Buffer.alloc(length, number);
      held = [...held, { original, copy: ring.keep(original) }].slice(-keep);
      ring.releaseBefore(held[0].copy);
      expect(held.every(({ original, copy }) => copy.equals(original))).toBe(true);
    });
  });
  fc.assert(property, { seed: 1, numRuns: 10 });
});

test('a steady stream goes round the same memory', () => {
  const ring = new ByteRing();
  const blocks = new Set();
  for (let count = 0; count < 200; count++) {
    const copy = ring.keep(Buffer.alloc(50_000));
    blocks.add(copy.buffer);
    ring.releaseBefore(copy);
  }
  expect(blocks.size).toBe(2);
});
