// Puts a node's JSON documents into frames, and counts the events in them.
import { invalid } from '../base/errors.js';
import type { Sink } from '../media/sink.js';
import type { StreamDescription } from '../media/description.js';
import type { FrameOrigin } from '../media/frame.js';
import { describeResults, MAX_RESULT_BYTES, type ResultEvent } from '../media/results.js';
import { PacketOutput } from './packet-output.js';

/** Each name is a series in the metrics. Further ones are counted together. */
const MAX_NAMES = 256;

type Origin = Pick<FrameOrigin, 'timestamp' | 'sourceSequence'> & Partial<FrameOrigin>;

export class ResultsOutput {
  description: StreamDescription;
  readonly #packets: PacketOutput;
  #pictures: StreamDescription | undefined;
  readonly #events = new Map<string, number>();

  /** `pictures` are what the results are about, if anything. `inCameraView` says that places are in the camera's own picture. */
  constructor(
    output: Pick<Sink, 'frame' | 'end'>,
    pictures: StreamDescription | undefined,
    private readonly inCameraView = false,
  ) {
    this.#packets = new PacketOutput(output);
    this.#pictures = pictures;
    this.description = describeResults(pictures, inCameraView);
  }

  /** How many have started, by name. A list, as a name must not be treated as a key. */
  get events(): { name: string; count: number }[] {
    return [...this.#events].map(([name, count]) => ({ name, count }));
  }

  count(events: readonly ResultEvent[] = []): void {
    for (const { name } of events.filter(({ type }) => type === 'start')) {
      const key = this.#events.has(name) || this.#events.size < MAX_NAMES ? name : 'other';
      this.#events.set(key, (this.#events.get(key) ?? 0) + 1);
    }
  }

  put(document: unknown, origin: Origin, pictures?: StreamDescription): void {
    const text: string | undefined = JSON.stringify(document, (_, value: unknown) =>
      typeof value === 'bigint' ? String(value) : value,
    );
    this.putText(text ?? '', origin, pictures);
  }

  /** With `pictures`, it follows a change of their size or their view. */
  putText(text: string, { source, wallClock, timestamp, sourceSequence }: Origin, pictures?: StreamDescription): void {
    const data = Buffer.from(text);
    if (data.length === 0 || data.length > MAX_RESULT_BYTES) {
      throw invalid(`Results must be JSON of at most ${MAX_RESULT_BYTES} bytes, and these have ${data.length}.`);
    }
    if (pictures && pictures !== this.#pictures)
      this.description = describeResults((this.#pictures = pictures), this.inCameraView);
    this.#packets.put({ data, keyframe: true, source, wallClock, timestamp, sourceSequence }, this.description);
  }

  /** Resolves when every document so far has been passed on. */
  idle(): Promise<void> {
    return this.#packets.idle();
  }

  close(): Promise<void> {
    return this.#packets.close();
  }
}
