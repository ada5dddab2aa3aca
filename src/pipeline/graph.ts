// The graph: nodes that pass frames along edges, and their life from opening to closing.
import { once } from 'node:events';
import { asError, invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { Reporter, Sink } from '../capture/source.js';
import type { StreamDescription } from '../media/description.js';

/** What the graph gives a node. */
export interface NodeContext {
  /** The format of the node's input at the time of opening. */
  readonly input: StreamDescription | undefined;
  /** Feeds every node that names this one as its input. Every node calls `end` on it when it has finished. */
  readonly output: Sink;
  readonly log: Reporter;
  graphStatus(): NodeStatus[];
}

/** An open node. */
export interface GraphNode {
  /** What it gives, if it gives frames. */
  readonly description?: StreamDescription;
  /** Where it takes frames, if it has an input. */
  readonly sink?: Sink;
  /** Called after the nodes that it feeds have started. */
  start?(): Promise<void>;
  status?(): object;
  close?(): Promise<void> | void;
}

export interface NodeType {
  readonly type: string;
  open(context: NodeContext): Promise<GraphNode>;
}

export interface NodeSpec extends NodeType {
  readonly id: string;
  /** The id of an earlier node. */
  readonly input?: string;
}

export interface NodeStatus {
  id: string;
  type: string;
  input?: string;
}

interface Entry {
  readonly spec: NodeSpec;
  readonly node: GraphNode;
  readonly feeds: Sink[];
  readonly ended: Promise<void>;
}

export class Graph {
  /** Inputs come before the nodes that they feed. */
  readonly #entries: Entry[] = [];
  #failure: Error | undefined;

  /** Opens the nodes in order. If one fails, those before it are closed. */
  static async open(specs: readonly NodeSpec[], log: Reporter): Promise<Graph> {
    const graph = new Graph();
    try {
      for (const spec of specs) await graph.#open(spec, log);
    } catch (error) {
      await graph.#close();
      throw error;
    }
    return graph;
  }

  /** Runs until every node has finished or `signal` aborts, then closes. Throws the first failure of a node. */
  async run(signal: AbortSignal): Promise<void> {
    const work = async (): Promise<void> => {
      for (const { node } of this.#entries.toReversed()) if (!signal.aborted) await node.start?.();
      await Promise.all(this.#entries.map((entry) => entry.ended));
    };
    try {
      if (!signal.aborted) await Promise.race([work(), once(signal, 'abort')]);
    } finally {
      await this.#close();
    }
    if (this.#failure) throw this.#failure;
  }

  status(): NodeStatus[] {
    return this.#entries.map(({ spec: { id, type, input }, node }) => ({ id, type, input, ...node.status?.() }));
  }

  async #open(spec: NodeSpec, log: Reporter): Promise<void> {
    const named = (id: string | undefined): Entry | undefined => this.#entries.find((entry) => entry.spec.id === id);
    if (named(spec.id)) throw invalid(`Two nodes are called ${quote(spec.id)}. Rename one.`);
    const upstream = named(spec.input);
    if (spec.input !== undefined && !upstream?.node.description) {
      throw invalid(
        `The input of ${quote(spec.id)} must be an earlier node that gives frames, not ${quote(spec.input)}.`,
      );
    }

    const feeds: Sink[] = [];
    let over = false;
    let onEnd = (): void => undefined;
    const ended = new Promise<void>((resolve) => (onEnd = resolve));
    const output: Sink = {
      format: (description) => feeds.forEach((sink) => sink.format(description)),
      frame: (frame) => feeds.forEach((sink) => sink.frame(frame)),
      lost: (reason) => feeds.forEach((sink) => sink.lost(reason)),
      end: (error) => {
        if (over) return;
        over = true;
        this.#failure ??= error;
        for (const sink of feeds.splice(0)) sink.end(error);
        onEnd();
      },
    };
    const node = await spec.open({ input: upstream?.node.description, output, log, graphStatus: () => this.status() });
    if (node.sink) upstream?.feeds.push(node.sink);
    this.#entries.push({ spec, node, feeds, ended });
  }

  /** All at once, so that a device which hangs does not keep the others open. */
  async #close(): Promise<void> {
    for (const { feeds } of this.#entries) feeds.length = 0;
    const results = await Promise.allSettled(this.#entries.map(async ({ node }) => node.close?.()));
    for (const result of results) if (result.status === 'rejected') this.#failure ??= asError(result.reason);
  }
}
