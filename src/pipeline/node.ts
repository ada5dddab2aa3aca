// What a node is to the graph, and what the graph is to a node.
import type { Reporter } from '../base/reporter.js';
import type { Sink, Subscription } from '../media/sink.js';
import type { SourceOutput } from '../memory/source.js';
import type { Reduction } from '../codec/decoded.js';
import type { CommandRequest } from '../ipc/control.js';
import type { StreamDescription } from '../media/description.js';
import type { MemoryOptions } from '../memory/frame-pool.js';
import type { Stream } from '../memory/stream.js';
import type { Rate } from '../native/core.js';
import type { NodeFacts, StreamTopology, Trait } from '../media/stream-topology.js';

export type { CommandRequest, Subscription, Trait };

/** The name of a node's input, where it has only one. */
export const INPUT = 'input';

/**
 * What a node can ask of its input. The graph adds an encoder or a decoder to meet it.
 * `video` is H.264, or the input's own H.265. `any` is the stream as it is, but parsed if it is compressed.
 * `direct` is just what the input puts out.
 */
export type Caps = 'raw' | 'jpeg' | 'h264' | 'video' | 'any' | 'direct';

/** Raw frames, for a node that shrinks them anyway. A JPEG stream may then be decoded with its sides divided by this much. */
export interface ShrunkCaps {
  readonly reduction: Reduction;
}

/** Where a node takes the frames of one input. No call may wait for anything. */
export interface NodeSink extends Partial<Sink> {
  /** The input is no longer lost. No frame need follow, as the node may want none. */
  back?(): void;
  /**
   * For a node that takes only some frames: whether it would take one of this capture time, were that the next. A decoder
   * before it leaves out what no node wants. So a time that is not wanted must not become wanted because an earlier frame came.
   */
  wants?(timestamp: bigint): boolean;
  /** Resolves when the node has put out all that is inside it. */
  flush?(): Promise<void>;
  /** In place of `frame`, for a node that has the sharing core take its input's frames, off the event loop. */
  link?(stream: Stream | undefined): void;
  /** Whether a node that is free to skip frames waits for this sink's `ready` even in a live run. */
  readonly paces?: boolean;
}

/** A result must suit `JSON.stringify`. A command checks its arguments: they come from another process. */
export type Command = (args: Record<string, unknown>) => Promise<object> | object;

/** What a node can ask of the graph as a whole. */
export interface GraphContext {
  /**
   * Subscribes `sink` to a node. If `caps` differ from what the node gives, the graph uses an existing encoder or
   * decoder, or adds one that all subscribers share. The sink hears nothing before the promise has resolved.
   */
  readonly subscribe: (id: string, sink: NodeSink, caps: Caps) => Promise<Subscription>;
  /** Identifies the graph: all of its nodes see the same value, and no other graph's nodes do. */
  readonly graphId: string;
  /** The node that an id stands for, which is its input where the named one had nothing to do. */
  readonly resolve: (id: string) => string;
  readonly command: (request: CommandRequest) => Promise<object>;
  /** For people. To decide anything, ask `topology`. */
  readonly graphStatus: () => NodeStatus[];
  readonly topology: () => StreamTopology;
  /** Whether this node's buffers reach a node that `shares` them. */
  readonly isSharedOn: () => boolean;
  /** Whether this node's frames come from a file, which can wait. */
  readonly fromFile: () => boolean;
  /** The stream that a node gives, for its statistics. */
  readonly streamOf: (id: string) => Stream | undefined;
  /** The memory that an encoder downstream can import, so that this node can allocate its frames there. */
  readonly queryAllocation: () => Promise<MemoryOptions>;
}

/** What the graph gives one opening of a node. */
export interface NodeContext extends GraphContext {
  readonly id: string;
  /** The format of its first input at the time of opening, and of each input by name. */
  readonly input: StreamDescription | undefined;
  readonly inputs: Readonly<Record<string, StreamDescription | undefined>>;
  /** Whether the first input's compressed frames have been parsed already. */
  readonly inputParsed: boolean;
  /** Feeds every node that names this one as an input. `end` says that this node has finished, or has failed. */
  readonly output: SourceOutput;
  /** Whether any node that this one feeds would take a frame of this capture time. */
  readonly isWanted: (timestamp: bigint) => boolean;
  readonly log: Reporter;
  /** Whether the graph goes on when a node fails, as a daemon's does. */
  readonly supervised: boolean;
  /** Aborts when the node is closed. */
  readonly signal: AbortSignal;
  /** Asks the node's inputs to make their next frame a keyframe, if they can. */
  readonly requestKeyframe: () => void;
  /** For a node that gives no frames: whether it wants any for now. It does until it says otherwise. */
  readonly demand: (wanted: boolean) => void;
  /** Fails the node for good. Even a daemon does not open it again. */
  readonly giveUp: (error: Error) => void;
  /** Has the graph look at the node again, after `holdsSource` has changed. */
  readonly changed: () => void;
  /** Whether the graph is being stopped, so that the end of the input is not the end of the stream. */
  readonly stopping: () => boolean;
}

