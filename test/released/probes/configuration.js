// The configuration's keys, from the published schema, and what each profile stands for.
import { createRequire } from 'node:module';
import { checked } from '../product.js';

export const PROFILES = ['standard', 'low-latency', 'imx8mp', 'usb-webcam', 'recorder'];

/** Notes under `path` the types and words that `schema` allows, and does the same for the keys inside it. */
function collect(schema, path, keys) {
  if (typeof schema !== 'object') return;
  const allowed = schema.enum ?? schema.const ?? schema.type ?? [];
  if (path) keys[path] = [...new Set([keys[path] ?? [], allowed].flat())].filter((type) => type !== 'null');
  for (const choice of schema.anyOf ?? []) collect(choice, path, keys);
  for (const rule of schema.allOf ?? []) collect(rule.then, `${path}(${rule.if.properties.type.const})`, keys);
  for (const [key, inner] of Object.entries(schema.properties ?? {}))
    collect(inner, path ? `${path}.${key}` : key, keys);
  collect(schema.items, `${path}[]`, keys);
  collect(schema.additionalProperties, `${path}.*`, keys);
}

export async function configuration() {
  const schema = createRequire(import.meta.url)('framewire/config.schema.json');
  const keys = {};
  collect(schema, '', keys);
  const rules = schema.else.properties.nodes.additionalProperties.allOf;
  const required = rules.map((rule) => [rule.if.properties.type.const, rule.then.required.toSorted().join(' ')]);
  const profiles = await Promise.all(PROFILES.map(async (name) => [name, await checked(name)]));
  return { keys, required: Object.fromEntries(required), profiles: Object.fromEntries(profiles) };
}
