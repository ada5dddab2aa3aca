// Where the records are, and how plain data is compared with them.
import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { parse } from 'yaml';

export const HERE = fileURLToPath(new URL('.', import.meta.url));
export const INTERFACE = `${HERE}interface`;
export const SAMPLES = `${HERE}samples`;

export const readYaml = (path) => parse(readFileSync(path, 'utf8'));
export const recordOf = (name) => readYaml(`${INTERFACE}/${name}.yaml`);
export const releases = () => readdirSync(SAMPLES);

const isObject = (value) => typeof value === 'object' && value !== null && !Array.isArray(value);

/** What `recorded` has and `today` lacks or has otherwise, a line for each. Objects and lists may gain entries. */
export function lost(recorded, today, path = []) {
  const where = path.join(' > ');
  if (today === undefined) return [`${where} is gone`];
  if (isObject(recorded) && isObject(today)) {
    return Object.entries(recorded).flatMap(([key, value]) => lost(value, today[key], [...path, key]));
  }
  if (Array.isArray(recorded) && Array.isArray(today)) {
    return recorded.filter((item) => !today.includes(item)).map((item) => `${where} > ${item} is gone`);
  }
  // A node type may come to require fewer keys.
  if (path[0] === 'required' && today.split(' ').every((key) => key === '' || recorded.split(' ').includes(key)))
    return [];
  return recorded === today ? [] : [`${where} was ${JSON.stringify(recorded)}, and is ${JSON.stringify(today)}`];
}

/**
 * JSON with each value replaced by its type. The items of a list are merged into one. But a list of the graph's
 * nodes is keyed by their ids, and keeps each one's type, input and commands.
 */
export function shapeOf(value) {
  if (isObject(value)) return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, shapeOf(item)]));
  if (!Array.isArray(value)) return value === null ? 'null' : typeof value;
  if (value[0]?.id && value[0].state) return Object.fromEntries(value.map((node) => [node.id, shapeOfNode(node)]));
  const items = value.map(shapeOf);
  return { is: 'list', ...(items.length > 0 && { of: isObject(items[0]) ? Object.assign({}, ...items) : items[0] }) };
}

function shapeOfNode(node) {
  const { type, input, commands } = node;
  return { ...shapeOf(node), type, ...(input && { input }), commands };
}
