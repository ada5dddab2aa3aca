// Expands a source's `substream` and `masks` into ordinary nodes.
//
//   NAME-unmasked -> NAME (mask) -> every node that names the camera
//   NAME-substream-unmasked -> NAME-substream (mask) -> its motion and detect nodes
import { quote } from '../base/text.js';
import { descriptorOf } from '../nodes/registry.js';
import type { Problem } from '../nodes/toolkit/keys.js';
import type { Tree } from './document.js';
import type { ValidNode } from './valid-node.js';

type Nodes = Map<string, ValidNode>;

/** The keys of a source that hold for its substream too. */
const SHARED = [
  'transport',
  'fingerprint',
  'passwordFile',
  'timeout',
  'stallTimeout',
  'lostTimeout',
  'onDemand',
  'linger',
  'loop',
  'paced',
  'memory',
];

const changed = (node: ValidNode, settings: object): ValidNode => ({
  ...node,
  settings: { ...node.settings, ...settings },
});

/** Something that moves in a zone must not make an event of someone who is far from every zone. */
function inheritZones(nodes: Nodes): void {
  for (const [id, node] of nodes) {
    const { when, zones, input } = node.settings;
    const gate = nodes.get(String(when));
    if (node.type !== 'detect' || zones || gate?.type !== 'motion' || gate.settings['input'] !== input) continue;
    if (gate.settings['zones']) nodes.set(id, changed(node, { zones: gate.settings['zones'] }));
  }
}

/** A detector that crops wants the main stream's detail, and its rectangle is in those pixels. */
function readsSubstream({ type, settings }: ValidNode, camera: string): boolean {
  const isWatcher = type === 'motion' || (type === 'detect' && !settings['crop'] && !settings['cameraSize']);
  return isWatcher && settings['input'] === camera;
}

/** The nodes that take the place of one source, by id. */
async function streamsOf(id: string, source: ValidNode): Promise<[string, ValidNode][]> {
  const { substream, masks = {}, ...own } = source.settings;
  const camera = own['camera'] ?? id;
  const descriptor = await descriptorOf('mask');
  const stream = (name: string, settings: ValidNode['settings'], scale?: object): [string, ValidNode][] => {
    if (Object.keys(masks as object).length === 0) return [[name, { ...source, settings }]];
    const input = `${name}-unmasked`;
    return [
      [input, { ...source, settings: { ...settings, camera } }],
      [name, { type: 'mask', descriptor, settings: { input, masks, resolution: own['resolution'], ...scale } }],
    ];
  };
  const main = stream(id, own);
  if (substream === undefined) return main;
  const shared = Object.fromEntries(Object.entries(own).filter(([key]) => SHARED.includes(key)));
  return [...main, ...stream(`${id}-substream`, { ...shared, device: substream, camera }, { pixelsOf: id })];
}

/** `trees` says where each node was written. A node that is added gets the place of its source. */
export async function expandStreams(nodes: Nodes, trees: Map<string, Tree>, problems: Problem[]): Promise<void> {
  inheritZones(nodes);
  for (const [id, source] of [...nodes].filter(([, { type }]) => type === 'source')) {
    const tree = trees.get(id);
    for (const [name, node] of await streamsOf(id, source)) {
      if (name !== id && nodes.has(name)) {
        const message = `It adds a node ${quote(name)}, and there is one already. Rename that.`;
        problems.push({ path: ['nodes', id], message });
      }
      nodes.set(name, node);
      if (tree) trees.set(name, tree);
    }
    if (source.settings['substream'] === undefined) continue;
    for (const [name, node] of nodes) {
      if (readsSubstream(node, id)) nodes.set(name, changed(node, { input: `${id}-substream`, pixelsOf: id }));
    }
  }
}
