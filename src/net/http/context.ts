// What the server needs of the program that it runs in.
import type { Reporter, Sink } from '../../capture/source.js';
import type { Packet } from '../../codec/packet.js';
import type { ConsumerStatus } from '../../ipc/status.js';
import type { StreamDescription } from '../../media/description.js';
import type { Distribution } from '../../native/core.js';
import type { Subscription } from '../feed.js';

/** The part of a node's status that the server reads. It passes the rest on. */
export interface NodeFigures {
  id: string;
  type: string;
  input?: string;
  state: string;
  reason?: string;
  description?: StreamDescription;
  frames: number;
  fps: number;
  failures: number;
  commands: string[];
  [figure: string]: unknown;
}

/** One picture, packed once for all viewers. */
export interface Piece {
  /** How a response that begins here starts. One that began with another `shape` has to end. */
  readonly opening: { readonly type: string; readonly bytes: Buffer; readonly shape: string };
  readonly keyframe: boolean;
  readonly time: number;
  /** The bytes for a response that began at the time `origin`, and has this as its `count`th picture. */
  parts(origin: number, count: number): Buffer[];
}

export interface Packer {
  /** Undefined for a packet that no viewer could use. */
  add(packet: Packet, description: StreamDescription): Piece | undefined;
}

export interface HttpContext {
  readonly log: Reporter;
  subscribe(node: string, sink: Partial<Sink>, caps: 'jpeg' | 'video' | 'h264'): Promise<Subscription>;
  /** Of the frames that a node has given, in microseconds. */
  histograms(node: string): { latency: Distribution; interval: Distribution } | undefined;
  /** The node that an id stands for, which is another where the named one had nothing to do. */
  resolve(id: string): string;
  command(request: { node: string; command: string; args?: Record<string, unknown> }): Promise<object>;
  nodes(): NodeFigures[];
  mp4Packer(): Promise<Packer>;
}

export function consumersOf({ clients }: NodeFigures): ConsumerStatus[] {
  return Array.isArray(clients) ? (clients as ConsumerStatus[]) : [];
}

/** A node and those that lead to it, nearest first. */
export function lineage(nodes: readonly NodeFigures[], id: string | undefined): NodeFigures[] {
  const node = nodes.find((candidate) => candidate.id === id);
  return node ? [node, ...lineage(nodes, node.input)] : [];
}

/** The nodes that have the same source as this one. */
export function family(nodes: readonly NodeFigures[], id: string): NodeFigures[] {
  const source = lineage(nodes, id).at(-1);
  return nodes.filter((node) => lineage(nodes, node.id).at(-1) === source);
}

/** Why a node can give no frames now, if that is so. The cause nearest to the source comes first. */
export function troubleOf(nodes: readonly NodeFigures[], id: string): { state: string; reason: string } | undefined {
  const line = lineage(nodes, id);
  if (line.length === 0) return { state: 'failed', reason: 'Its node is not in the graph.' };
  const node = line.findLast(({ state }) => state !== 'running' && state !== 'idle');
  return node && { state: node.state, reason: node.reason ?? `The node ${node.id} has ${node.state}.` };
}
