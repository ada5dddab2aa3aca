// Nothing that was released has gone, or changed its meaning.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ROOT } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { lostFromHeader } from './c-header.js';
import { lostDeclarations } from './declarations/compare.js';
import { PROBES } from './probes/index.js';
import { INTERFACE, lost, recordOf } from './records.js';

test('the entry points declare all that they did', () => {
  expect(lostDeclarations(`${INTERFACE}/declarations.d.ts`, ROOT)).toEqual([]);
});

test('the C header keeps its functions, constants and layouts', () => {
  expect(lostFromHeader(readFileSync(`${INTERFACE}/framewire.h.txt`, 'utf8'), `${ROOT}clients/c/include`)).toEqual([]);
});

for (const [name, { probe, lacks }] of Object.entries(PROBES)) {
  describeUnless(lacks, `interface/${name}.yaml`, () => {
    test('still holds', async () => expect(lost(recordOf(name), await probe())).toEqual([]));
  });
}
