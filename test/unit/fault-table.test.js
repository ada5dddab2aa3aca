import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ROOT } from '../support/processes.js';

const [, table] = readFileSync(`${ROOT}docs/reliability.md`, 'utf8').split('## Faults and their tests');
const rows = table.match(/^\|.*/gm).slice(2);

test.each(rows.map((row) => [row.split('|')[1].trim(), row]))(
  'docs/reliability.md names a real test for: %s',
  (_, row) => {
    const named = [...row.matchAll(/`([\w/-]+)`: "([^"]+)"/g)];
    expect(named).not.toEqual([]);
    for (const [, file, words] of named)
      expect(readFileSync(`${ROOT}test/${file}.test.js`, 'utf8').includes(words), `${file}: ${words}`).toBe(true);
  },
);
