// Follows "Adding a node" in CONTRIBUTING.md, in a copy of the build.
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { join, take } from '../support/frames.js';
import { ROOT, scratch, start } from '../support/processes.js';
import { CAMERA, save, socket } from './support.js';

test('one folder and one line give a working node type, with its schema', async () => {
  const [, guide] = readFileSync(`${ROOT}CONTRIBUTING.md`, 'utf8').split('## Adding a node');
  const [source, line] = Array.from(guide.matchAll(/```ts\n(.*?)```/gs), ([, code]) => code);
  const copy = scratch();
  for (const name of ['dist', 'config', 'package.json']) cpSync(ROOT + name, `${copy}/${name}`, { recursive: true });
  for (const name of ['build', 'node_modules']) symlinkSync(ROOT + name, `${copy}/${name}`);
  mkdirSync(`${copy}/dist/nodes/decimate`);
  writeFileSync(`${copy}/dist/nodes/decimate/index.js`, ts.transpile(source, { module: 'esnext', target: 'esnext' }));
  const registry = `${copy}/dist/nodes/registry.js`;
  writeFileSync(registry, readFileSync(registry, 'utf8').replace('NODE_TYPES = {', `$&${line}`));

  const framewire = (...words) => start(process.execPath, [`${copy}/dist/cli/main.js`, ...words, '--socket-dir', copy]);
  const config = (every) =>
    save({ nodes: { camera: CAMERA, few: { type: 'decimate', input: 'camera', every }, out: socket('few') } });
  expect((await framewire('check', config(0)).done).log).toMatch(
    /nodes.few.every: Expected a whole number from 1 to 1000/,
  );

  framewire('run', config(5));
  const client = await join(`${copy}/few.sock`, { mode: 'queue' });
  const numbers = await take(client, 3, (frame) => frame.sourceSequence);
  expect(Math.min(numbers[1] - numbers[0], numbers[2] - numbers[1])).toBeGreaterThanOrEqual(5);

  const printSchema = `import('${copy}/dist/config/json-schema.js').then(async (m) => console.log(JSON.stringify(await m.jsonSchema())))`;
  const { json } = await start(process.execPath, ['-e', printSchema]).done;
  expect(JSON.stringify(json.properties.nodes)).toMatch(
    /"every":\{"description":"Frames from one that passes to the next."/,
  );
});
