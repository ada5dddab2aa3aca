// A graph's life: opening, running, being reloaded, and closing.
import { FramewireError } from '../base/errors.js';
import { quote } from '../base/text.js';
import { unlessAborted, withDeadline } from '../base/waiters.js';
import type { Reporter } from '../base/reporter.js';
import { isResults } from '../media/results.js';
import { isLasting } from './failures.js';
import { dispatch } from './commands.js';
import { TIMEOUTS, type Timeouts } from './lifecycle.js';
import type { Converters } from './negotiation.js';
import { Network } from './network.js';
import type { CommandRequest, NodeSpec, NodeStatus } from './node.js';
import { NodeRunner, type RunnerHost } from './runner.js';
import { withSkew } from './skew.js';
import { factsOf, statusOf } from './status.js';
import { StreamTopology } from '../media/stream-topology.js';

export interface GraphSettings {
  /** Whether a node that fails is opened again while the rest carry on. Otherwise its failure ends the graph. */
  readonly supervised: boolean;
  readonly log: Reporter;
  readonly converters: Converters;
  readonly timeouts?: Partial<Timeouts>;
}

export function closedError(): FramewireError {
  return new FramewireError('CLOSED', 'The graph is closed. Start a new one.');
}

const hasLastingFailure = ({ node, failure }: NodeRunner): boolean => !node && isLasting(failure);

let graphs = 0;

export class NodeGraph {
  readonly #network: Network;
  readonly #id = String(++graphs);
  readonly #host: RunnerHost;
  readonly #closed = new AbortController();
  /** The failure that ends a graph which is not supervised. */
  #failure: Error | undefined;

  constructor({ supervised, log, converters, timeouts }: GraphSettings) {
    this.#host = {
      supervised,
      log,
      timeouts: { ...TIMEOUTS, ...timeouts },
      changed: (runner) => this.#network.changed(runner),
      failed: (error) => {
        if (supervised) return;
        this.#failure ??= error;
        this.#endSources(error);
      },
      contextFor: (runner, signal) => ({
        subscribe: (id, sink, caps) => this.#network.subscribe(runner, signal, id, sink, caps),
        resolve: (id) => this.#network.resolve(id)?.spec.id ?? id,
        command: (request) => this.command(request),
        graphId: this.#id,
        graphStatus: () => this.status(),
        topology: () => new StreamTopology(this.#listed().map(factsOf)),
        isSharedOn: () => this.#network.isSharedOn(runner.spec.id),
        fromFile: () => this.#network.sourceOf(runner).spec.behaviour.readsFile === true,
        streamOf: (id) => this.#network.find(id)?.pad.stream,
        queryAllocation: () => this.#network.queryAllocation(runner.spec.id),
      }),
    };
    this.#network = new Network(this.#host, converters);
  }

