// A configured graph with its control socket. This is the `Graph` that programs get, and what every command runs.
import { mkdirSync } from 'node:fs';
import { asError, causeOf, codeOf } from '../base/errors.js';
import { Serial } from '../base/serial.js';
import { plural } from '../base/text.js';
import { unlessAborted } from '../base/waiters.js';
import type { Reporter } from '../base/reporter.js';
import { makePlan, type Plan, planCommand, type PlanOptions } from '../config/plan.js';
import type { Configuration } from '../config/schema.js';
import { unusable } from '../ipc/address.js';
import { type CommandRequest, ControlServer } from '../ipc/control.js';
import { CONVERTERS } from '../nodes/converters.js';
import { closedError, NodeGraph } from '../pipeline/graph.js';
import type { Timeouts } from '../pipeline/lifecycle.js';
import type { NodeStatus } from '../pipeline/node.js';

/** When it is stopped, the frames in the encoders have this long to reach their files. */
const DRAIN_MS = 800;

export interface GraphOptions extends PlanOptions {
  /** Where it tells what it does. The default is nowhere. */
  log?: Reporter;
  /** Abandons opening. Whatever has opened is closed, and the call fails with the signal's reason. */
  signal?: AbortSignal;
  /**
   * @internal For the configuration of a command such as `stream`. A node's failure ends the graph, and commands are
   * taken on a socket that has no file, or on none.
   */
  command?: { control: boolean; drain: boolean };
  /** @internal */
  timeouts?: Partial<Timeouts>;
}

export interface Reloaded {
  added: string[];
  changed: string[];
  removed: string[];
  /** Custom nodes whose code has changed, which takes a restart of the process. It is there only if there are some. */
  needRestart?: string[];
}

/** A file, a profile's name, or the configuration itself. One that is not a `Configuration` is checked all the same. */
type ConfigurationSource = string | Configuration | object;

const SILENT: Reporter = { info: () => undefined, warn: () => undefined };

function makeSocketFolder(folder: string | undefined): void {
  try {
    if (folder !== undefined) mkdirSync(folder, { recursive: true });
  } catch (error) {
    throw unusable(`${folder}/`, `its folder cannot be made, ${causeOf(error)}. Choose another.`, error);
  }
}

function changesBetween(before: Plan | undefined, after: Plan): Reloaded {
  const printsOf = (plan: Plan | undefined): Map<string, unknown> =>
    new Map(plan?.nodes.map(({ id, spec }) => [id, spec.fingerprint?.all]));
  const old = printsOf(before);
  const now = printsOf(after);
  return {
    added: [...now.keys()].filter((id) => !old.has(id)),
    changed: [...now.keys()].filter((id) => old.has(id) && old.get(id) !== now.get(id)),
    removed: [...old.keys()].filter((id) => !now.has(id)),
  };
}

export class Daemon implements AsyncDisposable {
  /** @internal Hears of the start and the end of each reload. */
  onReload: (busy: boolean) => void = () => undefined;
  readonly #options: GraphOptions;
  readonly #log: Reporter;
  readonly #graph: NodeGraph;
  readonly #serial = new Serial();
  /** Aborts when it is told to stop, or has ended by itself. */
  readonly #stop = new AbortController();
  #source: ConfigurationSource;
  /** Undefined until it is open. */
  #plan: Plan | undefined;
  #control: ControlServer | undefined;
  #opening: Promise<void> | undefined;
  #running: Promise<void> | undefined;

  private constructor(source: ConfigurationSource, options: GraphOptions) {
    const { log = SILENT, command, timeouts } = options;
    this.#source = source;
    this.#options = options;
    this.#log = log;
    this.#graph = new NodeGraph({ supervised: !command, log, converters: CONVERTERS, timeouts });
  }

  /** Opens every node that can be opened now. `config` is a file, a profile's name, or the configuration itself. */
  static async open(config: ConfigurationSource, options: GraphOptions = {}): Promise<Daemon> {
    const daemon = new Daemon(config, options);
    const plan = await unlessAborted(daemon.#read(config), options.signal);
    makeSocketFolder(options.socketDir);
    // First, so that a second start of one configuration is refused before it disturbs a camera.
    if (options.command?.control !== false) daemon.#control = daemon.#listen(plan);
    const specs = plan.nodes.map(({ spec }) => spec);
    daemon.#opening = daemon.#graph.open(specs, options.signal).then(() => void (daemon.#plan = plan));
    try {
      await daemon.#opening;
    } catch (error) {
      daemon.#control?.close();
      throw error;
    }
    return daemon;
  }

  /** Starts the sources. Resolves when they have all ended, `signal` aborts or `close` is called, with all closed. */
  run({ signal }: { signal?: AbortSignal } = {}): Promise<void> {
    if (signal?.aborted) this.#stop.abort();
    signal?.addEventListener('abort', () => this.#stop.abort(), { signal: this.#stop.signal });
    const drain = this.#options.command?.drain === false ? 0 : DRAIN_MS;
    return (this.#running ??= this.#graph.run(this.#stop.signal, drain).finally(() => {
      this.#stop.abort();
      this.#control?.close();
    }));
  }

