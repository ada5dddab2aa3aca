// Another Framewire host as a source. Its frames go through the graph in that host's own memory.
import { asError, assertDefined, codeOf, FramewireError } from '../base/errors.js';
import type { Reporter } from '../base/reporter.js';
import type { Source, SourceOutput, SourceStatus } from '../memory/source.js';
import { type Client, connect } from '../ipc/client.js';
import { RemoteFrame } from '../ipc/host-connection.js';
import { MAX_HOLD } from '../ipc/protocol.js';
import { pictureOf, sameDescription, type StreamDescription } from '../media/description.js';
import { sourceName } from '../media/format-message.js';
import type { Frame } from '../media/frame.js';
import { KeyframeGate } from '../media/keyframe-gate.js';
import { copyFrame } from '../media/picture-copy.js';
import { isResults } from '../media/results.js';
import type { MemoryChoice } from '../memory/allocators.js';
import { ChangingPool } from '../memory/changing-pool.js';
import { LocalFrame } from '../memory/local-frame.js';
import { BorrowedFrames } from './borrowed-frames.js';
import { DEFAULT_TIMEOUT_MS, type RemoteOptions } from './remote.js';
import { StallTimer } from './stall-timer.js';

const frameTimeoutOf = ({ lostTimeout = Infinity, stallTimeout = Infinity }: RemoteOptions): number =>
  Math.min(lostTimeout, stallTimeout);

class SocketSource implements Source {
  readonly #borrowed = new BorrowedFrames();
  /** For frames that are to be shared on, and that the host has not pinned. */
  readonly #copies: ChangingPool;
  readonly #counts = { frames: 0, dropped: 0, copies: 0, restarts: 0 };
  readonly #gate = new KeyframeGate(false);
  /** Clients of hosts that have finished. Closing one would take back the frames that nodes still work on. */
  readonly #earlier: Client[] = [];
  readonly #closed = new AbortController();
  readonly #stallTimer = new StallTimer((reason) => this.#lose(reason, `${reason} The host may be frozen.`));
  #output: SourceOutput | undefined;
  #description: StreamDescription | undefined;
  /** The host's description that `#description` was made from. */
  #stated: StreamDescription | undefined;
  #lost = 0;
  #hostStopped = false;
  /** The passing on of the latest frame, which may have to be copied. */
  #passing: Promise<void> | undefined;

  /** A host may name its format only with its `first` frame. */
  constructor(
    private readonly device: string,
    private client: Client,
    private first: Frame | null,
    private readonly options: RemoteOptions,
    private readonly log: Reporter,
  ) {
    this.#copies = new ChangingPool(options, log.warn);
  }

  get description(): StreamDescription {
    return this.#ownDescription(assertDefined(this.client.description ?? this.#description));
  }

  get memory(): MemoryChoice {
    return { name: this.description.memory, reason: "it is the host's" };
  }

