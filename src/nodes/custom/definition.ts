// Node types that users write.
import type { Reporter } from '../../base/reporter.js';
import type { CommandRequest } from '../../ipc/control.js';
import type { StreamDescription } from '../../media/description.js';
import type { Frame, FrameOrigin } from '../../media/frame.js';
import type { Command } from '../../pipeline/node.js';

export const TAKES = ['raw', 'jpeg', 'h264', 'video', 'any', 'nothing', 'results'] as const;

/** What the graph gives a node of your own. */
export interface CustomContext {
  readonly id: string;
  /** The format of its input now. Each frame carries its own `description`, which may differ later. */
  readonly input: StreamDescription | undefined;
  /** The format of each of the node's inputs, by name. */
  readonly inputs: Readonly<Record<string, StreamDescription | undefined>>;
  readonly log: Reporter;
  /** Aborts when the node is closed. */
  readonly signal: AbortSignal;
  /**
   * Hands a frame to the nodes that this node feeds. The frame may be an input frame, or come from a pool. You still
   * release it.
   */
  readonly emit: (frame: Frame) => void;
  /** For a node with `givesResults`: hands on one JSON document. `about` is the frame that it describes. */
  readonly emitResults: (results: unknown, about?: FrameOrigin) => void;
  /** Says that the node has finished; or with an `error`, that it has failed and is to be opened again. */
  readonly end: (error?: Error) => void;
  /** For a node that gives no frames: whether it wants any for now. It does until it says otherwise. */
  readonly demand: (wanted: boolean) => void;
  /** Runs a command on another node, as `framewire ctl` does. */
  readonly command: (request: CommandRequest) => Promise<object>;
}

/** An open node of your own. If any of its methods throws, the node is closed and opened again. */
export interface CustomNode {
  /** What it gives, if it gives frames. */
  readonly description?: StreamDescription;
  /** Commands that `framewire ctl send` can reach, by name. */
  readonly commands?: Readonly<Record<string, Command>>;
  /**
   * Called for one frame at a time, which is held until the promise settles. Frames that find a few others waiting are
   * dropped and counted. It runs on the event loop that all nodes share, so long work belongs in a worker.
   * `input` is the name of the input that the frame came by.
   */
  frame?(frame: Frame, input?: string): void | Promise<void>;
  /**
   * In place of `frame`, for a node with `inputs`: called with one frame of each, by name, that were captured together.
   * They are held until the promise settles. The node's `tolerance` key says how far apart they may be.
   */
  frames?(set: Readonly<Record<string, Frame>>): void | Promise<void>;
  /** A node without an input starts to emit here. */
  start?(): void | Promise<void>;
  /** Figures for the status. */
  status?(): object;
  close?(): void | Promise<void>;
}

export interface NodeDefinition<Options = unknown> {
  /** The graph encodes or decodes the input to suit. `video` is H.264 or H.265. A source takes `nothing`. */
  readonly takes: (typeof TAKES)[number];
  /** For a node that needs just these named inputs: what it takes of each, in place of `takes`. */
  readonly inputs?: Readonly<Record<string, (typeof TAKES)[number]>>;
  /** Whether other nodes can name it as their input. */
  readonly gives?: boolean;
  /** In place of `gives`, for a node that gives JSON documents and not pictures. */
  readonly givesResults?: boolean;
  /** Checks the node's `options`, and throws to refuse the configuration. Without it they are passed on as they are. */
  options?(given: Record<string, unknown>): Options;
  open(context: CustomContext, options: Options): CustomNode | Promise<CustomNode>;
}

/** Gives a definition its types. A module's default export is the result. */
export function defineNode<Options = Record<string, unknown>>(
  definition: NodeDefinition<Options>,
): NodeDefinition<Options> {
  return definition;
}
