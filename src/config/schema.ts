// The keys of a configuration that belong to no node type, and the type of a whole one.
import { access } from '../nodes/toolkit/common-keys.js';
import type { NodeDescriptor } from '../nodes/toolkit/descriptor.js';
import * as field from '../nodes/toolkit/fields.js';
import { dictionary, key, type Keys, object, required, type Written } from '../nodes/toolkit/keys.js';
import type { NODE_TYPES, NodeType } from '../nodes/registry.js';

/** Letters of any script, with their accents. */
export const NODE_ID = /^[\p{L}\p{N}][\p{L}\p{M}\p{N}_-]{0,63}$/u;
export const MAX_NODES = 256;
export const MAX_CAMERAS = 32;

export const CONTROL_KEYS = {
  path: key(
    field.path((given, places) => places.socket(given)),
    'The control socket. The default is control.sock beside the default socket.',
  ),
  ...access,
};

/** What is inside `defaults` and `nodes` is checked by type. */
export const OUTLINE = {
  $schema: key(field.text, 'For editors.'),
  version: key(field.integer(1, 1), 'The version of this format.'),
  extends: key(field.text, 'A profile or a file to start from.'),
  control: key(object(CONTROL_KEYS), 'Who may control the daemon.'),
  defaults: key(dictionary(field.anything), 'Values for every node of a type.'),
  cameras: key(dictionary(field.anything), 'Each camera by its name: the keys of a source, and changes to its nodes.'),
  eachCamera: key(dictionary(field.anything), 'The nodes that each camera gets. "{camera}" stands for its name.'),
  nodes: required(dictionary(field.anything), 'The graph, by names of your choice.'),
};

/** What `defaults` may hold for a node type. */
export function defaultKeysOf({ keys }: NodeDescriptor): Keys {
  const shared = Object.entries(keys).filter(([name]) => name !== 'input' && name !== 'inputs');
  return Object.fromEntries(shared.map(([name, each]) => [name, { ...each, required: false }]));
}

type KeysOf<Type extends NodeType> = Awaited<ReturnType<(typeof NODE_TYPES)[Type]>>['default']['keys'];

/** One node of a configuration. */
export type NodeConfiguration = { [Type in NodeType]: { type: Type } & Written<KeysOf<Type>> }[NodeType];

/** A configuration as a program writes it. docs/configuration.md describes each key. */
export interface Configuration {
  $schema?: string;
  version?: 1;
  /** A profile or a file to start from. A node can then be given in part, or removed with null. */
  extends?: string;
  control?: Written<typeof CONTROL_KEYS>;
  defaults?: { [Type in NodeType]?: Partial<Omit<Written<KeysOf<Type>>, 'input' | 'inputs'>> };
  /** Each camera's source. A key that is the name of a node in `eachCamera` changes that node, or with null removes it. */
  cameras?: Readonly<Record<string, (Partial<Written<KeysOf<'source'>>> & Readonly<Record<string, unknown>>) | null>>;
  /** The nodes that each camera gets. `{camera}` in a text stands for its name. */
  eachCamera?: Readonly<Record<string, Partial<NodeConfiguration> | null>>;
  nodes?: Readonly<Record<string, Partial<NodeConfiguration> | null>>;
}
