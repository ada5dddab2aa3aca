// A configured graph with its control socket. This is the `Graph` that programs get.
import { asError, codeOf, FramewireError } from '../base/errors.js';
import { Serial } from '../base/serial.js';
import { plural } from '../base/text.js';
import type { Reporter } from '../capture/source.js';
import { type CommandRequest, ControlServer } from '../ipc/control.js';
import { makePlan, type Plan, type PlanOptions } from './config/plan.js';
import { Graph } from './graph.js';
import type { NodeStatus } from './node.js';

/** When it is stopped, the frames in the encoders have this long to reach their files. */
const DRAIN_MS = 800;

export interface GraphOptions extends PlanOptions {
  /** Where it tells what it does. The default is nowhere. */
  log?: Reporter;
}

export interface Reloaded {
  added: string[];
  changed: string[];
  removed: string[];
}

const SILENT: Reporter = { info: () => undefined, warn: () => undefined };

export class Daemon implements AsyncDisposable {
  /** @internal Hears of the start and the end of each reload. */
  onReload: (busy: boolean) => void = () => undefined;
  readonly #options: GraphOptions;
  readonly #log: Reporter;
  readonly #serial = new Serial();
  readonly #stop = new AbortController();
  #source: string | object;
  #plan: Plan | undefined;
  #graph: Graph | undefined;
  #control: ControlServer | undefined;
  #running: Promise<void> | undefined;

  private constructor(source: string | object, options: GraphOptions) {
    [this.#source, this.#options, this.#log] = [source, options, options.log ?? SILENT];
  }

  /** Opens every node that can be opened now. `config` is a file, a profile's name, or the configuration itself. */
  static async open(config: string | object, options: GraphOptions = {}): Promise<Daemon> {
    const daemon = new Daemon(config, options);
    const plan = await daemon.#read(config);
    // First, so that a second start of one configuration is refused before it disturbs a camera.
    daemon.#control = daemon.#listen(plan);
    try {
      daemon.#graph = await Graph.open(
        plan.nodes.map(({ spec }) => spec),
        daemon.#log,
        { supervised: true },
      );
    } catch (error) {
      daemon.#control.close();
      throw error;
    }
    daemon.#plan = plan;
    return daemon;
  }

  /** Starts the sources. Resolves when they have all ended, `signal` aborts or `close` is called, with all closed. */
  run({ signal }: { signal?: AbortSignal } = {}): Promise<void> {
    const stop = AbortSignal.any([this.#stop.signal, ...(signal ? [signal] : [])]);
    return (this.#running ??= this.#opened()
      .run(stop, DRAIN_MS)
      .finally(() => this.#control?.close()));
  }

  status(): NodeStatus[] {
    return this.#graph?.status() ?? [];
  }

  /** Takes what `framewire ctl` sends, `reload` included. */
  async command(request: CommandRequest): Promise<object> {
    return request.command === 'reload' && request.node === undefined ? this.reload() : this.#opened().command(request);
  }

  /** Reads the configuration again, or takes another. Only the nodes that differ are touched, and none if it is bad. */
  reload(config?: string | object): Promise<Reloaded> {
    return this.#serial.run(async () => {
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

  #opened(): Graph {
    if (!this.#graph) throw new FramewireError('SOURCE_LOST', 'The graph is still opening. Try again in a moment.');
    return this.#graph;
  }

  async #read(source: string | object): Promise<Plan> {
    const plan = await makePlan(source, this.#options, () => this.#control?.path);
    for (const warning of plan.warnings) this.#log.warn(warning);
    return plan;
  }

  #listen({ control: { config, access, named } }: Plan): ControlServer {
    const handlers = {
      command: (request: CommandRequest) => this.command(request),
      details: () => ({ nodes: this.status() }),
      warn: (message: string) => this.#log.warn(message),
    };
    try {
      return new ControlServer(config.path, access, handlers);
    } catch (error) {
      if (named || Object.keys(config).length > 1 || codeOf(error) !== 'SOCKET_IN_USE') throw error;
      const server = new ControlServer(ControlServer.privateName(), {}, handlers);
      this.#log.info(
        `Another daemon has the default control socket. To control this one, name one of its sockets, or ${server.path}`,
      );
      return server;
    }
  }

  async #reload(source: string | object): Promise<Reloaded> {
    const [graph, plan, old] = [this.#opened(), await this.#read(source), this.#plan];
    const restore = this.#moveControl(old, plan);
    await graph.update(plan.nodes.map(({ spec }) => spec)).catch((error: unknown) => {
      restore();
      throw error;
    });
    [this.#plan, this.#source] = [plan, source];
    const keysOf = (of: Plan | undefined): Map<string, unknown> =>
      new Map(of?.nodes.map(({ id, spec }) => [id, spec.key]));
    const [before, after] = [keysOf(old), keysOf(plan)];
    return {
      added: [...after.keys()].filter((id) => !before.has(id)),
      changed: [...after.keys()].filter((id) => before.has(id) && before.get(id) !== after.get(id)),
      removed: [...before.keys()].filter((id) => !after.has(id)),
    };
  }

  /** Returns the function that moves it back. */
  #moveControl(from: Plan | undefined, to: Plan): () => void {
    if (!from || JSON.stringify(from.control) === JSON.stringify(to.control)) return () => undefined;
    const move = (plan: Plan): void => {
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
