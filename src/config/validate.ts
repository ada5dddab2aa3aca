// Checks each key and value on its own, and fills in the defaults.
import { asError, invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { NodeDescriptor } from '../nodes/toolkit/descriptor.js';
import { word } from '../nodes/toolkit/fields.js';
import { object, type Path, type Problem, type ReadContext, type Settings, unknownKey } from '../nodes/toolkit/keys.js';
import { descriptorOf, type NodeType, TYPE_NAMES } from '../nodes/registry.js';
import { entriesOf, merge, plain, type Tree } from './document.js';
import type { ValidNode } from './valid-node.js';
import { type CONTROL_KEYS, defaultKeysOf, MAX_NODES, NODE_ID, OUTLINE } from './schema.js';

export interface Validated {
  /** With each node's defaults in it, for the places of later problems. */
  readonly tree: Tree;
  readonly control: Settings<typeof CONTROL_KEYS>;
  readonly nodes: ReadonlyMap<string, ValidNode>;
}

const TYPE = word(TYPE_NAMES, { camera: 'source', encoder: 'encode', decoder: 'decode', recorder: 'record' });

function typeOf(tree: Tree, path: Path, reader: ReadContext): NodeType | undefined {
  const given = entriesOf(tree)?.get('type');
  if (given) return TYPE.read(plain(given), [...path, 'type'], reader);
  const disguised = [...(entriesOf(tree)?.keys() ?? [])].some((key) => key.replace(/[\p{Cf}\s]/gu, '') === 'type');
  const message = disguised
    ? 'This key has an invisible character in it. Type it again.'
    : 'This key is missing. Add it.';
  const problem = entriesOf(tree)
    ? { path: [...path, 'type'], message }
    : { path, message: 'Expected an object, in braces.' };
  reader.problems.push(problem);
  return undefined;
}

/**
 * Lays a node's own keys over the defaults for its type, leaving out defaults that would contradict the node's keys.
 */
function withDefaults(tree: Tree, defaults: Tree | undefined, descriptor: NodeDescriptor): Tree {
  const own = entriesOf(tree) ?? new Map<string, Tree>();
  const usual = new Map(entriesOf(defaults));
  const text = (name: string): string => {
    const value = (own.get(name) ?? usual.get(name))?.value;
    return typeof value === 'string' || typeof value === 'number' ? String(value).trim().toLowerCase() : '';
  };
  for (const name of descriptor.overrules?.(new Set(own.keys()), text) ?? []) usual.delete(name);
  return merge({ at: tree.at, value: usual }, tree);
}

/** Adds the nodes that other nodes' keys stand for. */
async function expand(nodes: Map<string, ValidNode>, problems: Problem[]): Promise<void> {
  for (const [id, node] of [...nodes]) {
    try {
      const { settings, added } = (await node.descriptor.expand?.(id, node.settings)) ?? { ...node, added: {} };
      nodes.set(id, { ...node, settings });
      for (const [name, extra] of Object.entries(added)) {
        if (nodes.has(name)) throw invalid(`It adds a node ${quote(name)}, and there is one already. Rename that.`);
        nodes.set(name, { ...extra, descriptor: await descriptorOf(extra.type) });
      }
    } catch (error) {
      problems.push({ path: ['nodes', id], message: asError(error).message, cause: error });
    }
  }
}

const concernsCameraStreams = ({ settings }: ValidNode): boolean =>
  ['masks', 'substream', 'when'].some((name) => name in settings);

/** Where the reader has problems afterwards, only `tree` is of use. `builtIn` are defaults that need no checking. */
export async function validate(written: Tree, reader: ReadContext, builtIn?: Tree): Promise<Validated> {
  const { problems } = reader;
  const isSite = ['cameras', 'eachCamera'].some((name) => entriesOf(written)?.has(name));
  const root = isSite ? (await import('./cameras.js')).expandCameras(written, problems) : written;
  const control = object(OUTLINE).read(plain(root), [], reader)?.control ?? {};
  const top = entriesOf(root) ?? new Map<string, Tree>();
  const defaults = entriesOf(top.get('defaults')) ?? new Map<string, Tree>();
  for (const [name, values] of defaults) {
    // Skipping unchanged defaults avoids loading the code of a node type that the configuration does not use.
    if (JSON.stringify(plain(values)) === JSON.stringify(plain(entriesOf(builtIn)?.get(name) ?? root))) continue;
    const type = TYPE_NAMES.find((candidate) => candidate === name);
    if (type) object(defaultKeysOf(await descriptorOf(type))).read(plain(values), ['defaults', name], reader);
    else problems.push(unknownKey(['defaults'], name, TYPE_NAMES));
  }
  const given = entriesOf(top.get('nodes'));
  if (given && (given.size === 0 || given.size > MAX_NODES)) {
    problems.push({ path: ['nodes'], message: `Expected 1 to ${MAX_NODES} nodes, not ${given.size}.` });
  }
  const nodes = new Map<string, ValidNode>();
  const trees = new Map(given);
  if (problems.length > 0) return { tree: root, control, nodes };

  for (const [spelling, tree] of given ?? []) {
    const id = spelling.normalize();
    const path = ['nodes', id];
    if (nodes.has(id)) problems.push({ path, message: 'Two nodes have this name. Rename one.' });
    trees.set(id, tree);
    if (!NODE_ID.test(id))
      problems.push({ path, message: "A node's name is 1 to 64 letters, digits, _ or -. Rename it." });
    const type = typeOf(tree, path, reader);
    if (!type) continue;
    const descriptor = await descriptorOf(type);
    const whole = withDefaults(tree, defaults.get(type), descriptor);
    trees.set(id, whole);
    const values = plain({
      ...whole,
      value: new Map([...(entriesOf(whole) ?? [])].filter(([name]) => name !== 'type')),
    });
    nodes.set(id, { type, descriptor, settings: object(descriptor.keys).read(values, path, reader) ?? {} });
  }
  if (entriesOf(defaults.get('mask'))?.size && ![...nodes.values()].some(({ type }) => type === 'mask')) {
    const message =
      'No node has this type, so this hides nothing. To mask every camera, give "masks" in "defaults.source".';
    problems.push({ path: ['defaults', 'mask'], message });
  }
  if (problems.length === 0) await expand(nodes, problems);
  if (problems.length === 0 && [...nodes.values()].some(concernsCameraStreams)) {
    await (await import('./camera-streams.js')).expandStreams(nodes, trees, problems);
  }
  const tree = { ...root, value: new Map(top).set('nodes', { at: top.get('nodes')?.at ?? root.at, value: trees }) };
  return { tree, control, nodes };
}
