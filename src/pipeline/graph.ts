// The graph: nodes that pass frames along edges, and their life from opening to closing.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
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
  /** Asks the node's input to make its next frame a keyframe, if it can. */
  readonly requestKeyframe: () => void;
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
  requestKeyframe?(): void;
  status?(): object;
  close?(): Promise<void> | void;
}

export interface NodeType {
  readonly type: string;
  /** Undefined if its input needs no such node. Its id then stands for that input. */
  open(context: NodeContext): Promise<GraphNode | undefined>;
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
  readonly input: string | undefined;
  readonly output: Sink;
  readonly feeds: Sink[];
  readonly ended: Promise<void>;
}

export class Graph {
  /** Inputs come before the nodes that they feed. */
  readonly #entries: Entry[] = [];
  readonly #byId = new Map<string | undefined, Entry | undefined>();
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

  /**
   * Runs until every node has finished, one has failed, or `signal` aborts, then closes. Throws the first failure.
   * With `drain`, an abort first ends the sources, and gives what is under way that many milliseconds to come through.
   */
  async run(signal: AbortSignal, drain = 0): Promise<void> {
    const ended = Promise.all(this.#entries.map((entry) => entry.ended));
    const work = async (): Promise<void> => {
      for (const { node } of this.#entries.toReversed()) if (!signal.aborted) await node.start?.();
      await ended;
    };
    try {
      if (!signal.aborted) await Promise.race([work(), once(signal, 'abort')]);
      if (signal.aborted && drain > 0) {
        this.#endSources();
        await Promise.race([ended, sleep(drain, undefined, { ref: false })]);
      }
    } finally {
      await this.#close();
    }
    if (this.#failure) throw this.#failure;
  }

  status(): NodeStatus[] {
    return this.#entries.map(({ spec: { id, type }, input, node }) => ({ id, type, input, ...node.status?.() }));
  }

  #endSources(error?: Error): void {
    for (const { input, output } of this.#entries) if (input === undefined) output.end(error);
  }

  async #open(spec: NodeSpec, log: Reporter): Promise<void> {
    if (this.#byId.has(spec.id)) throw invalid(`Two nodes are called ${quote(spec.id)}. Rename one.`);
    const upstream = this.#byId.get(spec.input);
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
      ready: async () => {
        for (const sink of feeds) await sink.ready?.();
      },
      end: (error) => {
        if (over) return;
        over = true;
        this.#failure ??= error;
        for (const sink of feeds.splice(0)) sink.end(error);
        onEnd();
        if (error) this.#endSources(error);
      },
    };
    const node = await spec.open({
      ...{ input: upstream?.node.description, output, log },
      requestKeyframe: () => upstream?.node.requestKeyframe?.(),
      graphStatus: () => this.status(),
    });
    const entry = node && { spec, node, input: upstream?.spec.id, output, feeds, ended };
    this.#byId.set(spec.id, entry ?? upstream);
    if (entry) this.#entries.push(entry);
    if (node?.sink) upstream?.feeds.push(node.sink);
  }

  /** All at once, so that a device which hangs does not keep the others open. */
  async #close(): Promise<void> {
    for (const { feeds } of this.#entries) feeds.length = 0;
    const results = await Promise.allSettled(this.#entries.map(async ({ node }) => node.close?.()));
    for (const result of results) if (result.status === 'rejected') this.#failure ??= asError(result.reason);
  }
}
