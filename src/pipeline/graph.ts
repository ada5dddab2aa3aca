// The graph: its vertices, the edges between them, and its life from opening to closing.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, FramewireError, invalid, present } from '../base/errors.js';
import { quote } from '../base/text.js';
import { Waiters } from '../base/waiters.js';
import type { Reporter, Sink } from '../capture/source.js';
import type { MemoryOptions } from '../memory/frame-pool.js';
import { dispatch } from './commands.js';
import { type Network, vertexInForm } from './forms.js';
import type { CommandRequest, Feed, Form, NodeSpec, NodeStatus } from './node.js';
import { Edge } from './outlet.js';
import { type Surroundings, Vertex } from './vertex.js';

/** Failures that waiting does not cure. Anything else may be a device or a disk that has yet to appear. */
const LASTING = [
  ...['INVALID_ARGUMENT', 'CONFIG_INVALID', 'FORMAT_UNSUPPORTED', 'CONTROL_INVALID', 'BUDGET_TOO_SMALL'],
  ...['ADDON_MISSING', 'DEPENDENCY_MISSING', 'NO_CODEC', 'NO_CONVERTER', 'FILE_INVALID', 'NOT_A_CAMERA'],
  ...['SOCKET_UNUSABLE', 'SOCKET_IN_USE', 'NETWORK_UNUSABLE'],
];

export interface GraphOptions {
  /** Whether a node that fails is opened again while the rest carry on. Otherwise its failure ends the graph. */
  supervised?: boolean;
}

const ignore = (): void => undefined;

function checkOrder(specs: readonly NodeSpec[]): void {
  const seen = new Set<string>();
  for (const { id, input } of specs) {
    if (seen.has(id)) throw invalid(`Two nodes are called ${quote(id)}. Rename one.`);
    if (input !== undefined && !seen.has(input)) {
      throw invalid(`The input of ${quote(id)} must be an earlier node, not ${quote(input)}.`);
    }
    seen.add(id);
  }
}

export class Graph {
  /** Those that were asked for, with inputs before the nodes that they feed. */
  #vertices = new Map<string, Vertex>();
  /** The encoders and decoders that negotiation has added. */
  readonly #added = new Map<string, Vertex>();
  readonly #feeds = new Map<Edge, { id: string; form: Form | 'direct' | undefined; signal: AbortSignal }>();
  readonly #closing = new Set<Vertex>();
  readonly #changes = new Waiters<undefined>(() => new Error());
  readonly #surroundings: Surroundings;
  #phase: 'opening' | 'running' | 'closing' = 'opening';
  #settling: 'no' | 'yes' | 'again' = 'no';
  #holding = false;
  #failure: Error | undefined;

  private constructor(log: Reporter, { supervised = false }: GraphOptions) {
    this.#surroundings = {
      ...{ supervised, log, changed: () => this.#settle() },
      services: (vertex, signal) => ({
        listen: async (id, sink, form) => this.#listen(this.#feed(vertex, signal, id, form), sink),
        observe: (id, frame) => {
          const sink = { frame, format: ignore, lost: ignore, end: ignore };
          this.#feed(vertex, signal, id, 'direct').attach(sink, undefined);
          this.#settle();
        },
        resolve: (id) => this.#resolve(id, 'direct')?.spec.id ?? id,
        command: (request) => this.command(request),
        graphStatus: () => this.status(),
        memoryWishes: () => this.#memoryWishes(vertex.spec.id),
      }),
      failed: (vertex, error) => {
        if (supervised && !vertex.outlet.ending) return;
        this.#failure ??= error;
        if (!supervised) this.#endSources(error);
      },
    };
  }

  /** Opens the nodes, each after its input. If that fails, all are closed. */
  static async open(specs: readonly NodeSpec[], log: Reporter, options: GraphOptions = {}): Promise<Graph> {
    const graph = new Graph(log, options);
    try {
      await graph.#apply(specs);
    } catch (error) {
      await graph.close();
      throw error;
    }
    return graph;
  }

