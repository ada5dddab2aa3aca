// What a node is to the graph, and what the graph is to a node.
import type { Reporter, Sink, SourceOutput } from '../capture/source.js';
import type { CommandRequest } from '../ipc/control.js';
import type { StreamDescription } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import type { MemoryOptions } from '../memory/frame-pool.js';

/** A form in which a stream can be had, whichever form its node gives. `video` is H.264, or the node's own H.265. */
export type Form = 'raw' | 'jpeg' | 'h264' | 'video';

/** A subscription to a node's frames. While it is open, the nodes that lead to it work. */
export interface Feed {
  /** The format now. The sink hears of changes. */
  readonly description: StreamDescription;
  requestKeyframe(): void;
  /** The sink hears nothing more. Safe to call twice. */
  close(): void;
}

export type { CommandRequest };

/** A result must suit `JSON.stringify`. A command checks its arguments: they come from another process. */
export type Command = (args: Record<string, unknown>) => Promise<object> | object;

/** What the graph gives a node. */
export interface NodeContext {
  readonly id: string;
  /** The format of the node's input at the time of opening. */
  readonly input: StreamDescription | undefined;
  /** Feeds every node that names this one as its input. `end` says that this node has finished, or has failed. */
  readonly output: SourceOutput;
  readonly log: Reporter;
  /** Aborts when the node is closed. */
  readonly signal: AbortSignal;
  /** Asks the node's input to make its next frame a keyframe, if it can. */
  readonly requestKeyframe: () => void;
  /** For a node that gives no frames: whether it wants any for now. It does until it says otherwise. */
  readonly demand: (wanted: boolean) => void;
  /**
   * Subscribes `sink` to a node. For another `form` than the node's own, the graph uses an encoder or decoder that it
   * has, or adds one that all listeners share. The sink hears nothing before the promise has resolved.
   */
  readonly listen: (id: string, sink: Sink, form?: Form) => Promise<Feed>;
  /** Sees the frames that a node gives anyway, and makes nothing work for it. Ends when this node is closed. */
  readonly observe: (id: string, see: (frame: Frame) => void) => void;
  /** The node that an id stands for, which is its input where the named one had nothing to do. */
  readonly resolve: (id: string) => string;
  readonly command: (request: CommandRequest) => Promise<object>;
  readonly graphStatus: () => NodeStatus[];
  /** For a source: it is off by choice, so neither it nor the nodes after it are lost. */
  readonly rested: () => void;
  /** Whether the graph is being stopped, so that the end of the input is not the end of the stream. */
  readonly stopping: () => boolean;
  /** The memory that the nodes after this one can read without a copy. */
  readonly memoryWishes: () => Promise<MemoryOptions>;
}

/** An open node. */
export interface GraphNode {
  /** What it gives, if it gives frames. */
  readonly description?: StreamDescription;
  /** Where it takes the frames of its input. A node that uses `listen` needs none. */
  readonly sink?: Sink;
  readonly commands?: Readonly<Record<string, Command>>;
  /** Called after the nodes that it feeds have started. */
  start?(): Promise<void> | void;
  /** Called when its first listener comes, and when its last goes. Without any, the graph gives it no frames. */
  demand?(wanted: boolean): void;
  /** Whether it needs every frame, even without a listener. */
  readonly eager?: boolean;
  /** False if it works even without a listener. */
  idle?(): boolean;
  /** Without this, a request goes on to the node's input. */
  requestKeyframe?(): void;
  /** Figures of its own for the status. */
  status?(): object;
  close?(): Promise<void> | void;
}

export interface NodeType {
  readonly type: string;
  /** The form in which it needs its input. Without one, or with `direct`, it gets just what that node puts out. */
  readonly takes?: Form | 'direct' | ((input: StreamDescription) => Form | 'direct' | undefined);
  /** Whether it opens even if its input has failed before it had a format, as when a camera is absent. */
  readonly early?: boolean;
  /** The memory that it can read without a copy. */
  memoryWishes?(): Promise<MemoryOptions>;
  /** Undefined if its input needs no such node. Its id then stands for that input. */
  open(context: NodeContext): Promise<GraphNode | undefined> | GraphNode | undefined;
}

export interface NodeSpec extends NodeType {
  readonly id: string;
  /** The id of the node that feeds it. */
  readonly input?: string;
  /** Equal for two specifications that mean the same, so that a reload leaves the node alone. */
  readonly key?: string;
}

/** Figures that every node has. A node adds its own, such as `dropped`, `copies`, `memory` or `consumers`. */
export interface NodeStatus {
  id: string;
  type: string;
  input?: string;
  /** `idle` has no listener, `lost` waits for its source, and `failed` waits to be restarted. */
  state: 'running' | 'idle' | 'lost' | 'failed' | 'ended';
  /** Why it is lost, or has failed. */
  reason?: string;
  /** What it gives. */
  description?: StreamDescription;
  /** Frames that it gave, or for an output took; and how many a second of late. */
  frames: number;
  fps: number;
  /** Mean microseconds from capture to this node's output, of late. */
  latencyUs?: number;
  /** Times that it failed and was opened again. */
  failures: number;
  commands: string[];
  [figure: string]: unknown;
}
