// Takes one node through its lifecycle.
import { Backoff } from '../base/backoff.js';
import { asError } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { Reporter } from '../base/reporter.js';
import type { SourceOutput } from '../memory/source.js';
import { sourceName } from '../media/format-message.js';
import { framesPerSecond } from '../media/time.js';
import { explain, isLasting, timedOut } from './failures.js';
import { Ledger } from './ledger.js';
import { Lifecycle, type Timeouts } from './lifecycle.js';
import { type Bypass, type GraphContext, INPUT, type NodeContext, type NodeSpec, type OpenNode } from './node.js';
import { Opening } from './opening.js';
import { PadLink, SourcePad } from './pad.js';

/** The graph, as its runners see it. */
export interface RunnerHost {
  /** Whether a node that fails is opened again. Otherwise its failure ends the graph. */
  readonly supervised: boolean;
  readonly timeouts: Timeouts;
  readonly log: Reporter;
  contextFor(runner: NodeRunner, signal: AbortSignal): GraphContext;
  /** Something about the node has changed that may concern the nodes around it. */
  changed(runner: NodeRunner): void;
  /** A node has failed, and will not be tried again. */
  failed(error: Error): void;
}

const cameraNameOf = ({ id, behaviour }: NodeSpec): string => sourceName(behaviour.belongsTo ?? id);

export class NodeRunner {
  spec: NodeSpec;
  readonly pad: SourcePad;
  readonly links = new Map<string, PadLink>(); // By the names of its inputs.
  readonly life = new Lifecycle();
  readonly ledger = new Ledger();
  /** Why it last failed, until it is open again. */
  failure: Error | undefined;
  failures = 0;
  /** The last node of a runner that has been closed for good, which still has its figures. */
  retiredNode: OpenNode | undefined;
  /** Why it gives no frames, where the cause is its own. */
  ownLoss: string | undefined;
  readonly #graph: RunnerHost;
  #opening: Opening | undefined;
  readonly #backoff: Backoff;
  /** The source's name in its frames, which the pad asks for with each of them. */
  #cameraName: string;
  #retired = false;
  /** When the present run of failures began, and how long to wait before the next attempt. */
  #retry = { since: 0, delay: 0 };
  /** An input is lost, and the node is putting out what is inside it before the nodes after it hear of that. */
  #draining: 'no' | 'yes' | 'done' = 'no';

