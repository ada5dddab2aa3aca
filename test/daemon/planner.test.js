// The configuration's parser on its own. The rest of its tests go through the commands, in config.test.js.
import { createRequire } from 'node:module';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { jsonSchema } from '../../dist/config/json-schema.js';
import { makePlan } from '../../dist/config/plan.js';
import { scratch } from '../support/processes.js';
import { CAMERA, save } from './support.js';

const schema = createRequire(import.meta.url)('framewire/config.schema.json');

/** The keys of each type of node. */
const NODES = Object.fromEntries(
  schema.properties.nodes.additionalProperties.allOf.map(({ then }) => {
    const { type, ...keys } = then.anyOf[0].properties;
    return [type.anyOf[0].const, Object.keys(keys)];
  }),
);

test('the schema is what "npm run schema" makes', async () => {
  expect(schema).toEqual(JSON.parse(JSON.stringify(await jsonSchema())));
});

test('a file of any content gives a plan or a clear error', async () => {
  const keys = [...new Set(Object.values(NODES).flat()), '__proto__'];
  const value = fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.constantFrom('camera', 'a.mp4', '8M', '720p', 1, true));
  const type = fc.constantFrom(...Object.keys(NODES).filter((kind) => kind !== 'custom'));
  const node = fc.tuple(type, fc.dictionary(fc.constantFrom(...keys), value, { maxKeys: 2 }));
  const directory = scratch();
  const attempt = (content) =>
    makePlan(save(content, directory)).catch((error) => expect(error.code).toBe('CONFIG_INVALID'));
  const wrap = ([kind, own]) => ({ nodes: { camera: CAMERA, other: { type: kind, input: 'camera', ...own } } });
  await fc.assert(
    fc.asyncProperty(
      fc.oneof(node.map(wrap), fc.json(), fc.string()),
      async (content) => void (await attempt(content)),
    ),
    { seed: 4, numRuns: 400 },
  );
});
