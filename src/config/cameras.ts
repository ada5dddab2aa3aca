// Expands `cameras` into ordinary nodes: a source for each camera, and after it the nodes of `eachCamera`.
import { quote } from '../base/text.js';
import type { Problem } from '../nodes/toolkit/keys.js';
import { entriesOf, merge, type Tree } from './document.js';
import { MAX_CAMERAS, NODE_ID } from './schema.js';

const PLACEHOLDER = '{camera}';
/** A camera's name leaves room for the suffixes of its nodes. */
const MAX_NAME = 40;

const typeOf = (node: Tree | undefined): unknown => entriesOf(node)?.get('type')?.value;

/** A node of `eachCamera` for one camera. Its problems are reported at the camera's entry, `at`. */
function filledIn({ value }: Tree, camera: string, at: string): Tree {
  const fill = (inner: Tree): Tree => filledIn(inner, camera, at);
  if (typeof value === 'string') return { at, value: value.replaceAll(PLACEHOLDER, camera) };
  if (typeof value !== 'object' || value === null) return { at, value };
  if (!('get' in value)) return { at, value: value.map(fill) };
  return { at, value: new Map([...value].map(([key, inner]) => [key, fill(inner)])) };
}

/** Leaves out the keys that name a node which has been removed, so that the rest works without it. */
function without(node: Tree, removed: ReadonlySet<unknown>): Tree {
  const entries = entriesOf(node);
  if (!entries) return node;
  const kept = [...entries].filter(
    ([key, inner]) =>
      !(key === 'when' && removed.has(inner.value)) &&
      !(key === 'on' && removed.has(entriesOf(inner)?.get('input')?.value)),
  );
  return { ...node, value: new Map(kept.map(([key, inner]) => [key, without(inner, removed)])) };
}

function nodesOf(camera: string, entry: Tree, roles: ReadonlyMap<string, Tree>): [string, Tree][] {
  const { at } = entry;
  const own = entriesOf(entry) ?? new Map<string, Tree>();
  // A node that every camera does without takes no changes, so those are left for the source to refuse.
  const isRole = (key: string, value: unknown): boolean =>
    roles.has(key) && (roles.get(key)?.value !== null || value === null);
  const source = new Map([...own].filter(([key, { value }]) => !isRole(key, value))).set('type', {
    at,
    value: 'source',
  });
  const isRemoved = (role: string): boolean => own.get(role)?.value === null || roles.get(role)?.value === null;
  const removed = new Set([...roles.keys()].filter(isRemoved).map((role) => `${camera}-${role}`));
  const after = [...roles]
    .filter(([role]) => !isRemoved(role))
    .map(([role, template]): [string, Tree] => {
      const usual = without(filledIn(template, camera, at), removed);
      const changes = own.get(role);
      return [`${camera}-${role}`, changes ? merge(usual, changes, true) : usual];
    });
  return [[camera, { at, value: source }], ...after];
}

/** A server that names nothing serves every camera, and a notify node that names nothing hears every camera's detector. */
function forAllCameras(node: Tree, detectors: ReadonlyMap<string, string | undefined>): Tree {
  const entries = entriesOf(node);
  const type = typeOf(node);
  const key = type === 'notify' ? 'inputs' : type === 'http' || type === 'rtsp' ? 'streams' : undefined;
  if (!key || entries?.has('input') || entries?.has(key)) return node;
  const { at } = node;
  const named = [...detectors].flatMap(([camera, detector]): [string, Tree][] => {
    const value = type === 'notify' ? detector : camera;
    return value === undefined ? [] : [[camera, { at, value }]];
  });
  return { at, value: new Map(entries).set(key, { at, value: new Map(named) }) };
}

function problemWith(camera: string, entry: Tree): string | undefined {
  if (!entriesOf(entry)) return 'Expected an object, in braces, such as { "device": "/dev/video0" }.';
  if (entriesOf(entry)?.has('type')) return 'A camera is always a source. Leave "type" out.';
  if (NODE_ID.test(camera) && camera.length <= MAX_NAME) return undefined;
  return `A camera's name is 1 to ${MAX_NAME} letters, digits, _ or -. Rename it.`;
}

/** A node in `nodes` that has no type, and has the name of a camera's node, is laid over that node. */
export function expandCameras(root: Tree, problems: Problem[]): Tree {
  const top = entriesOf(root);
  const cameras = [...(entriesOf(top?.get('cameras')) ?? [])].filter(([, { value }]) => value !== null);
  if (cameras.length === 0 || cameras.length > MAX_CAMERAS) {
    const example = '"cameras": { "door": { "device": "/dev/video0" } }';
    problems.push({ path: ['cameras'], message: `Expected 1 to ${MAX_CAMERAS} cameras, as in ${example}.` });
    return root;
  }
  const roles = entriesOf(top?.get('eachCamera')) ?? new Map<string, Tree>();
  const nodes = new Map<string, Tree>();
  const detectors = new Map<string, string | undefined>();
  for (const [spelling, entry] of cameras) {
    const camera = spelling.normalize();
    const made = nodesOf(camera, entry, roles);
    const [taken] = made.find(([id]) => nodes.has(id)) ?? [];
    const clash = taken && `Another camera has a node ${quote(taken)} too. Rename one of the cameras.`;
    const message = problemWith(camera, entry) ?? clash;
    if (message) problems.push({ path: ['cameras', spelling], message });
    for (const [id, node] of made) nodes.set(id, node);
    const first = (type: string): string | undefined => made.find(([, node]) => typeOf(node) === type)?.[0];
    detectors.set(camera, first('detect') ?? first('motion'));
  }
  for (const [id, node] of entriesOf(top?.get('nodes')) ?? []) {
    const made = nodes.get(id.normalize());
    if (made && typeOf(node) !== undefined) {
      const message = `A camera has a node ${quote(id)} already. Rename one, or leave "type" out to change that node.`;
      problems.push({ path: ['nodes', id], message });
    }
    nodes.set(id.normalize(), made ? merge(made, node, true) : forAllCameras(node, detectors));
  }
  return { ...root, value: new Map(top).set('nodes', { at: top?.get('nodes')?.at ?? root.at, value: nodes }) };
}