  status(): NodeStatus[] {
    return this.#graph.status();
  }

  /** Takes what `framewire ctl` sends, `reload` included. */
  async command(request: CommandRequest): Promise<object> {
    // The control socket listens while the graph is still opening.
    await this.#opening;
    const reloads = request.command === 'reload' && request.node === undefined && !this.#options.command;
    return reloads ? this.reload() : this.#graph.command(request);
  }

  /** Reads the configuration again, or takes another. Only the nodes that differ are touched, and none if it is bad. */
  reload(config?: ConfigurationSource): Promise<Reloaded> {
    return this.#serial.run(async () => {
      if (this.#stop.signal.aborted) throw closedError();
      this.onReload(true);
      try {
        const changes = await this.#reload(config ?? this.#source);
        const counts = (['added', 'changed', 'removed'] as const).map((how) => `${changes[how].length} ${how}`);
        this.#log.info(`Reloaded, with ${plural(this.#plan?.nodes.length ?? 0, 'node')}: ${counts.join(', ')}.`);
        return changes;
      } catch (error) {
        this.#log.warn(`Not reloaded, so it runs on as before. ${asError(error).message}`);
        throw error;
      } finally {
        this.onReload(false);
      }
    });
  }

  /** Safe to call twice. */
  async close(): Promise<void> {
    this.#stop.abort();
    await this.run().catch(() => undefined);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #read(source: ConfigurationSource): Promise<Plan> {
    const planning = {
      control: () => this.#control?.path,
      previous: this.#plan,
      current: () => this.#plan,
      verify: 'disks',
    } as const;
    const plan = await (this.#options.command
      ? planCommand(source as object, planning)
      : makePlan(source, this.#options, planning));
    for (const warning of plan.warnings) this.#log.warn(warning);
    return plan;
  }

  #listen({ control: { config, access, named } }: Plan): ControlServer {
    const handlers = {
      command: (request: CommandRequest) => this.command(request),
      details: () => ({ nodes: this.status() }),
      warn: (message: string) => this.#log.warn(message),
    };
    const unnamed = (): ControlServer => new ControlServer(ControlServer.privateName(), {}, handlers);
    if (this.#options.command) return unnamed();
    try {
      return new ControlServer(config.path, access, handlers);
    } catch (error) {
      if (named || Object.keys(config).length > 1 || codeOf(error) !== 'SOCKET_IN_USE') throw error;
      const server = unnamed();
      this.#log.info(
        `Another daemon has the default control socket. To control this one, name one of its sockets, or ${server.path}`,
      );
      return server;
    }
  }

  async #reload(source: ConfigurationSource): Promise<Reloaded> {
    const plan = await this.#read(source);
    const old = this.#plan;
    const restore = this.#moveControl(old, plan);
    await this.#graph.update(plan.nodes.map(({ spec }) => spec)).catch((error: unknown) => {
      restore();
      throw error;
    });
    this.#plan = plan;
    this.#source = source;
    const needRestart: string[] = [];
    for (const { id, spec } of plan.nodes) {
      const why = spec.behaviour.outdated && (await spec.behaviour.outdated());
      if (why) this.#log.warn(`${id}: ${why}`);
      if (why) needRestart.push(id);
    }
    return { ...changesBetween(old, plan), ...(needRestart.length > 0 && { needRestart }) };
  }

  /** Moves the control socket to where the new plan has it. Returns a function that moves the socket back. */
  #moveControl(from: Plan | undefined, to: Plan): () => void {
    if (!from || JSON.stringify(from.control) === JSON.stringify(to.control)) return () => undefined;
    const move = (plan: Plan): void => {
      // A listener that was made now would never be closed.
      if (this.#stop.signal.aborted) throw closedError();
      this.#control?.close();
      this.#control = this.#listen(plan);
    };
    try {
      move(to);
    } catch (error) {
      move(from);
      throw error;
    }
    return () => move(from);
  }
}
