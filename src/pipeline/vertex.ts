// One node's life: waiting for its input, opening, failing and being opened again, and closing.
import { asError, codeOf, FramewireError } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { Reporter, Sink, SourceOutput } from '../capture/source.js';
import { codecOf } from '../codec/packet.js';
import { type StreamDescription, summarize } from '../media/description.js';
import { Stream } from '../memory/stream.js';
import { watched } from './health.js';
import type { GraphNode, NodeContext, NodeSpec, NodeStatus } from './node.js';
import { Edge, Outlet } from './outlet.js';

const FIRST_RETRY_MS = 250;
/** The longest wait. A node that has run for this long starts again from the shortest. */
const LAST_RETRY_MS = 30_000;

/** The graph, as its vertices see it. */
export interface Surroundings {
  /** Whether a node that fails is opened again. Otherwise its failure ends the graph. */
  readonly supervised: boolean;
  readonly log: Reporter;
  services(
    vertex: Vertex,
    signal: AbortSignal,
  ): Pick<NodeContext, 'listen' | 'observe' | 'resolve' | 'command' | 'graphStatus' | 'memoryWishes'>;
  /** What a vertex gives has changed, or it has opened, failed or ended. */
  changed(): void;
  failed(vertex: Vertex, error: Error): void;
}

/** One opening of a node. What it does after its signal has aborted no longer reaches the graph. */
interface Life {
  readonly over: AbortController;
  readonly input: StreamDescription | undefined;
  readonly since: number;
  node?: GraphNode;
  /** Its input needs no such node. */
  elided?: boolean;
  started?: boolean;
  wanted: boolean;
}

export class Vertex {
  spec: NodeSpec;
  readonly outlet: Outlet;
  readonly edge: Edge;
  /** Settles when the node is neither opening nor closing. */
  busy: Promise<void> | undefined;
  failure: Error | undefined;
  readonly #graph: Surroundings;
  readonly #taken = new Stream();
  #life: Life | undefined;
  /** The last node of a vertex that has been closed for good, which still has its figures. */
  #retired: GraphNode | undefined;
  #retry: NodeJS.Timeout | undefined;
  #delay = 0;
  #failures = 0;
  #stopping = false;

  constructor(spec: NodeSpec, graph: Surroundings) {
    this.spec = spec;
    this.#graph = graph;
    this.outlet = new Outlet(spec.id, {
      demand: (wanted) => {
        this.#guard(() => this.node?.demand?.(wanted));
        this.#passDemand();
      },
      reformed: () => graph.changed(),
      keyframe: () => this.#guard(() => (this.node?.requestKeyframe ?? this.#askInput).call(this.node)),
    });
    this.edge = new Edge({
      // A frame has to get through an idle node, to tell those after it that the source is back.
      takes: () =>
        !this.node?.description ||
        this.outlet.wanted ||
        this.outlet.lostReason !== undefined ||
        this.node.eager === true,
      failed: (error) => this.fail(error),
      rested: () => this.outlet.rested(),
    });
  }

  get node(): GraphNode | undefined {
    return this.#life?.node;
  }

  get elided(): boolean {
    return this.#life?.elided === true;
  }

  /** Whether the graph has no reason to wait for it. A node that only listens lasts as long as the others. */
  get finished(): boolean {
    const { node } = this;
    return this.outlet.ending !== undefined || this.elided || (node !== undefined && !node.sink && !node.description);
  }