  /**
   * Runs until every node has finished, one has failed for good, or `signal` aborts, then closes. Throws the first
   * failure. With `drain`, an abort first ends the sources, and gives what is under way that many milliseconds to come
   * through.
   */
  async run(signal: AbortSignal, drain = 0): Promise<void> {
    const ended = (): Promise<void> => this.#until(() => this.#all().every((vertex) => vertex.finished));
    const work = async (): Promise<void> => {
      const sourcesLast = [...this.#added.values(), ...[...this.#vertices.values()].toReversed()];
      for (const vertex of sourcesLast) if (!signal.aborted && !this.#failure) await vertex.start();
      if (signal.aborted) return;
      this.#phase = 'running';
      this.#settle();
      await ended();
    };
    try {
      if (!signal.aborted) await Promise.race([work(), once(signal, 'abort')]);
      if (signal.aborted && drain > 0) {
        for (const vertex of this.#all()) vertex.retire();
        this.#endSources();
        await Promise.race([ended(), sleep(drain, undefined, { ref: false })]);
      }
    } finally {
      await this.close();
    }
    if (this.#failure) throw this.#failure;
  }

  /** Changes the nodes whose `key` differs, and no others. If a new one cannot work, the old ones are put back. */
  async update(specs: readonly NodeSpec[]): Promise<void> {
    const before = [...this.#vertices.values()].map(({ spec }) => spec);
    try {
      await this.#apply(specs);
    } catch (error) {
      await this.#apply(before).catch(() => undefined);
      throw error;
    }
  }

  status(): NodeStatus[] {
    return this.#all().flatMap((vertex) => (vertex.elided ? [] : [vertex.status()]));
  }

  command(request: CommandRequest): Promise<object> {
    return dispatch([...this.#vertices.values()], [...this.#added.values()], request);
  }

  /** All at once, so that a device which hangs does not keep the others open. Safe to call twice. */
  async close(): Promise<void> {
    this.#phase = 'closing';
    const all = [...this.#all(), ...this.#closing];
    for (const edge of this.#feeds.keys()) edge.sink = undefined;
    for (const vertex of all) vertex.retire();
    await Promise.all(all.map((vertex) => vertex.close()));
  }

  #all(): Vertex[] {
    return [...this.#vertices.values(), ...this.#added.values()];
  }

  #find(id: string | undefined): Vertex | undefined {
    return id === undefined ? undefined : (this.#vertices.get(id) ?? this.#added.get(id));
  }

  async #until(condition: () => boolean): Promise<void> {
    while (!condition()) await this.#changes.wait();
  }

  #endSources(error?: Error): void {
    for (const { spec, outlet } of this.#all()) if (spec.input === undefined) outlet.end(error);
    this.#settle();
  }

  async #apply(specs: readonly NodeSpec[]): Promise<void> {
    checkOrder(specs);
    if (this.#phase === 'closing') throw new FramewireError('CLOSED', 'The graph is closed. Start a new one.');
    const old = this.#vertices;
    const isSame = ({ id, key }: NodeSpec): boolean => key !== undefined && old.get(id)?.spec.key === key;
    const vertexFor = (spec: NodeSpec): Vertex => old.get(spec.id) ?? new Vertex(spec, this.#surroundings);
    this.#vertices = new Map(specs.map((spec) => [spec.id, vertexFor(spec)]));
    const touched = specs.filter((spec) => !isSame(spec));
    // A new node may need the device, the path or the port of one that goes, so none opens until those have closed.
    this.#holding = true;
    const closed = [
      ...[...old.values()].filter(({ spec }) => !this.#vertices.has(spec.id)).map((vertex) => this.#remove(vertex)),
      ...touched.map((spec) => old.get(spec.id)?.replace(spec) ?? Promise.resolve()),
    ];
    await Promise.all(closed);
    this.#holding = false;
    this.#settle();
    await this.#until(() => this.#all().every((vertex) => !vertex.busy));
    if (this.#failure) throw this.#failure;

    // One source that cannot work is no reason to go without the others, unless the user has just asked for it.
    const lasting = (vertex: Vertex): boolean => !vertex.node && LASTING.includes(codeOf(vertex.failure) ?? '');
    const sources = [...this.#vertices.values()].filter(({ spec }) => spec.type === 'source');
    const spared = old.size === 0 && !sources.every(lasting) ? sources : [];
    const suspects = [
      ...touched.map(({ id }) => present(this.#find(id))),
      ...(old.size === 0 ? this.#added.values() : []),
    ];
    const culprit = suspects.find((vertex) => lasting(vertex) && !spared.includes(vertex));
    if (culprit?.failure) throw culprit.failure;
  }

  async #remove(vertex: Vertex): Promise<void> {
    this.#closing.add(vertex);
    vertex.retire();
    vertex.edge.bind(undefined);
    await vertex.close();
    this.#closing.delete(vertex);
  }

  readonly #network: Network = {
    before: (vertex) => this.#find(vertex.edge.outlet?.id),
    after: (vertex) =>
      [...this.#vertices.values()].filter(
        ({ edge, spec }) => edge.outlet === vertex.outlet || spec.input === vertex.spec.id,
      ),
    ensure: (spec) => {
      // Its failure is its listeners' to deal with.
      const surroundings = { ...this.#surroundings, supervised: true, failed: ignore };
      if (!this.#added.has(spec.id)) this.#added.set(spec.id, new Vertex(spec, surroundings));
      return present(this.#added.get(spec.id));
    },
  };

  #resolve(id: string | undefined, takes: NodeSpec['takes']): Vertex | undefined {
    let vertex = this.#find(id);
    while (vertex?.elided) vertex = this.#find(vertex.spec.input);
    const description = vertex?.outlet.description;
    if (!vertex || !description) return vertex;
    const form = typeof takes === 'function' ? takes(description) : takes;
    return form === 'direct' ? vertex : vertexInForm(this.#network, vertex, form);
  }

  /** Brings every edge and vertex in line with what the vertices before it give now. */
  #settle(): void {
    if (this.#settling !== 'no') return void (this.#settling = 'again');
    try {
      do {
        this.#settling = 'yes';
        if (this.#phase !== 'closing' && !this.#holding) this.#rewire();
      } while ((this.#settling as string) === 'again');
    } finally {
      this.#settling = 'no';
    }
    this.#changes.resolveAll(undefined);
  }

  #rewire(): void {
    const wire = (vertex: Vertex): void => {
      vertex.edge.bind(this.#resolve(vertex.spec.input, vertex.spec.takes ?? 'direct')?.outlet);
      vertex.reconcile();
    };
    this.#vertices.forEach(wire);
    for (const [edge, { id, form, signal }] of this.#feeds) {
      if (signal.aborted) this.#dropFeed(edge);
      else edge.bind(this.#resolve(id, form)?.outlet);
    }
    // A listener may come long after a camera has sent its parameter sets.
    for (const [id, { outlet }] of this.#vertices) {
      if (this.#surroundings.supervised && outlet.description?.interFrame) this.#resolve(id, undefined);
    }
    this.#added.forEach(wire);
    for (const [id, vertex] of [...this.#added].toReversed()) {
      // One that is merely idle stays, so that its next listener does not wait for it to open.
      if (vertex.outlet.edges.length > 0 || (!vertex.failure && vertex.edge.outlet?.description)) continue;
      this.#added.delete(id);
      void this.#remove(vertex);
    }
    if (this.#phase === 'running') for (const vertex of this.#all().toReversed()) void vertex.start();
  }

  /** `signal` is the listener's, whose feeds end with it. */
  #feed(listener: Vertex, signal: AbortSignal, id: string, form: Form | 'direct' | undefined): Edge {
    if (!this.#find(id)) throw invalid(`There is no node ${quote(id)}. Name one that gives frames.`);
    const edge = new Edge({ takes: () => !signal.aborted, failed: (error) => listener.fail(error) });
    this.#feeds.set(edge, { id, form, signal });
    return edge;
  }

  #dropFeed(edge: Edge): void {
    this.#feeds.delete(edge);
    edge.sink = undefined;
    edge.bind(undefined);
  }

  async #listen(edge: Edge, sink: Sink): Promise<Feed> {
    const { id } = present(this.#feeds.get(edge));
    const close = (): void => this.#dropFeed(edge);
    edge.want(true);
    this.#settle();
    const hopeless = (): boolean => this.#phase === 'closing' || this.#all().every((vertex) => !vertex.busy);
    const giver = (): Vertex | undefined => this.#find(edge.outlet?.id);
    await this.#until(() => (edge.outlet?.description !== undefined && !giver()?.busy) || hopeless());
    const first = edge.outlet?.description;
    if (!first) {
      const [failure, reason] = [giver()?.failure, edge.outlet?.lostReason];
      close();
      throw failure ?? new FramewireError('SOURCE_LOST', reason ?? `The node ${quote(id)} gives no frames for now.`);
    }
    // Not before the listener has had its answer.
    setImmediate(() => {
      if (this.#feeds.has(edge) && this.#phase !== 'closing') edge.attach(sink, first);
    });
    return {
      get description() {
        return edge.outlet?.description ?? first;
      },
      requestKeyframe: () => edge.outlet?.events.keyframe(),
      close,
    };
  }

  /** Those of the first node after this one that has any. */
  async #memoryWishes(id: string): Promise<MemoryOptions> {
    for (const { spec } of this.#vertices.values()) {
      const wishes = spec.input === id ? await spec.memoryWishes?.() : undefined;
      if (wishes?.objection) return wishes;
    }
    return {};
  }
}
