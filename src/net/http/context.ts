// What the server needs of the program that it runs in.
import type { Reporter } from '../../base/reporter.js';
import type { Sink, Subscription } from '../../media/sink.js';
import type { Packet } from '../../codec/packet.js';
import type { ConsumerStatus } from '../../ipc/status.js';
import type { StreamDescription } from '../../media/description.js';
import type { Distribution } from '../../native/core.js';
import type { StreamTopology } from '../../media/stream-topology.js';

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
  subscribe(node: string, sink: Partial<Sink>, caps: 'jpeg' | 'video' | 'h264'): Subscription;
  /** The histograms of the frames that a node has given, in microseconds. */
  histograms(node: string): { latency: Distribution; interval: Distribution } | undefined;
  /** The node that an id stands for, which is another where the named one had nothing to do. */
  resolve(id: string): string;
  command(request: { node: string; command: string; args?: Record<string, unknown> }): Promise<object>;
  /** The status, to show. */
  nodes(): NodeFigures[];
  topology(): StreamTopology;
  mp4Packer(): Packer;
}

export function consumersOf({ clients }: NodeFigures): ConsumerStatus[] {
  return Array.isArray(clients) ? (clients as ConsumerStatus[]) : [];
}
