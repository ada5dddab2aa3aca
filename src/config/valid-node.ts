// A node whose keys have been checked, and the other nodes that it names.
import type { NodeType } from '../nodes/registry.js';
import type { NodeDescriptor } from '../nodes/toolkit/descriptor.js';
import type { Path } from '../nodes/toolkit/keys.js';
import { INPUT } from '../pipeline/node.js';

export interface ValidNode {
  readonly type: NodeType;
  readonly descriptor: NodeDescriptor;
  readonly settings: Readonly<Record<string, unknown>>;
}

export interface Reference {
  readonly key: Path;
  readonly id: string;
}

/** The nodes that feed a node, by the names of its inputs. */
export function inputsOf({ descriptor, settings }: ValidNode): Record<string, string> {
  if (descriptor.links) return descriptor.links(settings);
  const { input, inputs } = settings as { input?: string; inputs?: Record<string, string> };
  return input === undefined ? (inputs ?? {}) : { [INPUT]: input };
}

export function references(node: ValidNode): Reference[] {
  const named = 'input' in node.settings ? (): Path => ['input'] : (name: string): Path => ['inputs', name];
  const inputs = Object.entries(inputsOf(node)).map(([name, id]) => ({ key: named(name), id }));
  return [...inputs, ...(node.descriptor.subscriptions?.(node.settings) ?? [])];
}
