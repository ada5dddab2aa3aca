// One topic of an MCAP log as a source, with the pixels, times and numbers that were logged.
import { type FileHandle, open, realpath } from 'node:fs/promises';
import { asError, assertDefined, causeOf, FramewireError } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { FileRequest } from './file-source.js';
import type { Reporter } from '../base/reporter.js';
import type { Sink } from '../media/sink.js';
import type { Source, SourceStatus } from '../memory/source.js';
import { arrange, type StreamDescription, sum } from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import type { WritableFrame } from '../media/frame.js';
import { copyPicture, surfaceOf, whole } from '../media/picture-copy.js';
import type { MemoryChoice } from '../memory/allocators.js';
import { ChangingPool } from '../memory/changing-pool.js';
import type { FramePool } from '../memory/frame-pool.js';
import { chooseTopic, framesOf, type LoggedFrame } from './log-frames.js';
import { type Player, ReplayClock } from './replay-clock.js';

export interface LogRequest extends FileRequest {
  /** Which of a log's topics to play. It may be left out if only one has pictures. */
  topic?: string;
  /** Sources of one log play in step if they have the same. */
  graph?: string;
}

function unreadable(path: string, cause: unknown): FramewireError {
  return cause instanceof FramewireError
    ? cause
    : new FramewireError('FILE_INVALID', `Cannot play ${quote(path)}: ${causeOf(cause)}. Check the file.`, { cause });
}

/** False if the message has less data than its picture needs. */
async function fill(frame: WritableFrame, { content: { data, layout }, keyframe }: LoggedFrame): Promise<boolean> {
  if (!layout) {
    frame.write(({ planes }) => planes[0]?.set(data));
    frame.set({ size: data.length, keyframe });
    return true;
  }
  const format = formatNamed(frame.format);
  const { planes, extents, sizes } = arrange(format, frame.width, frame.height, [layout.step]);
  if (data.length < sum(sizes)) return false;
  if (layout.bigEndian && format.bits === 16) data.subarray(0, data.length & ~1).swap16();
  const from = {
    format,
    area: whole(frame),
    planes: planes.map(({ stride }, at) => ({ bytes: data.subarray(extents[at]?.offset), stride })),
  };
  await frame.write((pixels) => copyPicture(from, surfaceOf(frame, pixels.planes)));
  return true;
}

export class LogSource implements Source {
  readonly parsed = true;
  readonly #path: string;
  readonly #file: FileHandle;
  readonly #request: LogRequest;
  readonly #log: Reporter;
  readonly #player: Player;
  readonly #stop = new AbortController();
  readonly #counts = { frames: 0, dropped: 0, copies: 0, restarts: 0 };
  #topic: Awaited<ReturnType<typeof chooseTopic>> | undefined;
  readonly #pool: ChangingPool;
  #running: Promise<void> | undefined;
  #closing: Promise<void> | undefined;

  private constructor(path: string, file: FileHandle, player: Player, request: LogRequest, log: Reporter) {
    this.#path = path;
    this.#file = file;
    this.#player = player;
    this.#request = request;
    this.#log = log;
    this.#pool = new ChangingPool(request, (message) => log.warn(message));
  }

  static async open(path: string, request: LogRequest, log: Reporter): Promise<LogSource> {
    const [real, file] = await realpath(path)
      .then(async (found) => [found, await open(found)] as const)
      .catch((error: unknown) => Promise.reject(unreadable(path, error)));
    const source = new LogSource(path, file, ReplayClock.join(`${request.graph} ${real}`), request, log);
    try {
      source.#topic = await chooseTopic(file, request.topic);
      const { value: first } = await framesOf(file, source.#topic, {
        damaged: () => undefined,
        cutShort: () => undefined,
      }).next();
      if (!first) throw new Error(`its topic ${quote(source.#topic.topic)} has no whole picture`);
      await source.#poolFor(first);
      return source;
    } catch (error) {
      await source.close();
      throw unreadable(path, error);
    }
  }

  get description(): StreamDescription {
    return this.#pool.current.description;
  }

  get memory(): MemoryChoice {
    return this.#pool.current.memory;
  }

  start(sink: Sink): Promise<void> {
    const end = (error?: unknown): void => {
      this.#player.leave();
      if (!this.#stop.signal.aborted)
        sink.end(error === undefined ? undefined : unreadable(this.#path, asError(error)));
    };
    this.#running = this.#run(sink).then(end, end);
    return Promise.resolve();
  }

  status(): SourceStatus {
    const pool = this.#pool.current;
    return { device: this.#path, memory: pool.memory.name, ...this.#counts, ...pool.status() };
  }

  close(): Promise<void> {
    this.#stop.abort();
    this.#player.leave();
    this.#pool.close();
    return (this.#closing ??= Promise.resolve(this.#running).then(() => (this.#pool.close(), this.#file.close())));
  }

  async #run(sink: Sink): Promise<void> {
    const { signal } = this.#stop;
    const { loop, unpaced } = this.#request;
    for (let offset = 0n; ; offset = await this.#player.lap(signal)) {
      const events = {
        damaged: () =>
          this.#counts.dropped++ === 0 &&
          this.#log.warn(`${quote(this.#path)} has damaged messages. They are left out.`),
        cutShort: () =>
          offset === 0n &&
          this.#log.warn(`${quote(this.#path)} is cut short. It was played up to its last whole message.`),
      };
      for await (const logged of framesOf(this.#file, assertDefined(this.#topic), events)) {
        const frame = await (await this.#poolFor(logged)).acquire();
        try {
          if (!(await fill(frame, logged))) {
            events.damaged();
            continue;
          }
          const { timestamp, wallClock, source, sourceSequence } = logged.origin;
          frame.set({ timestamp: timestamp + offset, wallClock: wallClock + offset, source, sourceSequence });
          await this.#player.turn(logged.time + offset, !unpaced, signal);
          // Reading may not have let the event loop turn.
          if (unpaced) await Promise.all([sink.ready?.(), new Promise(setImmediate)]);
          signal.throwIfAborted();
          this.#counts.frames++;
          sink.frame(frame);
        } finally {
          frame.release();
        }
      }
      if (!loop) return;
    }
  }

  #poolFor({ picture, content }: LoggedFrame): Promise<FramePool> {
    return this.#pool.for(picture, content.layout ? 0 : content.data.length);
  }
}
