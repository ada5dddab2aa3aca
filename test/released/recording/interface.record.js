// Writes interface/ from the checkout as it is built.
import { writeFileSync } from 'node:fs';
import { test } from 'vitest';
import { ROOT } from '../../support/processes.js';
import { stripHeader } from '../c-header.js';
import { bundle } from '../declarations/bundle.js';
import { gstreamer } from '../probes/gstreamer.js';
import { PROBES } from '../probes/index.js';
import { INTERFACE } from '../records.js';
import { writeFormatted, writeYaml } from './write.js';

test('declarations.d.ts', () => writeFormatted(`${INTERFACE}/declarations.d.ts`, bundle(ROOT)));
test('framewire.h.txt', () =>
  writeFileSync(`${INTERFACE}/framewire.h.txt`, stripHeader(`${ROOT}clients/c/include/framewire.h`)));

for (const [name, { probe }] of Object.entries({ ...PROBES, gstreamer: { probe: gstreamer } })) {
  test(`${name}.yaml`, async () => writeYaml(`${INTERFACE}/${name}.yaml`, await probe()));
}
