// A record node's routine recording, which can be started, stopped, and moved to other files without losing a frame.
import { asError } from '../../base/errors.js';
import { Serial } from '../../base/serial.js';
import type { Packet } from '../../codec/packet.js';
import type { StreamDescription } from '../../media/description.js';
import type { Store } from '../../record/store/store.js';
import { checkDestination, namesOf } from '../../record/write/options.js';
import { Recorder } from '../../record/write/recorder.js';
import {
  addStatus,
  NOTHING_WRITTEN,
  type WriterEvents,
  type WriterOptions,
  type WriterStatus,
} from '../../record/write/writer.js';

export class Recording {
  readonly #store: Store;
  readonly #events: WriterEvents;
  readonly #serial = new Serial();
  #recorder: Recorder | undefined;
  /** Takes over at the next keyframe. */
  #next: Recorder | undefined;
  readonly #closing = new Map<Recorder, Promise<void>>();
  /** The totals of the recorders that have been closed, with the last recorder's path. */
  #past = NOTHING_WRITTEN;
  #ended: Recorder | undefined;

  constructor(store: Store, events: WriterEvents) {
    this.#store = store;
    this.#events = events;
  }

  get on(): boolean {
    return this.#recorder !== undefined;
  }

  start(options: () => WriterOptions): Promise<void> {
    return this.#serial.run(async () => {
      if (this.#recorder) return;
      this.#recorder = await this.#open(options());
      this.#events.wantKeyframe();
    });
  }

  /** Resolves to what was written since the start, or to undefined if it was off. */
  stop(): Promise<WriterStatus | undefined> {
    return this.#serial.run(async () => {
      const recorder = this.#recorder;
      const next = this.#next;
      this.#recorder = this.#next = undefined;
      for (const each of [recorder, next]) if (each) this.#retire(each);
      await Promise.all(this.#closing.values());
      return recorder?.status();
    });
  }

  follow(options: WriterOptions): Promise<void> {
    return this.#serial.run(async () => {
      const latest = this.#next ?? this.#recorder;
      if (!latest) return this.#store.moveTo(namesOf(options));
      if (namesOf(latest.options).identity === namesOf(options).identity) return void (latest.options = options);
      const next = await this.#open(options);
      if (this.#next) this.#retire(this.#next);
      this.#next = next;
      this.#events.wantKeyframe();
    });
  }

  write(packet: Packet, description: StreamDescription): void {
    if (this.#next && this.#recorder && packet.keyframe) {
      this.#retire(this.#recorder);
      this.#recorder = this.#next;
      this.#next = undefined;
    }
    this.#recorder?.write(packet, description);
  }

  skip(why: string): void {
    this.#recorder?.skip(why);
  }

  /** With nobody there to see a failure, recording goes on as soon as the disk allows. */
  async ready(): Promise<void> {
    const recorder = this.#recorder;
    await recorder?.ready().catch((error: unknown) => {
      if (!recorder.options.unattended) throw error;
    });
  }

  async firstFile(timeout: number): Promise<string | undefined> {
    return this.#recorder?.firstFile(timeout);
  }

  status(): WriterStatus {
    const open = [...this.#closing.keys(), this.#recorder];
    return open.reduce((total, recorder) => addStatus(total, recorder?.status()), this.#past);
  }

  trouble(): string | undefined {
    return this.#recorder?.trouble() ?? this.#ended?.trouble();
  }

  async #open(options: WriterOptions): Promise<Recorder> {
    await checkDestination(options);
    this.#store.moveTo(namesOf(options));
    return new Recorder(options, this.#events, this.#store);
  }

  #retire(recorder: Recorder): void {
    const closed = recorder
      .close()
      .catch((error: unknown) => {
        if (!recorder.options.unattended) throw error;
        this.#events.warn(asError(error).message);
      })
      .finally(() => {
        this.#closing.delete(recorder);
        this.#past = addStatus(this.#past, recorder.status());
      });
    // `stop` passes a failure on, if it is waiting.
    closed.catch(() => undefined);
    this.#closing.set(recorder, closed);
    this.#ended = recorder;
  }
}