  start(output: SourceOutput): Promise<void> {
    this.#output = output;
    this.#read().catch((error: unknown) => {
      // Waiting for a host that was stopped ends well.
      const overdue = this.#hostStopped && codeOf(error) === 'TIMEOUT' && this.options.stallTimeout === undefined;
      this.#output?.end(overdue ? undefined : asError(error));
    });
    return Promise.resolve();
  }

  status(): SourceStatus {
    const pool = this.#copies.exists ? this.#copies.current.status() : { buffers: 0, bytes: 0, budget: 0, revoked: 0 };
    const revoked = pool.revoked + (this.#closed.signal.aborted ? 0 : this.#borrowed.revoked);
    const dropped = this.#counts.dropped + this.client.skipped;
    return { device: this.device, memory: this.memory.name, ...pool, ...this.#counts, dropped, revoked };
  }

  /** The connection stays until this host's own consumers have given back what they hold of the other's. */
  async close(): Promise<void> {
    if (this.#closed.signal.aborted) return;
    this.#closed.abort();
    this.#output = undefined;
    this.#stallTimer.clear();
    this.#copies.close();
    this.client.decline();
    await this.#passing?.catch(() => undefined);
    this.#borrowed.close(() => [...this.#earlier, this.client].forEach((client) => client.close()));
  }

  /** Whether the host waits for its consumers is no part of the format here: the graph knows it of the whole run. */
  #ownDescription(stated: StreamDescription): StreamDescription {
    if (stated !== this.#stated) {
      const description = { ...stated };
      delete description.unpaced;
      if (!sameDescription(this.#description, description)) this.#description = description;
      this.#stated = stated;
    }
    if (stated.unpaced) this.#output?.markUnpaced?.();
    return assertDefined(this.#description);
  }

  #watch(client: Client): void {
    client.on('lost', (reason) => this.#lose(reason, `The host has lost its source: ${reason}`));
    client.on('back', () => this.log.info('The source is back.'));
    client.on('disconnect', (how, message) => {
      this.#hostStopped = how === 'stopped';
      this.#lose(message, `${message} Waiting for it to come back.`);
    });
    client.on('reconnect', () => this.#found());
  }

  #lose(reason: string, warning: string): void {
    this.#stallTimer.clear();
    if (this.#output) this.log.warn(warning);
    this.#output?.lost(reason);
  }

  #found(): void {
    this.#hostStopped = false;
    this.#counts.restarts++;
    this.log.info('The host is back.');
  }

  async #read(): Promise<void> {
    const { signal } = this.#closed;
    const wait = { timeout: frameTimeoutOf(this.options) };
    this.#ownDescription(assertDefined(this.client.description));
    for (;;) {
      this.#watch(this.client);
      for (;;) {
        await this.#output?.ready?.();
        const frame = this.first ?? (await this.client.next(wait));
        this.first = null;
        if (signal.aborted) return frame?.release();
        if (!frame) break;
        this.#expectNextFrame(frame.description);
        if (frame instanceof RemoteFrame) await (this.#passing = this.#pass(frame));
      }
      this.#stallTimer.clear();
      // A replay is over when it is over. Any other publisher may be started again.
      if (!this.options.lasting || this.client.description?.unpaced) return this.#output?.end();
      this.#lose('The host has ended its stream.', 'The host has ended its stream. Waiting for it to start again.');
      this.#earlier.splice(0, Infinity, ...this.#earlier.filter((client) => client.holding > 0), this.client);
      const next = await connectTo(this.device, { ...this.options, ...wait, signal });
      if (signal.aborted) return next.close();
      this.#counts.dropped += this.client.skipped;
      this.client = next;
      this.#found();
    }
  }

  /** Results come only as fast as their detector makes them, and an unpaced run as fast as its slowest reader. */
  #expectNextFrame(description: StreamDescription): void {
    const isSteady = description.rate !== undefined && !description.unpaced && !isResults(description);
    if (this.options.lasting && isSteady) this.#stallTimer.expectFrame(description.rate);
    else this.#stallTimer.clear();
  }

  async #pass(remote: RemoteFrame): Promise<void> {
    const description = this.#ownDescription(remote.description);
    using borrowed = this.#borrowed.borrow(remote, description);
    this.#lost += remote.lost;
    try {
      // Other processes could not hear it if the host took the frame back.
      using copy = !remote.info.pinned && this.options.isSharedOn?.() ? await this.#copy(borrowed) : undefined;
      if (this.#gate.admits(remote.keyframe)) {
        using frame = LocalFrame.pin(copy ?? borrowed).withFacts({ lost: this.#lost });
        this.#lost = 0;
        this.#counts.frames++;
        return this.#output?.frame(frame);
      }
    } catch (error) {
      if (codeOf(error) !== 'FRAME_REVOKED') throw error;
      this.#gate.gap();
    }
    this.#lost++;
    this.#counts.dropped++;
  }

  async #copy(frame: Frame): Promise<Frame> {
    const size = frame.description.compressed ? frame.planes[0]?.size : undefined;
    using copy = await this.#copies.acquire(pictureOf(frame.description), size);
    await copyFrame(frame, copy);
    this.#counts.copies++;
    return LocalFrame.pin(copy).withFacts({ sequence: frame.sequence });
  }
}

/** `socket:` alone is the default socket. */
async function connectTo(device: string, options: RemoteOptions): Promise<Client> {
  const {
    name = 'source',
    timeout = DEFAULT_TIMEOUT_MS,
    mode = 'queue',
    hold = MAX_HOLD,
    queue,
    tiled,
    signal,
  } = options;
  const path = device.slice('socket:'.length) || undefined;
  // The signal abandons connecting alone: later it would take frames back from under this host's consumers.
  const connecting = new AbortController();
  const abort = (): void => connecting.abort(signal?.reason);
  signal?.throwIfAborted();
  signal?.addEventListener('abort', abort);
  // The usual hold limit is high enough that one slow node's queue cannot keep frames from the other nodes.
  const policy = {
    mode: mode === 'auto' ? undefined : mode,
    hold,
    queue,
    modifiers: tiled ? ('any' as const) : undefined,
  };
  return connect(path, { ...policy, name: sourceName(name), timeout, relays: true, signal: connecting.signal }).finally(
    () => signal?.removeEventListener('abort', abort),
  );
}

export async function openSocketSource(device: string, options: RemoteOptions, log: Reporter): Promise<Source> {
  const { signal, lasting } = options;
  // A daemon tries again, and so says meanwhile why it has no format.
  const timeout = lasting ? (options.timeout ?? DEFAULT_TIMEOUT_MS) : frameTimeoutOf(options);
  const client = await connectTo(device, options);
  try {
    const first = client.description ? null : await client.next({ timeout, signal });
    if (!client.description)
      throw new FramewireError('SOURCE_LOST', 'The stream ended before it gave a picture. Try again while it runs.');
    return new SocketSource(device, client, first, options, log);
  } catch (error) {
    client.close();
    throw error;
  }
}
