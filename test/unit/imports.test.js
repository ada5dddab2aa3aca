import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/processes.js';

test('no source files import one another in a circle, even for types', () => {
  const files = readdirSync(`${ROOT}src`, { recursive: true }).filter((file) => file.endsWith('.ts'));
  const importsOf = (file) =>
    Array.from(readFileSync(`${ROOT}src/${file}`, 'utf8').matchAll(/(?:from |import\()'(\.[^']+)\.js'/g), ([, path]) =>
      join(dirname(file), `${path}.ts`),
    );
  const [done, circles] = [new Set(), []];
  function visit(file, trail) {
    if (trail.includes(file)) return circles.push([...trail.slice(trail.indexOf(file)), file].join(' -> '));
    if (done.has(file)) return;
    done.add(file);
    for (const next of importsOf(file)) visit(next, [...trail, file]);
  }
  for (const file of files) visit(file, []);
  expect([done.size > 100, circles]).toEqual([true, []]);
});
