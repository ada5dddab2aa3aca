// Checks each key and value on its own, and fills in the defaults.
import { z } from 'zod';
import { quote } from '../../base/text.js';
import { entriesOf, merge, type Path, plain, type Problem, report, type Tree } from './document.js';
import { word } from './fields.js';
import {
  CONTROL,
  defaultsOf,
  KINDS,
  MAX_NODES,
  NODE_ID,
  type NodeKind,
  NODES,
  OUTLINE,
  type Settings,
} from './schema.js';
import { didYouMean } from './suggest.js';

export type NodeConfig = { [K in NodeKind]: { type: K } & Settings<K> }[NodeKind];

export interface Validated {
  /** With each node's defaults in it, for the places of later problems. */
  readonly tree: Tree;
  readonly control: z.output<typeof CONTROL>;
  readonly nodes: ReadonlyMap<string, NodeConfig>;
}

const TYPE = z.looseObject({
  type: word(KINDS, { camera: 'source', encoder: 'encode', decoder: 'decode', recorder: 'record' }),
});

function keysAt(schema: z.ZodType, [next, ...rest]: Path): string[] {
  const inner = schema instanceof z.ZodOptional ? schema.unwrap() : schema;
  if (!(inner instanceof z.ZodObject)) return [];
  return next === undefined ? Object.keys(inner.shape) : keysAt(inner.shape[String(next)] as z.ZodType, rest);
}

function unknownKey(path: Path, name: string, known: readonly string[]): Problem {
  const hint = didYouMean(name, known) || ` The keys here are: ${known.join(', ')}.`;
  return { path: [...path, name], message: `There is no key ${quote(name)}.${hint}` };
}

function parse<T>(schema: z.ZodType<T>, value: unknown, path: Path, problems: Problem[]): T | undefined {
  const error = ({ code, input }: z.core.$ZodRawIssue): string | undefined => {
    if (code !== 'invalid_type') return undefined;
    return input === undefined ? 'This key is missing. Add it.' : 'Expected an object, in braces.';
  };
  const result = schema.safeParse(value, { error });
  for (const issue of result.error?.issues ?? []) {
    const here = [...path, ...issue.path];
    if (issue.code !== 'unrecognized_keys') problems.push({ path: here, message: issue.message });
    else problems.push(...issue.keys.slice(0, 20).map((name) => unknownKey(here, name, keysAt(schema, issue.path))));
  }
  return result.data;
}

/** Defaults that would contradict what a node says itself. */
function overruled(kind: NodeKind, own: ReadonlyMap<string, Tree>, defaults: ReadonlyMap<string, Tree>): string[] {
  const text = (name: string): string => {
    const value = (own.get(name) ?? defaults.get(name))?.value;
    return typeof value === 'string' ? value.trim().toLowerCase() : '';
  };
  if (kind === 'socket') return text('path').startsWith('@') ? ['mode', 'group'] : [];
  if (kind === 'transform') return own.has('width') || own.has('height') ? ['resolution'] : [];
  if (kind !== 'encode') return [];
  if (/jpe?g|fwht/.test(text('codec'))) return ['bitrate', 'rateControl', 'profile', 'level'];
  if (own.has('bitrate')) return ['qp'];
  return own.has('qp') || defaults.has('qp') || text('rateControl') === 'qp' ? ['bitrate', 'rateControl'] : [];
}

export function validate(root: Tree): Validated {
  const problems: Problem[] = [];
  const control = parse(OUTLINE, plain(root), [], problems)?.control ?? {};
  const top = entriesOf(root) ?? new Map<string, Tree>();
  const defaults = entriesOf(top.get('defaults')) ?? new Map<string, Tree>();
  for (const [name, values] of defaults) {
    const kind = KINDS.find((candidate) => candidate === name);
    if (kind) parse(defaultsOf(kind), plain(values), ['defaults', name], problems);
    else problems.push(unknownKey(['defaults'], name, KINDS));
  }
  const given = entriesOf(top.get('nodes'));
  if (given && (given.size === 0 || given.size > MAX_NODES)) {
    problems.push({ path: ['nodes'], message: `Expected 1 to ${MAX_NODES} nodes, not ${given.size}.` });
  }
  if (problems.length > 0) throw report(root, problems);

  const [nodes, trees] = [new Map<string, NodeConfig>(), new Map(given)];
  for (const [id, tree] of given ?? []) {
    const path = ['nodes', id];
    if (!NODE_ID.test(id))
      problems.push({ path, message: "A node's name is 1 to 64 letters, digits, _ or -. Rename it." });
    const [type, own] = [parse(TYPE, plain(tree), path, problems)?.type, entriesOf(tree)];
    if (!type || !own) continue;
    const usual = new Map(entriesOf(defaults.get(type)));
    for (const name of overruled(type, own, usual)) usual.delete(name);
    const whole = merge({ at: tree.at, value: usual }, tree);
    trees.set(id, whole);
    const values = plain({
      ...whole,
      value: new Map([...(entriesOf(whole) ?? [])].filter(([name]) => name !== 'type')),
    });
    const settings = parse<object>(NODES[type], values, path, problems);
    if (settings) nodes.set(id, { type, ...settings } as NodeConfig);
  }
  const tree = { ...root, value: new Map(top).set('nodes', { at: top.get('nodes')?.at ?? root.at, value: trees }) };
  if (problems.length > 0) throw report(tree, problems);
  return { tree, control, nodes };
}