  constructor(spec: NodeSpec, graph: RunnerHost) {
    this.spec = spec;
    this.#graph = graph;
    this.#backoff = new Backoff(graph.timeouts.firstRetry, graph.timeouts.lastRetry);
    const owner = {
      demand: (wanted: boolean): void => {
        this.guard(() => this.node?.demand?.(wanted));
        this.#passDemand();
      },
      renegotiate: () => graph.changed(this),
      requestKeyframe: () => this.guard(() => (this.node?.requestKeyframe ?? this.#askInputs).call(this.node)),
    };
    this.#cameraName = cameraNameOf(spec);
    this.pad = new SourcePad(spec.id, owner, () => this.upstream?.stream.source ?? this.#cameraName);
    this.#makeLinks();
  }

  get node(): OpenNode | undefined {
    return this.#opening?.node;
  }

  get bypass(): Bypass | undefined {
    return this.#opening?.bypass;
  }

  /** The last warning of the present opening, which may say why that takes long. */
  get lastWarning(): string | undefined {
    return this.#opening?.lastWarning;
  }

  /** For a node that gives no frames: whether it wants any. */
  get wantsFrames(): boolean {
    return this.#opening?.wanted !== false;
  }

  /** The pad of its first input. */
  get upstream(): SourcePad | undefined {
    const [first] = this.links.values();
    return first?.pad;
  }

  /** Why an input gives no frames, if one does not. */
  get inputLoss(): string | undefined {
    for (const { pad } of this.links.values()) if (pad?.loss !== undefined && !pad.ending) return pad.loss;
    return undefined;
  }

  /** Whether it is opening or closing, and the other nodes should wait for that. */
  get pending(): boolean {
    return this.life.is('opening', 'closing') && !this.life.overdue;
  }

  /** Whether the graph has no reason to wait for it. A node that only subscribes lasts as long as the others. */
  get finished(): boolean {
    const { node } = this;
    return (
      this.pad.ending !== undefined ||
      this.bypass !== undefined ||
      (node !== undefined && !node.sink && !node.description)
    );
  }

  /** Takes whichever step the state of its inputs calls for. `mayOpen` is false while a reload is still closing nodes. */
  reconcile(mayOpen: boolean): void {
    const pads = [...this.links.values()].map(({ pad }) => pad);
    const inputsEnded = pads.length > 0 && pads.every((pad) => pad?.ending);
    if (this.pad.ending?.withInputs && !inputsEnded && !this.#retired) this.#restart();
    if (this.pad.ending) return;

    const opening = this.#opening;
    if (opening && !this.life.is('opening')) {
      if ([...this.links].some(([name, { pad }]) => opening.isOutdatedBy(name, pad?.description))) this.#close();
    } else if (!opening && inputsEnded) {
      this.end(pads.find((pad) => pad?.ending?.error)?.ending?.error);
    } else if (this.life.is('waiting') && mayOpen && !this.#retired) {
      const isReady = (pad: SourcePad | undefined): boolean =>
        pad?.description !== undefined || (this.spec.behaviour.early === true && pad?.loss !== undefined);
      if (pads.every(isReady)) this.#open();
    }
    this.#passLoss();
  }

  start(): void {
    const opening = this.#opening;
    const { timeouts } = this.#graph;
    if (!opening?.node || !this.life.is('open')) return;
    this.life.on('start');
    this.life.after(timeouts.start, () => this.fail(timedOut('start', timeouts.start)));
    new Promise((resolve) => resolve(opening.node?.start?.())).then(
      () => opening === this.#opening && this.life.on('started'),
      (error: unknown) => opening === this.#opening && this.fail(asError(error)),
    );
  }

  /** Takes settings that differ only in live keys. False if the node has to be replaced instead. */
  async update(spec: NodeSpec): Promise<boolean> {
    if (this.pad.ending || this.life.is('opening')) return false;
    return (await this.spec.behaviour.update?.(spec.settings, this.node)) ?? false;
  }

  /**
   * Takes the new specification after a successful `update`. The old behaviour object stays, because the open node
   * belongs to it.
   */
  adopt(spec: NodeSpec): void {
    this.spec = { ...spec, behaviour: this.spec.behaviour };
    this.#makeLinks();
  }

  /** Takes a new specification. The nodes that it feeds stay open, and hear that it is lost until it is back. */
  replace(spec: NodeSpec): void {
    this.spec = spec;
    this.#cameraName = cameraNameOf(spec);
    this.#restart();
    this.#makeLinks();
    if (this.pad.description) this.ownLoss = `The node ${quote(spec.id)} is being reconfigured.`;
  }

  /** From now on it is not opened again. */
  retire(): void {
    this.#retired = true;
    this.retiredNode ??= this.node;
  }

  /** Closes it for good. The phase `closed` follows within the deadline for closing. */
  shutDown(): void {
    this.retire();
    this.#close();
    if (this.life.is('waiting', 'backoff')) this.#settleDown();
  }

  end(error?: Error): void {
    if (this.pad.ending) return;
    const withInputs = this.links.size > 0 && [...this.links.values()].every(({ pad }) => pad?.ending);
    if (!error) this.failure = undefined;
    // What a node has inside it when the graph is stopped or has failed is no loss of the stream's.
    this.pad.end({ error, withInputs }, withInputs && !error ? this.ledger.settle() : 0);
    this.#graph.changed(this);
  }

  /** A supervised node is closed, and opened again after a while, unless the failure is `final`. */
  fail(cause: Error, final = false): void {
    if (this.pad.ending) return;
    const { supervised, timeouts, log } = this.#graph;
    const error = supervised ? explain(cause, this.spec, this.upstream?.description) : cause;
    const repeated = error.message === this.failure?.message;
    const now = performance.now();
    const since = this.failure ? this.#retry.since : now;
    const left = (this.spec.behaviour.retryTimeout ?? Infinity) - (now - since);
    this.failure = error;
    this.failures++;
    if (final || left <= 0 || !supervised || this.#retired || this.upstream?.ending) {
      if (supervised && !this.#retired) log.warn(error.message);
      if (this.life.is('opening', 'starting')) this.#close();
      this.end(error);
      return this.#graph.failed(error);
    }
    // A node that has run for a long time starts again from the shortest wait.
    if (now - (this.#opening?.since ?? now) > timeouts.lastRetry) this.#backoff.reset();
    this.#retry = { since, delay: Math.min(this.#backoff.next(error), Math.ceil(left)) };
    this.ownLoss = error.message;
    this.#close();
    // A lasting failure may stop the start or the reload that it is part of, so no other attempt is promised.
    if (!repeated) log.warn(isLasting(error) ? error.message : `${error.message} It will be tried again.`);
    this.#graph.changed(this);
  }

  /** Runs the node's own code. If that throws, the node has failed. */
  guard(call: () => unknown): void {
    try {
      call();
    } catch (error) {
      if (this.#opening) this.fail(asError(error));
    }
  }

  readonly #askInputs = (): void => this.links.forEach(({ pad }) => pad?.owner.requestKeyframe());

  #makeLinks(): void {
    for (const [name, link] of this.links) {
      if (Object.hasOwn(this.spec.inputs, name)) continue;
      link.bind(undefined);
      this.links.delete(name);
    }
    for (const name of Object.keys(this.spec.inputs)) {
      if (!this.links.has(name)) this.links.set(name, this.#newLink(name));
    }
  }

  #newLink(name: string): PadLink {
    return new PadLink({
      error: (error) => this.fail(error),
      unpaced: () => this.pad.markUnpaced(),
      arriving: (frame, missed) => {
        if (!this.node?.description) return this.ledger.arrived(frame ? 1 : 0, missed);
        // What a node gives is made from its first input.
        if (name !== this.links.keys().next().value) return;
        const missedOutputs = missed > 0 ? missed * this.#rateRatio() : 0;
        if (frame) this.ledger.entered(frame.timestamp, missedOutputs);
        else this.ledger.owe(missedOutputs);
      },
    });
  }

  /** Output frames for each input frame: less than 1 for a node that lowers the rate. */
  #rateRatio(): number {
    const input = this.upstream?.description?.rate;
    const output = this.pad.description?.rate;
    return input && output ? Math.min(1, framesPerSecond(output) / framesPerSecond(input)) : 1;
  }

  #restart(): void {
    this.failure = this.pad.ending = this.ownLoss = undefined;
    this.#backoff.reset();
    this.#close();
    if (this.life.is('backoff')) this.life.on('retry');
  }

  #passDemand(): void {
    const { node } = this;
    const wanted = node?.sink !== undefined && (node.description ? this.pad.wanted : this.wantsFrames);
    for (const link of this.links.values()) link.want(wanted, node?.eager);
  }

  /** Frames that came out after the news of a loss would pass for the source being back, so they go first. */
  #passLoss(): void {
    const { inputLoss } = this;
    if (inputLoss === undefined) this.#draining = 'no';
    else if (this.#draining === 'no') this.#drain();
    this.pad.setLoss(this.ownLoss ?? (this.#draining === 'done' ? inputLoss : undefined));
  }

  #drain(): void {
    const flushes = [...this.links.values()].flatMap(({ sink }) => sink?.flush?.() ?? []);
    this.#draining = flushes.length > 0 ? 'yes' : 'done';
    if (flushes.length === 0) return;
    const done = (): void => {
      clearTimeout(timer);
      if (this.#draining === 'yes') this.#draining = 'done';
      this.#graph.changed(this);
    };
    const timer = setTimeout(done, this.#graph.timeouts.flush).unref();
    Promise.all(flushes).then(done, done);
  }

  #setOwnLoss(reason: string | undefined): void {
    if (reason === this.ownLoss) return;
    if (reason !== undefined) this.pad.stream.flushTap();
    this.ownLoss = reason;
    this.#graph.changed(this);
  }

  /** Enters a phase that the other nodes wait for, but only for so long. */
  #enterPending(event: 'open' | 'close'): void {
    const { timeouts, supervised } = this.#graph;
    const { untrusted, waitedFor = untrusted ? timeouts.untrusted : timeouts.others } = this.spec.behaviour;
    this.life.on(event);
    // A command has nothing else to get on with, and must not lose its first frames.
    if (!supervised) return;
    this.life.after(waitedFor, () => {
      this.life.overdue = true;
      this.#graph.changed(this);
    });
  }

  #open(): void {
    const inputs = Object.fromEntries([...this.links].map(([name, { pad }]) => [name, pad?.description]));
    const opening = new Opening(inputs);
    const { behaviour } = this.spec;
    const timeout = behaviour.openTimeout ?? this.#graph.timeouts.open;
    this.#opening = opening;
    this.#enterPending('open');
    this.life.after(timeout, () => this.fail(timedOut('open', timeout)));
    // `open` is called in a microtask, because the graph is in the middle of settling and a node may call back into it.
    opening.done = Promise.resolve()
      .then(() => (opening === this.#opening ? behaviour.open(this.#contextFor(opening)) : undefined))
      .catch((error: unknown) => {
        if (opening === this.#opening) this.fail(asError(error));
        return undefined;
      });
    void opening.done.then((result) => result && opening === this.#opening && this.#opened(opening, result));
  }

  #opened(opening: Opening, result: OpenNode | Bypass): void {
    const node = typeof result === 'string' ? undefined : result;
    if (this.failure && !this.pad.ending) this.#graph.log.info(`The node ${quote(this.spec.id)} is open again.`);
    this.life.on(node ? 'opened' : 'bypass');
    [opening.node, opening.bypass] = typeof result === 'string' ? [undefined, result] : [result, undefined];
    // A source is back only with its first frame.
    const isUnproven = this.spec.type === 'source' || (this.failure !== undefined && this.spec.behaviour.backWithFrame);
    if (!isUnproven) this.ownLoss = undefined;
    if (!this.pad.ending) this.failure = undefined;
    this.guard(() => {
      this.pad.parsed = node?.parsed ?? true;
      if (node?.description) this.pad.format(node.description);
      for (const [name, link] of this.links) {
        if (node?.sink && opening === this.#opening)
          link.attach(opening.sinkFor(name, this.pad.stream), opening.inputs[name]);
      }
      if (this.pad.wanted) node?.demand?.(true);
    });
    this.#passDemand();
    this.#graph.changed(this);
  }

  #close(): void {
    const opening = this.#opening;
    if (!opening) return;
    const { timeouts, log, supervised } = this.#graph;
    const abandoned = this.life.is('opening');
    this.#opening = undefined;
    this.#enterPending('close');
    for (const link of this.links.values()) link.detach(this.failure !== undefined);
    this.ledger.emptied();

    let over = false;
    const finish = (error?: Error): void => {
      if (over) return;
      over = true;
      if (error && supervised) log.warn(explain(error, this.spec, undefined).message);
      else if (error) this.#graph.failed(error);
      this.#settleDown();
    };
    this.life.after(abandoned ? timeouts.abandon : timeouts.close, () => {
      finish(abandoned ? undefined : timedOut('close', timeouts.close));
    });
    opening.close().then(
      () => finish(),
      (error: unknown) => finish(asError(error)),
    );
  }

  /** Goes from having no node to whichever phase the facts call for. */
  #settleDown(): void {
    if (this.#retired) {
      this.life.on('retire');
      this.pad.stream.close();
    } else if (this.failure && !this.pad.ending) {
      this.life.on('backOff');
      this.life.after(this.#retry.delay, () => {
        this.life.on('retry');
        this.#graph.changed(this);
      });
    } else {
      this.life.on('retry');
    }
    this.#graph.changed(this);
  }

  #contextFor(opening: Opening): NodeContext {
    const { pad, spec } = this;
    const { log, supervised } = this.#graph;
    const { alive } = opening;
    const named = (message: string): string => (supervised ? `${spec.id}: ${message}` : message);
    const output: SourceOutput = {
      stream: pad.stream,
      format: alive((description) => {
        pad.parsed = opening.node?.parsed ?? pad.parsed;
        pad.format(description);
      }),
      frame: alive((frame) => {
        this.#setOwnLoss(undefined);
        pad.frame(frame, this.links.size > 0 ? this.ledger.left(frame.timestamp) : frame.lost);
      }),
      leaveOut: (frame) => this.ledger.leaveOut(frame.timestamp),
      markUnpaced: () => pad.markUnpaced(),
      isUnpaced: () => pad.stream.unpaced,
      flowing: alive(() => this.#setOwnLoss(undefined)),
      lost: alive((reason) => this.#setOwnLoss(reason)),
      ready: () => pad.ready(),
      end: alive((error?: Error) => (error ? this.fail(error) : this.end())),
    };
    return {
      id: spec.id,
      output,
      supervised,
      signal: opening.over.signal,
      inputs: opening.inputs,
      input: opening.inputs[INPUT] ?? Object.values(opening.inputs)[0],
      inputParsed: this.upstream?.parsed ?? true,
      log: {
        info: (message) => log.info(named(message)),
        warn: (message) => log.warn(named((opening.lastWarning = message))),
      },
      isWanted: (timestamp) => pad.wants(timestamp),
      requestKeyframe: this.#askInputs,
      demand: alive((wanted) => {
        opening.wanted = wanted;
        this.#passDemand();
      }),
      giveUp: alive((error) => this.fail(error, true)),
      changed: alive(() => this.#graph.changed(this)),
      stopping: () => this.#retired,
      ...this.#graph.contextFor(this, opening.over.signal),
    };
  }
}
