// A node type is one descriptor. The configuration's schema, `check`, the commands' flags and their help all come from it.
import type { Codec } from '../../codec/packet.js';
import type { StreamDescription } from '../../media/description.js';
import type { NodeBehaviour, OpenNode, Trait } from '../../pipeline/node.js';
import type { Keys, Path, Settings } from './keys.js';

/** What can be known of a stream before any device opens. */
export interface StaticCaps {
  /** Undefined where only the device or the file can tell. */
  readonly coding?: Codec | 'raw' | 'results';
  readonly picture?: StreamDescription;
  /** Whether the stream comes straight from a source. Such a stream is decoded for nodes that need raw frames. */
  readonly fromSource?: boolean;
  /** For another program's stream, whose coding is not known yet: the codec that the source's `format` names. */
  readonly askedFor?: string;
  /** For results: the names of all classes, where they are known. */
  readonly labels?: readonly string[];
}

/** What a descriptor is told as it makes a node. */
export interface BuildContext {
  readonly id: string;
  /** What the node's first input gives. */
  readonly input: StaticCaps;
  /** The program's own node definitions, by name. */
  readonly modules: Readonly<Record<string, unknown>>;
  /** Where the graph takes commands. */
  readonly control: () => string | undefined;
  /** What tells this graph from another daemon's: its file. Undefined for a command. */
  readonly configuration: string | undefined;
  /** The devices of the sources that lead to the node, as the latest reload has them. They have no passwords. */
  readonly devices: () => string;
  /** The node's settings before this reload, if it had any. */
  readonly previous: Readonly<Record<string, unknown>> | undefined;
  /** Says that the input gives what this node cannot take. */
  readonly mismatch: (needs: string, remedy: string) => never;
  /** What a node that `key` names gives. It throws unless that may be results. */
  readonly requireResults: (key: Path, id: string) => StaticCaps;
}

/** A node that is ready to be opened. */
export interface NodePlan<S = unknown, Node extends OpenNode = OpenNode> extends NodeBehaviour<S, Node> {
  /** Undefined for an output. */
  readonly gives?: StaticCaps;
  /** Whether it is of use even if no node takes what it gives. */
  readonly hasOutlets?: boolean;
  /** What no other node may use too, by the key that names it. */
  readonly claims?: Readonly<Record<string, string | undefined>>;
  /** Throws if this machine rules the settings out. It comes before `check` passes them, and before they are applied. */
  verify?(): Promise<void>;
  /**
   * Reads the node's password, token and key files, for `check`. A daemon instead waits for a missing file to appear.
   */
  readSecrets?(): Promise<unknown>;
  /** Why only a restart can bring the node up to date, if that is so. */
  outdated?(): Promise<string | undefined>;
}

/** A flag of the commands that have this node. */
export interface Flag<Key extends string = string> {
  /** The flag in commander's syntax: `-r, --resolution <size>`. */
  readonly flag: string;
  readonly help: string;
  /** The key that it sets. */
  readonly key: Key;
  /** The heading that it has in the help. */
  readonly group: string;
  /** For a flag that is not written as its key is. The result is as a configuration would have it. */
  readonly parse?: (text: string, previous: never) => unknown;
  /** Whether `parse` gives an object of several keys. */
  readonly spread?: boolean;
  /** For a list: whether the flag adds one item each time, or several with commas between. */
  readonly list?: 'repeated' | 'commas';
  /** Whether the help lists the key's words. */
  readonly choices?: boolean;
  /** Whether the command cannot do without it. */
  readonly mandatory?: boolean;
  /** The key of a flag that cannot be given with it. */
  readonly conflicts?: Key;
  /** The value that the help shows as the default. */
  readonly initial?: unknown;
}

/** A node's own settings, less the keys that stood for the nodes that are `added`, by id. */
export interface Expansion {
  readonly settings: Record<string, unknown>;
  readonly added: Record<string, { type: 'source' | 'print' | 'meter'; settings: Record<string, unknown> }>;
}

export interface NodeDescriptor<K extends Keys = Keys> {
  /** One sentence about the node type, which editors show from the JSON Schema. */
  readonly about: string;
  readonly traits?: readonly Trait[];
  readonly keys: K;
  readonly flags?: readonly Flag<keyof K & string>[];
  /** The commands that an open node may take. */
  readonly commands?: readonly string[];
  /** The inputs that it cannot work without, by name, where those are not just its `input` or `inputs`. */
  links?(settings: Settings<K>): Record<string, string>;
  /** Nodes that it reads besides its `input` or `inputs`, each with the key that names it. */
  subscriptions?(settings: Settings<K>): { key: Path; id: string }[];
  /** The keys of `defaults` that would contradict what the node says itself. `text` gives a value of either. */
  overrules?(own: ReadonlySet<string>, text: (key: string) => string): string[];
  /** For a type with keys that stand for nodes of their own. */
  expand?(id: string, settings: Settings<K>): Promise<Expansion>;
  /** Checks what spans keys, and foretells what the node gives. It opens nothing, and should load as little as it can. */
  create(settings: Settings<K>, context: BuildContext): NodePlan<Settings<K>> | Promise<NodePlan<Settings<K>>>;
}

/** Gives a descriptor its types. */
export function defineType<K extends Keys>(descriptor: NodeDescriptor<K>): NodeDescriptor<K> {
  return descriptor;
}

/** Gives a plan's `update` the type of the node that its `open` makes. */
export function plan<S, Node extends OpenNode>(given: NodePlan<S, Node>): NodePlan<S> {
  return given;
}

/** Flags under one heading. */
export function group<Key extends string>(heading: string, flags: Omit<Flag<Key>, 'group'>[]): Flag<Key>[] {
  return flags.map((flag) => ({ ...flag, group: heading }));
}

/** For a node that works on pixels. A source's compressed frames are decoded for it. */
export function requireRaw({ input, mismatch }: BuildContext): void {
  if (input.coding === 'results') mismatch('pictures', 'Name a node that gives some.');
  if ((input.coding ?? 'raw') !== 'raw' && !input.fromSource) mismatch('raw frames', 'Put a decode node between them.');
}
