// Event clips: the seconds before a trigger, which are kept in memory, and those after it.
import { asError, FramewireError } from '../base/errors.js';
import type { Packet } from '../codec/packet.js';
import { sameDescription, type StreamDescription } from '../media/description.js';
import { Serial } from '../base/serial.js';
import { Recorder, type RecorderEvents, type RecorderOptions } from './recorder.js';

/** The most that is kept from before a trigger. It is below what may wait for the disk. */
const MAX_HISTORY_BYTES = 24 * 2 ** 20;
/** Triggers that keep coming prolong a clip. Its next file starts after this long. */
const LONGEST_FILE_MS = 600_000;

export interface ClipOptions extends Pick<RecorderOptions, 'path' | 'keep'> {
  /** Milliseconds before the trigger, rounded up to a keyframe. */
  before: number;
  /** Milliseconds after it. */
  after: number;
}

interface Group {
  readonly description: StreamDescription;
  /** The first is a keyframe. */
  readonly packets: Packet[];
  readonly start: bigint;
  bytes: number;
}

interface Clip {
  readonly recorder: Recorder;
  until: number;
  timer?: NodeJS.Timeout;
}

export class Clips {
  count = 0;
  options: ClipOptions;
  readonly #events: RecorderEvents;
  readonly #serial = new Serial();
  #history: Group[] = [];
  #warned = false;
  #clip: Clip | undefined;

  constructor(options: ClipOptions, events: RecorderEvents) {
    this.options = options;
    this.#events = events;
  }

  get recording(): boolean {
    return this.#clip !== undefined;
  }

  write(packet: Packet, description: StreamDescription): void {
    this.#clip?.recorder.write(packet, description);
    const history = this.#history;
    if (packet.keyframe) history.push({ description, packets: [], start: packet.timestamp, bytes: 0 });
    const group = history.at(-1);
    if (!group || !sameDescription(group.description, description)) return this.forget();
    group.packets.push(packet);
    group.bytes += packet.data.length;

    const from = packet.timestamp - BigInt(this.options.before) * 1_000_000n;
    while (history[1] && history[1].start <= from) history.shift();
    if (history.reduce((total, { bytes }) => total + bytes, 0) <= MAX_HISTORY_BYTES) return;
    history.shift();
    if (!this.#warned) this.#events.warn('At this bitrate, 24 MiB holds less than "before" asks. Clips start later.');
    this.#warned = true;
  }

  /** Frames have stopped, so what is kept will not be what came just before a trigger. */
  forget(): void {
    this.#history = [];
  }

  /** Starts a clip, or prolongs the one that is being written. Resolves to its file, once that has a picture. */
  async trigger(after = this.options.after, onChange: () => void): Promise<string> {
    const recorder = await this.#serial.run(async () => {
      const clip = this.#clip ?? (await this.#begin());
      clip.until = Math.max(clip.until, performance.now() + after);
      clearTimeout(clip.timer);
      clip.timer = setTimeout(() => void this.finish().then(onChange), clip.until - performance.now());
      onChange();
      return clip.recorder;
    });
    const file = await recorder.firstFile();
    if (file !== undefined) return file;
    throw new FramewireError('SOURCE_LOST', 'No picture came, so there is no clip. Check the source in the status.');
  }

  /** Ends the clip that is being written. */
  finish(): Promise<void> {
    return this.#serial.run(async () => {
      const clip = this.#clip;
      this.#clip = undefined;
      clearTimeout(clip?.timer);
      await clip?.recorder.close().catch((error: unknown) => this.#events.warn(asError(error).message));
    });
  }

  async #begin(): Promise<Clip> {
    const { path, keep } = this.options;
    const recorder = await Recorder.open({ path, keep, segment: LONGEST_FILE_MS, unattended: true }, this.#events);
    this.count++;
    for (const { packets, description } of this.#history)
      for (const packet of packets) recorder.write(packet, description);
    if (this.#history.length === 0) this.#events.wantKeyframe();
    // In the same step as the history, so that no packet falls between the two.
    return (this.#clip = { recorder, until: 0 });
  }
}
