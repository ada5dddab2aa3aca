// The graph's nodes and the links between them. After any change it brings the nodes that the change can concern in
// line with their inputs. Those are the nodes of the same source, so the cost does not grow with the rest of the graph.
import { FramewireError, invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import { Waiters } from '../base/waiters.js';
import type { MemoryOptions } from '../memory/frame-pool.js';
import { type Converters, negotiate, type Neighbours } from './negotiation.js';
import type { Caps, NodeBehaviour, NodeSink, NodeSpec, Subscription } from './node.js';
import { PadLink } from './pad.js';
import { NodeRunner, type RunnerHost } from './runner.js';

export class Network implements Neighbours {
  /** The nodes that were asked for, each after its inputs. */
  configured = new Map<string, NodeRunner>();
  /** The encoders, decoders and parsers that negotiation has added. */
  readonly added = new Map<string, NodeRunner>();
  /** Nodes that have been removed or replaced, until they have closed. */
  readonly leaving = new Set<NodeRunner>();
  /** Nodes open from the start, and their sources start once it runs. */
  phase: 'opening' | 'running' | 'closing' = 'opening';
  readonly converters: Converters;
  readonly #host: RunnerHost;
  /** By id: the nodes whose specifications name it as an input. */
  readonly #followers = new Map<string, Set<NodeRunner>>();
  readonly #subscriptions = new Map<PadLink, { id: string; caps: Caps; signal: AbortSignal }>();
  readonly #dirty = new Set<NodeRunner>();
  /** Nodes that would have opened, had others not been leaving. */
  readonly #deferred = new Set<NodeRunner>();
  readonly #changes = new Waiters<undefined>(() => new Error());
  #settling = false;

  constructor(host: RunnerHost, converters: Converters) {
    this.#host = host;
    this.converters = converters;
  }

  all(): NodeRunner[] {
    return [...this.configured.values(), ...this.added.values()];
  }

  find(id: string | undefined): NodeRunner | undefined {
    return id === undefined ? undefined : (this.configured.get(id) ?? this.added.get(id));
  }

  followersOf(id: string): NodeRunner[] {
    return [...(this.#followers.get(id) ?? [])];
  }

  async until(condition: () => boolean): Promise<void> {
    while (!condition()) await this.#changes.wait();
  }

  /** Makes several changes as one: nothing opens or is linked again until `body` has returned. */
  batch(body: () => void): void {
    const nested = this.#settling;
    this.#settling = true;
    try {
      body();
      while (!nested && this.#dirty.size > 0) this.#settle();
    } finally {
      this.#settling = nested;
    }
    if (!nested) this.#changes.resolveAll(undefined);
  }

  changed(runner: NodeRunner): void {
    this.batch(() => this.#dirty.add(runner));
  }

  /** Runs `change`, which may give the node other inputs. */
  rewire(runner: NodeRunner, change?: () => void): void {
    this.#unfollow(runner);
    change?.();
    for (const input of Object.values(runner.spec.inputs)) {
      this.#followers.set(input, (this.#followers.get(input) ?? new Set<NodeRunner>()).add(runner));
    }
    this.changed(runner);
  }

  /** For a node that is in neither map any more. */
  remove(runner: NodeRunner): void {
    this.batch(() => {
      this.#unfollow(runner);
      this.leaving.add(runner);
      runner.shutDown();
      for (const link of runner.links.values()) link.bind(undefined);
      for (const follower of this.followersOf(runner.spec.id)) this.#dirty.add(follower);
      this.#dirty.add(runner);
    });
  }

  /** The node that has the stream of `id` as a node with these caps needs it. */
  resolve(id: string | undefined, takes: NodeBehaviour['takes'] = 'direct', name = ''): NodeRunner | undefined {
    let runner = this.find(id);
    while (runner?.bypass) runner = this.find(Object.values(runner.spec.inputs)[0]);
    const description = runner?.pad.description;
    if (!runner || !description) return runner;
    const found = negotiate(this, runner, typeof takes === 'function' ? takes(description, name) : takes);
    return found.bypass ? runner : found;
  }

  before(runner: NodeRunner): NodeRunner | undefined {
    return this.find(runner.upstream?.id);
  }

  sourceOf(runner: NodeRunner): NodeRunner {
    const before = this.before(runner);
    return before ? this.sourceOf(before) : runner;
  }

  /** Whether a node's own buffers reach a node that shares them with other processes. */
  isSharedOn(id: string): boolean {
    const pad = this.find(id)?.pad;
    return this.all().some(({ spec: { id: next, traits = [], inputs }, links, node }) => {
      // Until a node is open, it is not known whether negotiation puts a codec before it.
      const takes = node ? [...links.values()].some((link) => link.pad === pad) : Object.values(inputs).includes(id);
      return takes && (traits.includes('shares') || (traits.includes('passesOn') && this.isSharedOn(next)));
    });
  }

  after(runner: NodeRunner): NodeRunner[] {
    return this.followersOf(runner.spec.id).flatMap((follower) => {
      if (this.added.has(follower.spec.id)) return [];
      return follower.bypass ? this.after(follower) : [follower];
    });
  }

  ensure(id: string, make: () => NodeSpec): NodeRunner {
    const known = this.added.get(id);
    if (known) return known;
    // A failure of a node that was added for subscribers is theirs to deal with, so it never ends the graph.
    const runner = new NodeRunner(make(), { ...this.#host, supervised: true, failed: () => undefined });
    this.added.set(id, runner);
    this.rewire(runner);
    return runner;
  }

  /** Asks the nodes that this one feeds, and takes the first answer. */
  async queryAllocation(id: string): Promise<MemoryOptions> {
    let wanted: MemoryOptions = {};
    let writable: true | undefined;
    for (const { spec } of this.followersOf(id)) {
      const answer = await spec.behaviour.allocation?.(() => this.queryAllocation(spec.id));
      if (answer?.checkImport && !wanted.checkImport) wanted = answer;
      if (answer?.writable) writable = true;
    }
    return { ...wanted, writable };
  }

  /** `signal` is the subscriber's, whose subscriptions end with it. */
  async subscribe(
    subscriber: NodeRunner,
    signal: AbortSignal,
    id: string,
    sink: NodeSink,
    caps: Caps,
  ): Promise<Subscription> {
    const target = this.find(id);
    if (!target) throw invalid(`There is no node ${quote(id)}. Name one that gives frames.`);
    const link = new PadLink({ error: (error) => subscriber.fail(error) });
    const close = (): void => this.#unsubscribe(link);
    this.#subscriptions.set(link, { id, caps, signal });
    link.want(true);
    this.changed(target);

    const giver = (): NodeRunner | undefined => this.find(link.pad?.id);
    const isOpening = (runner: NodeRunner | undefined): boolean =>
      runner !== undefined &&
      (runner.life.is('opening') || this.#deferred.has(runner) || isOpening(this.before(runner)));
    await this.until(
      () => this.phase === 'closing' || (link.pad?.description ? !giver()?.pending : !isOpening(giver())),
    );
    const description = link.pad?.description;
    if (!description) {
      const failure = giver()?.failure;
      const reason = link.pad?.loss;
      close();
      throw failure ?? new FramewireError('SOURCE_LOST', reason ?? `The node ${quote(id)} gives no frames for now.`);
    }
    // Deferred, so that the subscriber's promise resolves before its sink hears anything.
    setImmediate(() => {
      if (this.#subscriptions.has(link) && this.phase !== 'closing') link.attach(sink, description);
    });
    return { requestKeyframe: () => link.pad?.owner.requestKeyframe(), close };
  }

  #unsubscribe(link: PadLink): void {
    this.#subscriptions.delete(link);
    link.detach();
    link.bind(undefined);
  }

  /** The inputs that it leaves may have an added node to spare now. */
  #unfollow(runner: NodeRunner): void {
    for (const [id, followers] of this.#followedBy(runner)) {
      followers.delete(runner);
      if (followers.size === 0) this.#followers.delete(id);
      const input = this.find(id);
      if (input) this.#dirty.add(input);
    }
  }

  #followedBy(runner: NodeRunner): [string, Set<NodeRunner>][] {
    return Object.values(runner.spec.inputs).flatMap((id): [string, Set<NodeRunner>][] => {
      const followers = this.#followers.get(id);
      return followers ? [[id, followers]] : [];
    });
  }

  #inputsOf(runner: NodeRunner): NodeRunner[] {
    return Object.values(runner.spec.inputs).flatMap((id) => this.find(id) ?? []);
  }

  /** The given nodes and everything downstream of them, each after its inputs. */
  downstreamOf(runners: Iterable<NodeRunner>): NodeRunner[] {
    const seen = new Set<NodeRunner>();
    const order: NodeRunner[] = [];
    const visit = (runner: NodeRunner): void => {
      if (seen.has(runner)) return;
      seen.add(runner);
      this.followersOf(runner.spec.id).toReversed().forEach(visit);
      order.push(runner);
    };
    [...runners].toReversed().forEach(visit);
    return order.reverse();
  }

  #settle(): void {
    const concerned = new Set([...this.#dirty].filter((runner) => this.find(runner.spec.id) === runner));
    this.#dirty.clear();
    for (const runner of this.leaving) if (!runner.life.is('closing')) this.leaving.delete(runner);
    for (const [link, { signal }] of this.#subscriptions) if (signal.aborted) this.#unsubscribe(link);
    if (this.phase === 'closing') return;
    // Nodes open only once the leaving nodes have closed, since a new node may need the same device, path or port.
    const mayOpen = ![...this.leaving].some(({ pending }) => pending);
    for (const runner of mayOpen ? this.#deferred : []) if (this.find(runner.spec.id) === runner) concerned.add(runner);
    if (mayOpen) this.#deferred.clear();
    for (const runner of concerned) for (const input of this.#inputsOf(runner)) concerned.add(input);

    const family = this.downstreamOf(concerned);
    for (const runner of family) this.#reconcile(runner, mayOpen);
    for (const [link, { id, caps }] of this.#subscriptions) link.bind(this.resolve(id, caps)?.pad);
    // A second pass is needed, because a node's input may be a node that negotiation added later in the order.
    for (const runner of family) runner.reconcile(mayOpen && !this.#isMisfit(runner));
    if (this.#dirty.size > 0) return family.forEach((runner) => this.#dirty.add(runner));
    for (const runner of family.toReversed()) {
      if (this.added.get(runner.spec.id) === runner && this.#isSpare(runner)) {
        this.added.delete(runner.spec.id);
        this.remove(runner);
      } else if (this.phase === 'running' && runner.life.is('open') && this.#mayStart(runner)) {
        runner.start();
      }
    }
  }

  #reconcile(runner: NodeRunner, mayOpen: boolean): void {
    const { id, inputs, behaviour } = runner.spec;
    for (const [name, link] of runner.links) link.bind(this.resolve(inputs[name], behaviour.takes, name)?.pad);
    runner.reconcile(mayOpen && !this.#isMisfit(runner));
    if (!mayOpen && runner.life.is('waiting')) this.#deferred.add(runner);
    // A listener may come long after a stream has given its parameter sets, so a parser has to see them now.
    if (this.#host.supervised && runner.pad.description?.interFrame) this.resolve(id, 'any');
  }

  /** An added node that is merely idle stays, so that its next listener does not wait for it to open. */
  #isSpare(runner: NodeRunner): boolean {
    if (this.#inputsOf(runner).length === 0) return true;
    const unused = runner.pad.links.length === 0 && this.followersOf(runner.spec.id).length === 0;
    return unused && (runner.failure !== undefined || !runner.upstream?.description || this.#isMisfit(runner));
  }

  /** Whether an added node, or an added node before it, is for raw frames and now has compressed ones, or the reverse. */
  #isMisfit(runner: NodeRunner): boolean {
    const [input] = this.added.get(runner.spec.id) === runner ? this.#inputsOf(runner) : [];
    if (!input) return false;
    const takesRaw = runner.spec.traits?.includes('encodes') === true;
    return input.pad.description?.compressed === takesRaw || this.#isMisfit(input);
  }

  /** A source waits for the nodes that it feeds, so that they get its first frame. */
  #mayStart(runner: NodeRunner): boolean {
    if (runner.links.size > 0) return true;
    const holds = (other: NodeRunner): boolean =>
      other.pending || this.#deferred.has(other) || other.node?.holdsSource?.() === true;
    return !this.downstreamOf([runner]).some(holds);
  }

  /** Whether a node is opening or closing that is still worth waiting for, or is about to open. */
  get busy(): boolean {
    return this.#deferred.size > 0 || [...this.leaving, ...this.all()].some(({ pending }) => pending);
  }
}
