// Node types that users write.
import { pathToFileURL } from 'node:url';
import { checkChoice } from '../base/check.js';
import { asError, codeOf, invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { Reporter } from '../capture/source.js';
import type { CommandRequest } from '../ipc/control.js';
import type { StreamDescription } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import type { Command, GraphNode, NodeContext, NodeType } from './node.js';
import { Stage } from './stage.js';

const TAKES = ['raw', 'jpeg', 'h264', 'video', 'any', 'nothing'] as const;

/** What the graph gives a node of your own. */
export interface CustomContext {
  readonly id: string;
  /** The format of its input now. Each frame carries its own `description`, which may differ later. */
  readonly input: StreamDescription | undefined;
  readonly log: Reporter;
  /** Aborts when the node is closed. */
  readonly signal: AbortSignal;
  /** Hands a frame to the nodes that this one feeds: one that it was given, or one from a pool. You still release it. */
  readonly emit: (frame: Frame) => void;
  /** Says that the node has finished; or with an `error`, that it has failed and is to be opened again. */
  readonly end: (error?: Error) => void;
  /** For a node that gives no frames: whether it wants any for now. It does until it says otherwise. */
  readonly demand: (wanted: boolean) => void;
  /** Runs a command on another node, as `framewire ctl` does. */
  readonly command: (request: CommandRequest) => Promise<object>;
}

/** One opening of a node of your own. If any of its methods throws, it is closed and opened again. */
export interface CustomNode {
  /** What it gives, if it gives frames. */
  readonly description?: StreamDescription;
  /** Commands that `framewire ctl send` can reach, by name. */
  readonly commands?: Readonly<Record<string, Command>>;
  /**
   * Called for one frame at a time, which is held until the promise settles. Frames that find a few others waiting are
   * dropped and counted. It runs on the thread that hands out frames, so long work belongs in a worker.
   */
  frame?(frame: Frame): void | Promise<void>;
  /** A node without an input starts to emit here. */
  start?(): void | Promise<void>;
  /** Figures for the status. */
  status?(): object;
  close?(): void | Promise<void>;
}

export interface NodeDefinition<Options = unknown> {
  /** The graph encodes or decodes the input to suit. `video` is H.264 or H.265. A source takes `nothing`. */
  readonly takes: (typeof TAKES)[number];
  /** Whether other nodes can name it as their input. */
  readonly gives?: boolean;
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

export async function loadDefinition(path: string): Promise<NodeDefinition | undefined> {
  try {
    return ((await import(pathToFileURL(path).href)) as { default?: NodeDefinition }).default;
  } catch (error) {
    const why =
      codeOf(error) === 'ERR_UNKNOWN_FILE_EXTENSION'
        ? 'this version of Node runs only JavaScript. Compile it with tsc, and name the result.'
        : asError(error).message;
    throw invalid(`Cannot load ${quote(path)}: ${why}`);
  }
}

async function open(definition: NodeDefinition, options: unknown, context: NodeContext): Promise<GraphNode> {
  const { id, input, log, signal, demand, command, output } = context;
  const emit = (frame: Frame): void => output.frame(frame);
  const end = (error?: Error): void => output.end(error);
  const node = await definition.open({ id, input, log, signal, demand, command, emit, end }, options);
  if (Boolean(definition.gives) !== (node.description !== undefined)) {
    await node.close?.();
    throw invalid('A node has a description if, and only if, its definition says gives: true. Change one of the two.');
  }
  const stage = new Stage(output, {
    frame: async (frame) => node.frame?.(frame),
    wantKeyframe: context.requestKeyframe,
    flush: () => Promise.resolve(),
    tooSlow: () => log.warn('It has fallen behind, so frames are being dropped. Lower their rate with a transform.'),
  });
  return {
    description: node.description,
    commands: node.commands,
    sink: definition.takes === 'nothing' ? undefined : stage,
    start: () => node.start?.(),
    status: () => ({ dropped: stage.dropped, details: node.status?.() }),
    close() {
      stage.stop();
      return node.close?.();
    },
  };
}

export function customNode(
  definition: NodeDefinition | undefined,
  given: Record<string, unknown>,
  hasInput: boolean,
): NodeType {
  if (typeof definition?.open !== 'function') {
    throw invalid('The module has no node. It needs: export default defineNode({ takes, open })');
  }
  const takes = checkChoice('"takes" in the definition', definition.takes, TAKES);
  if (hasInput !== (takes !== 'nothing')) {
    throw invalid(
      hasInput ? 'This node takes no frames. Leave out input.' : 'This node takes frames. Give it an input.',
    );
  }
  const options = definition.options ? definition.options(given) : given;
  return {
    type: 'custom',
    takes: takes === 'any' || takes === 'nothing' ? () => undefined : takes,
    open: (context) => open(definition, options, context),
  };
}