  /** Opens the nodes, which are each after their inputs. If that fails, or `signal` aborts, all are closed. */
  async open(specs: readonly NodeSpec[], signal?: AbortSignal): Promise<void> {
    const { supervised, log } = this.#host;
    try {
      for (const { behaviour } of supervised ? [] : specs)
        if (behaviour.preload) await unlessAborted(behaviour.preload(log, this.#closed.signal), signal);
      await unlessAborted(this.#apply(specs), signal);
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  /**
   * Runs until every node has finished, one has failed for good, or `signal` aborts, then closes. Throws the first
   * failure. An abort first ends the sources, and gives what is under way `drain` milliseconds to come through.
   */
  async run(signal: AbortSignal, drain: number): Promise<void> {
    const network = this.#network;
    const finished = (): Promise<void> => network.until(() => this.#isFinished());
    try {
      if (!signal.aborted && network.phase === 'opening') {
        network.phase = 'running';
        network.batch(() => network.all().forEach((runner) => network.changed(runner)));
        await unlessAborted(finished(), signal).catch(() => undefined);
      }
      if (signal.aborted && drain > 0) {
        for (const runner of network.all()) runner.retire();
        this.#endSources();
        await withDeadline(finished(), drain, () => undefined);
      }
    } finally {
      await this.close();
    }
    // A daemon's node that failed for good did not end the others, but it does count in the end.
    const failure =
      this.#failure ?? [...network.configured.values()].find(({ pad, failure: own }) => pad.ending && own)?.failure;
    if (failure) throw failure;
  }

  /** Changes the nodes whose settings differ, and no others. If a new one cannot work, the old ones are put back. */
  async update(specs: readonly NodeSpec[]): Promise<void> {
    const before = [...this.#network.configured.values()].map(({ spec }) => spec);
    try {
      await this.#apply(specs);
    } catch (error) {
      await this.#apply(before).catch(() => undefined);
      throw error;
    }
  }

  status(): NodeStatus[] {
    return withSkew(
      this.#listed().map(statusOf),
      (id) => this.#network.find(id)?.pad.stream.totals().lastCapture ?? 0n,
    );
  }

  command(request: CommandRequest): Promise<object> {
    return dispatch([...this.#network.configured.values()], [...this.#network.added.values()], request);
  }

  /** All at once, so that a node which hangs does not keep the others open. Safe to call twice. */
  async close(): Promise<void> {
    const network = this.#network;
    network.phase = 'closing';
    const all = [...network.all(), ...network.leaving];
    network.batch(() => {
      for (const runner of all) runner.retire();
      for (const runner of all) runner.shutDown();
    });
    await network.until(() => all.every(({ life }) => life.is('closed')));
    this.#closed.abort();
  }

  #listed(): NodeRunner[] {
    return this.#network.all().filter(({ bypass }) => bypass !== 'bypassed');
  }

  #isFinished(): boolean {
    const network = this.#network;
    /** A source has no more to do once the detectors that it feeds have had their number of frames. */
    const isSpent = ({ spec }: NodeRunner): boolean => {
      const followers = network.followersOf(spec.id);
      return (
        followers.length > 0 && followers.every((next) => next.pad.ending && next.spec.traits?.includes('detects'))
      );
    };
    if (network.phase === 'closing' || network.all().every((runner) => runner.finished || isSpent(runner))) return true;
    const outputs = [...network.configured.values()].filter(({ spec }) => network.followersOf(spec.id).length === 0);
    return outputs.length > 0 && outputs.every(({ spec, pad }) => spec.behaviour.once && pad.ending);
  }

  #endSources(error?: Error): void {
    for (const runner of this.#network.all()) if (runner.links.size === 0) runner.end(error);
  }

  /** Returns the nodes that could not take their new settings as they run. */
  async #updateLive(specs: readonly NodeSpec[]): Promise<NodeSpec[]> {
    const { configured } = this.#network;
    const results = specs.map(async (spec): Promise<NodeSpec[]> => {
      const runner = configured.get(spec.id);
      if (!runner || runner.spec.fingerprint?.fixed !== spec.fingerprint?.fixed) return [spec];
      const timeout = this.#host.timeouts.others;
      const late = (): never => {
        throw new FramewireError(
          'TIMEOUT',
          `The node ${quote(spec.id)} did not take its new settings in ${timeout} ms.`,
        );
      };
      if (!(await withDeadline(runner.update(spec), timeout, late))) return [spec];
      if (configured.get(spec.id) === runner) this.#network.rewire(runner, () => runner.adopt(spec));
      return [];
    });
    // All are waited for, so that a failure is not undone while another is still being applied.
    await Promise.allSettled(results);
    return (await Promise.all(results)).flat();
  }

  #behind(masks: readonly NodeSpec[]): NodeRunner[] {
    return this.#network.downstreamOf(masks.flatMap(({ id }) => this.#network.find(id) ?? []));
  }

  /** Opens the nodes that give pictures after these masks again, since the pictures inside them are not so masked. */
  #emptyAfter(masks: readonly NodeSpec[], replaced: readonly NodeRunner[]): void {
    for (const runner of this.#behind(masks)) {
      const { description } = runner.pad;
      if (!runner.node?.description || isResults(description) || replaced.includes(runner)) continue;
      this.#network.leaving.add(runner);
      this.#network.rewire(runner, () => runner.replace(runner.spec));
    }
  }

  /** Tells every node of new masks, once the old nodes have closed and before a new one can have given a frame. */
  async #announce(masks: readonly NodeSpec[]): Promise<void> {
    const network = this.#network;
    await network.until(() => ![...network.leaving].some(({ pending }) => pending));
    const behind = this.#behind(masks);
    for (const { pad } of behind) pad.stream.flushTap();
    const ids = new Set(behind.map(({ spec }) => spec.id));
    for (const runner of network.all()) runner.guard(() => runner.node?.masksChanged?.(ids));
  }

  async #apply(specs: readonly NodeSpec[]): Promise<void> {
    const network = this.#network;
    const old = network.configured;
    const differs = ({ id, fingerprint }: NodeSpec): boolean =>
      !fingerprint || old.get(id)?.spec.fingerprint?.all !== fingerprint.all;
    const replaced = await this.#updateLive(specs.filter(differs));
    if (network.phase === 'closing') throw closedError();

    const runnerFor = (spec: NodeSpec): NodeRunner => old.get(spec.id) ?? new NodeRunner(spec, this.#host);
    const runners = new Map(specs.map((spec) => [spec.id, runnerFor(spec)]));
    const touched: NodeRunner[] = [];
    const newMasks = replaced.filter(({ id, behaviour: { hides } }) => {
      return old.size > 0 && hides !== undefined && hides !== old.get(id)?.spec.behaviour.hides;
    });
    network.batch(() => {
      network.configured = runners;
      for (const [id, runner] of old) if (!runners.has(id)) network.remove(runner);
      for (const spec of replaced) {
        const runner = runners.get(spec.id) ?? runnerFor(spec);
        touched.push(runner);
        if (old.has(spec.id)) network.leaving.add(runner);
        network.rewire(runner, () => old.has(spec.id) && runner.replace(spec));
      }
      this.#emptyAfter(newMasks, touched);
    });
    if (newMasks.length > 0) await this.#announce(newMasks);
    await network.until(() => network.phase === 'closing' || !network.busy);
    if (this.#failure) throw this.#failure;

    // At start-up, a source that cannot work does not stop the others. In a reload it is an error, since the user has
    // just asked for that source.
    const first = old.size === 0;
    const sources = touched.filter(({ spec }) => spec.type === 'source');
    const spared = first && !sources.every(hasLastingFailure) ? sources : [];
    const suspects = first ? network.all() : touched;
    const culprit = suspects.find((runner) => hasLastingFailure(runner) && !spared.includes(runner));
    if (culprit?.failure) throw culprit.failure;
  }
}
