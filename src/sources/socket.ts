// Another Framewire host as a source. Its frames pass through the graph as they are, with no copy.
import { asError, codeOf, FramewireError, assertDefined } from '../base/errors.js';
import type { Reporter, Source, SourceOutput, SourceStatus } from '../capture/source.js';
import { type Client, connect } from '../ipc/client.js';
import { MAX_HOLD } from '../ipc/protocol.js';
import type { StreamDescription } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { QUEUE_LENGTH } from '../media/leaky-queue.js';
import type { MemoryChoice } from '../memory/allocators.js';
import { sourceName } from '../media/format-message.js';
import { DEFAULT_TIMEOUT_MS, type RemoteOptions } from './remote-link.js';

class SocketSource implements Source {
  readonly #device: string;
  readonly #client: Client;
  readonly #lostTimeout: number;
  readonly #log: Reporter;
  readonly #stopping = new AbortController();
  /** A host may name its format only with its first frame. */
  #first: Frame | null;
  #frames = 0;
  #restarts = 0;

  constructor(device: string, client: Client, first: Frame | null, options: RemoteOptions, log: Reporter) {
    [this.#device, this.#client, this.#first, this.#log] = [device, client, first, log];
    this.#lostTimeout = options.lostTimeout ?? Infinity;
  }

  get description(): StreamDescription {
    return assertDefined(this.#client.description);
  }

  get memory(): MemoryChoice {
    return { name: this.description.memory, reason: "it is the host's" };
  }

  start(output: SourceOutput): Promise<void> {
    let hostStopped = false;
    this.#client.on('lost', (reason) => {
      this.#log.warn(`The host has lost its source: ${reason}`);
      output.lost(reason);
    });
    this.#client.on('disconnect', (how, message) => {
      hostStopped = how === 'stopped';
      this.#log.warn(`${message} Waiting for it to come back.`);
      output.lost(message);
    });
    this.#client.on('reconnect', () => {
      hostStopped = false;
      this.#restarts++;
    });
    this.#run(output).catch((error: unknown) => {
      if (this.#stopping.signal.aborted) return;
      output.end(hostStopped && codeOf(error) === 'TIMEOUT' ? undefined : asError(error));
    });
    return Promise.resolve();
  }

  status(): SourceStatus {
    return {
      ...{ device: this.#device, memory: this.memory.name, buffers: 0, bytes: 0, budget: 0, revoked: 0 },
      ...{ frames: this.#frames, dropped: this.#client.skipped, copies: 0, restarts: this.#restarts },
    };
  }

  /** Closing would take back the frames that other nodes are still working on. */
  finish(): void {
    this.#stopping.abort();
  }

  close(): Promise<void> {
    this.finish();
    this.#client.close();
    return Promise.resolve();
  }

  async #run(output: SourceOutput): Promise<void> {
    for (;;) {
      const frame =
        this.#first ?? (await this.#client.next({ timeout: this.#lostTimeout, signal: this.#stopping.signal }));
      this.#first = null;
      if (!frame) return this.#stopping.signal.aborted ? undefined : output.end();
      this.#frames++;
      output.frame(frame);
      frame.release();
    }
  }
}

/** `socket:` alone is the default socket. */
export async function openSocketSource(device: string, options: RemoteOptions, log: Reporter): Promise<Source> {
  const { name = 'source', timeout = DEFAULT_TIMEOUT_MS, signal, complete } = options;
  // For a recording, no more than may wait for an encoder, so that what a slow one misses is left with the host.
  // Otherwise enough that a slow node's queue cannot keep frames from the other nodes.
  const hold = complete ? QUEUE_LENGTH.raw : MAX_HOLD;
  const path = device.slice('socket:'.length) || undefined;
  const client = await connect(path, { name: sourceName(name), mode: 'queue', hold, timeout, signal });
  try {
    const first = client.description ? null : await client.next({ timeout });
    if (!client.description)
      throw new FramewireError('SOURCE_LOST', 'The stream ended before it gave a picture. Try again while it runs.');
    return new SocketSource(device, client, first, options, log);
  } catch (error) {
    client.close();
    throw error;
  }
}