/** A node that is open. */
export interface OpenNode {
  /** What it gives, if it gives frames. */
  readonly description?: StreamDescription;
  /** Whether its compressed frames keep the promises of `Packet`. Only a source's may not. */
  readonly parsed?: boolean;
  /** Where it takes frames: one sink, or one for each named input. A node that uses `subscribe` needs none. */
  readonly sink?: NodeSink | ((input: string) => NodeSink);
  readonly commands?: Readonly<Record<string, Command>>;
  /** Whether it takes every frame that its input gives anyway, even while nothing wants its own. */
  readonly eager?: boolean;
  /** For a source, it is called once the nodes that it feeds are open. */
  start?(): Promise<void> | void;
  /** While this is true, its source does not start. */
  holdsSource?(): boolean;
  /** Called when its first listener comes, and when its last goes. Without any, the graph gives it no frames. */
  demand?(wanted: boolean): void;
  /** False if it works even without a listener. */
  idle?(): boolean;
  /** Why it is not doing its job at this moment, if that is so. Its state is then `lost`. */
  trouble?(): string | undefined;
  /** Without this, a request goes on to the node's inputs. */
  requestKeyframe?(): void;
  /**
   * A reload has added or changed the masks before the nodes `ids`, which may include this one. What this node has kept
   * of their pictures may show what is now hidden. Every frame that comes after this call has the new masks.
   */
  masksChanged?(ids: ReadonlySet<string>): void;
  /** The frames that it took, for a node whose sink has `link`. */
  rate?(): Rate;
  /** Figures of its own for the status. */
  status?(): object;
  close?(): Promise<void> | void;
}

/**
 * A node whose input needs no such work is bypassed, and its id then stands for that input.
 * It is left out of the status, unless it is `listed`.
 */
export type Bypass = 'bypassed' | 'listed';

/** How a node opens. It outlasts the node's restarts, so it is the place for what commands have changed. */
export interface NodeBehaviour<Settings = unknown, Node extends OpenNode = OpenNode> {
  /** The default is `direct`. */
  readonly takes?: Caps | ((input: StreamDescription, name: string) => Caps | ShrunkCaps);
  /** Whether it opens even if its input has failed before it had a format, as when a camera is absent. */
  readonly early?: boolean;
  /** Whether the node runs the user's own code. The rest of the graph waits only briefly for such a node. */
  readonly untrusted?: boolean;
  /** For a node whose opening waits for another program: the milliseconds that the rest of the graph waits for it. */
  readonly waitedFor?: number;
  /** For a source: the camera that it is a stream of, where that is not the node's own id. */
  readonly belongsTo?: string;
  /** For a source: whether it reads a file. */
  readonly readsFile?: boolean;
  /** What it hides of the picture, in any form that can be compared. */
  readonly hides?: string;
  /** Whether, after a failure, it is `lost` until it gives a frame or says `flowing`, and not just until it is open. */
  readonly backWithFrame?: boolean;
  /** Whether its job is done once. The graph ends when all of its outputs are like that, and have finished. */
  readonly once?: boolean;
  /** Milliseconds that opening may take, where that is not the usual. */
  readonly openTimeout?: number;
  /** Milliseconds for which a node that cannot be opened is tried again. The default is no limit. */
  readonly retryTimeout?: number;
  /** Answers the allocation query of its input: the memory that it can import. `downstream` asks the nodes after it. */
  allocation?(downstream: () => Promise<MemoryOptions>): Promise<MemoryOptions>;
  /** Slow work that a command does before any source opens, so that it misses no frame. `closed` aborts at the end. */
  preload?(log: Reporter, closed: AbortSignal): Promise<void>;
  open(context: NodeContext): Promise<Node | Bypass> | Node | Bypass;
  /** Applies settings that differ only in keys that are live. False if the node has to be opened again after all. */
  update?(settings: Settings, node: Node | undefined): Promise<boolean> | boolean;
}

export interface NodeSpec {
  readonly id: string;
  readonly type: string;
  /** The ids of the nodes that feed it, by the names of its inputs. */
  readonly inputs: Readonly<Record<string, string>>;
  readonly behaviour: NodeBehaviour;
  readonly traits?: readonly Trait[];
  /** The commands that its type takes when it is open. */
  readonly commands?: readonly string[];
  /**
   * The settings to pass to `update`. A reload compares two fingerprints: one of all the settings, and one of the
   * settings that cannot change live.
   */
  readonly settings?: unknown;
  readonly fingerprint?: { all: string; fixed: string };
}

/** Figures that every node has. A node adds its own, such as `dropped`, `copies`, `memory` or `consumers`. */
export interface NodeStatus {
  id: string;
  type: string;
  /** The node that feeds it, or the first of several. */
  input?: string;
  /** For a node with named inputs: the node that feeds each. */
  inputs?: Record<string, string | undefined>;
  /** `idle` has no listener, `lost` waits for its source or cannot do its job, and `failed` waits to be restarted. */
  state: NodeFacts['state'];
  /** Why it is lost, or has failed. */
  reason?: string;
  /** What it gives. */
  description?: StreamDescription;
  /** Frames that it gave, or for an output took; and how many a second of late. */
  frames: number;
  fps: number;
  /** Mean microseconds from capture to this node's output, of late. */
  latencyUs?: number;
  /** For an output: the source's frames that went missing, anywhere on their way to it or inside it. */
  lost?: number;
  /** Times that it failed and was opened again. */
  failures: number;
  commands: string[];
  [figure: string]: unknown;
}