  /** Opens the node if it is time to, and afresh if it was opened for another kind of stream. */
  reconcile(): void {
    if (this.busy || this.outlet.ending) return;
    const from = this.edge.outlet;
    const input = from?.description;
    const life = this.#life;
    if (life) {
      const kindOf = (description: StreamDescription | undefined): unknown => codecOf(description?.format ?? '');
      if ((life.elided ?? life.node?.description) && input && kindOf(input) !== kindOf(life.input)) void this.close();
    } else if (from?.ending) {
      clearTimeout(this.#retry);
      this.outlet.end(from.ending.error);
      this.#graph.changed();
    } else if (!this.#retry && !this.#stopping) {
      const lost = from?.lostReason;
      const ready = input !== undefined || this.spec.input === undefined || (this.spec.early && lost !== undefined);
      if (ready) return this.#occupy(this.#open(input));
      if (lost === undefined || lost === this.outlet.lostReason) return;
      this.outlet.lost(lost);
      this.#graph.changed();
    }
  }

  async start(): Promise<void> {
    const life = this.#life;
    if (!life?.node || life.started) return;
    life.started = true;
    try {
      await life.node.start?.();
    } catch (error) {
      if (life === this.#life) this.fail(asError(error));
    }
  }

  /** Takes a new specification. Those that it feeds stay open, and hear that it is lost until its next frame. */
  replace(spec: NodeSpec): Promise<void> {
    this.spec = spec;
    this.#forgive();
    this.outlet.ending = undefined;
    const closed = this.close();
    if (this.outlet.description) this.outlet.lost(`The node ${quote(spec.id)} is being reconfigured.`);
    return closed;
  }

  /** From now on it is not opened again. */
  retire(): void {
    this.#stopping = true;
    this.#retired ??= this.node;
    clearTimeout(this.#retry);
  }

  fail(cause: Error): void {
    if (this.outlet.ending) return;
    const { supervised, log } = this.#graph;
    const error = supervised ? this.#explain(cause) : cause;
    const repeated = error.message === this.failure?.message;
    this.failure = error;
    this.#failures++;
    if (!supervised || this.#stopping || this.edge.outlet?.ending) {
      this.outlet.end(error);
    } else {
      if (performance.now() - (this.#life?.since ?? 0) > LAST_RETRY_MS) this.#delay = 0;
      this.#delay = Math.min(Math.max(FIRST_RETRY_MS, 2 * this.#delay), LAST_RETRY_MS);
      clearTimeout(this.#retry);
      this.#retry = setTimeout(() => {
        this.#retry = undefined;
        this.#graph.changed();
      }, this.#delay);
      void this.close();
      this.outlet.lost(error.message);
      if (!repeated) log.warn(`${error.message} It will be tried again.`);
    }
    this.#graph.failed(this, error);
    this.#graph.changed();
  }

  /** Closes the node. Unless retired, it is opened again when the graph next settles. */
  close(): Promise<void> {
    const life = this.#life;
    this.#life = undefined;
    this.edge.sink = undefined;
    life?.over.abort();
    this.#passDemand();
    if (life?.node) this.#occupy(this.#shut(life.node));
    return this.busy ?? Promise.resolve();
  }

  status(): NodeStatus {
    const { node, outlet, edge } = this;
    const lost = outlet.lostReason ?? (node?.description ? undefined : edge.outlet?.lostReason);
    const idle = node?.description ? !outlet.wanted && node.idle?.() !== false : this.#life?.wanted === false;
    const waiting = lost === undefined ? 'idle' : 'lost';
    const open = !node || lost !== undefined || idle ? waiting : 'running';
    const state = outlet.ending ? 'ended' : !node && this.failure ? 'failed' : open;
    let own: object | undefined;
    this.#guard(() => (own = (node ?? this.#retired)?.status?.()));
    return {
      ...{ id: this.spec.id, type: this.spec.type, input: edge.outlet?.id, state },
      reason: state === 'failed' ? this.failure?.message : lost,
      description: outlet.description,
      ...(outlet.description ? outlet.stream : this.#taken).totals().rate,
      failures: this.#failures,
      commands: Object.keys(node?.commands ?? {}),
      ...own,
    };
  }

  readonly #askInput = (): void => this.edge.outlet?.events.keyframe();

  #forgive(): void {
    clearTimeout(this.#retry);
    [this.#retry, this.#delay, this.failure] = [undefined, 0, undefined];
  }

  #passDemand(): void {
    const life = this.#life;
    const wanted = life?.node?.description ? this.outlet.wanted : life?.node?.sink !== undefined && life.wanted;
    this.edge.want(wanted);
  }

  #guard(call: () => unknown): void {
    try {
      call();
    } catch (error) {
      this.fail(asError(error));
    }
  }

  #explain(cause: Error): Error {
    const { id, input } = this.spec;
    const given = this.edge.outlet?.description;
    const mismatch = given && ['FORMAT_UNSUPPORTED', 'INVALID_ARGUMENT'].includes(codeOf(cause) ?? '');
    const what = mismatch ? `cannot take the ${summarize(given)} of ${quote(input)}` : 'failed';
    const message = `The node ${quote(id)} ${what}: ${cause.message.replace(/(?<![.!?])$/, '.')}`;
    return cause instanceof FramewireError
      ? new FramewireError(cause.code, message, { cause })
      : new Error(message, { cause });
  }

  #occupy(work: Promise<void>): void {
    const busy = Promise.all([this.busy, work]).then(() => {
      if (this.busy === busy) this.busy = undefined;
      this.#graph.changed();
    });
    this.busy = busy;
  }

  async #shut(node: GraphNode): Promise<void> {
    try {
      await watched(`Closing ${quote(this.spec.id)}`, () => node.close?.());
    } catch (error) {
      if (this.#graph.supervised) this.#graph.log.warn(this.#explain(asError(error)).message);
      else this.#graph.failed(this, asError(error));
    }
  }

  async #open(input: StreamDescription | undefined): Promise<void> {
    const life: Life = { over: new AbortController(), input, since: performance.now(), wanted: true };
    this.#life = life;
    // The graph is in the middle of settling, and a node may call back into it.
    await Promise.resolve();
    let node: GraphNode | undefined;
    try {
      node = await watched(`Opening ${quote(this.spec.id)}`, () => this.spec.open(this.#contextFor(life)));
    } catch (error) {
      if (life === this.#life) this.fail(asError(error));
      return;
    }
    if (life !== this.#life) return node && this.#shut(node);
    if (!node) life.elided = true;
    life.node = node;
    if (this.failure && !this.outlet.ending) this.#graph.log.info(`The node ${quote(this.spec.id)} is open again.`);
    if (!node?.description) this.outlet.lostReason = undefined;
    else this.outlet.format(node.description);
    if (node?.sink) this.edge.attach(node.description ? node.sink : this.#counting(node.sink), input);
    if (this.outlet.wanted) this.#guard(() => node?.demand?.(true));
    this.#passDemand();
  }

  #counting(sink: Sink): Sink {
    return {
      format: (description) => sink.format(description),
      frame: (frame) => {
        sink.frame(frame);
        if (this.#life?.wanted) this.#taken.count(frame);
      },
      link: sink.link?.bind(sink),
      lost: (reason) => sink.lost(reason),
      ready: sink.ready?.bind(sink),
      end: (error) => sink.end(error),
    };
  }

  #contextFor(life: Life): NodeContext {
    const { outlet, spec } = this;
    const { log, supervised } = this.#graph;
    const alive = (): boolean => life === this.#life;
    const named = (message: string): string => (supervised ? `${spec.id}: ${message}` : message);
    const output: SourceOutput = {
      format: (description) => (alive() ? outlet.format(description) : undefined),
      frame: (frame) => (alive() ? outlet.frame(frame) : undefined),
      stream: outlet.stream,
      flowing: () => outlet.flowing(),
      lost: (reason) => (alive() ? outlet.lost(reason) : undefined),
      ready: () => outlet.ready(),
      end: (error) => {
        if (!alive() || outlet.ending) return;
        if (error) return this.fail(error);
        this.failure = undefined;
        outlet.end();
        this.#graph.changed();
      },
    };
    return {
      ...{ id: spec.id, input: life.input, output, signal: life.over.signal },
      log: { info: (message) => log.info(named(message)), warn: (message) => log.warn(named(message)) },
      requestKeyframe: this.#askInput,
      demand: (wanted) => {
        life.wanted = wanted;
        if (alive()) this.#passDemand();
      },
      rested: () => outlet.rested(),
      stopping: () => this.#stopping,
      ...this.#graph.services(this, life.over.signal),
    };
  }
}
