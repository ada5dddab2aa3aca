// One topic of an MCAP log as a source, with the pixels, times and numbers that were logged.
import { realpath } from 'node:fs/promises';
import { asError, assertDefined, invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import { formatTime } from '../base/times.js';
import type { FileRequest } from './file-source.js';
import { type Reporter, withoutRepeats } from '../base/reporter.js';
import type { Sink } from '../media/sink.js';
import type { Source, SourceStatus } from '../memory/source.js';
import { arrange, type StreamDescription } from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import type { WritableFrame } from '../media/frame.js';
import { copyPicture, surfaceOf, whole } from '../media/picture-copy.js';
import type { MemoryChoice } from '../memory/allocators.js';
import { ChangingPool } from '../memory/changing-pool.js';
import type { FramePool } from '../memory/frame-pool.js';
import { openLogFiles, unreadable } from './log-files.js';
import { framesOf, type LoggedFrame, type Selection } from './log-frames.js';
import { placeIn, type PlaybackOptions } from './log-options.js';
import { channelsNamed, chooseTopic } from './log-topic.js';
import { MAX_WAIT_MS, type Player, ReplayClock } from './replay-clock.js';

export interface LogRequest extends FileRequest, PlaybackOptions {
  /** Sources of one log play in step if they have the same. */
  graph?: string;
}

async function select(path: string, { topic, from, to }: LogRequest, log: Reporter): Promise<Selection> {
  const files = await openLogFiles(
    path,
    (channels) => channelsNamed(channels, topic).length > 0,
    (text) => log.warn(text),
  );
  const channels = files.flatMap((file) => file.channels);
  const start = files[0]?.span.start ?? 0n;
  const first = from === undefined ? undefined : placeIn(from, start);
  const last = to === undefined ? undefined : placeIn(to, start, first ?? { clock: 'played', at: 0n });
  return { files, topic: chooseTopic(channels, topic), from: first, to: last };
}

/** `damage` is what is wrong with a message, if any was damaged. */
function nothingIn({ files, topic, from, to }: Selection, damage: string | undefined): Error {
  const why = damage === undefined ? '' : ` A message is damaged. ${damage}`;
  if (!(from ?? to)) return new Error(`its topic ${quote(topic)} has no whole picture.${why}`.replace(/\.$/, ''));
  const [start, end] = [files[0]?.span.start, files.at(-1)?.span.end].map((time = 0n) =>
    formatTime(Number(time) / 1e6),
  );
  const seconds = (Number(files.at(-1)?.played.end) / 1e9).toFixed(1);
  return invalid(
    `${quote(topic)} has no picture between --from and --to. The log is from ${start} to ${end}, and plays for ${seconds} s.${why}`,
  );
}

async function fill(frame: WritableFrame, logged: LoggedFrame): Promise<void> {
  const { keyframe, repacked } = logged;
  const { data, layout } = logged.content;
  if (!layout) {
    frame.write(({ planes }) => planes[0]?.set(data));
    frame.set({ size: data.length, keyframe });
    return;
  }
  const format = repacked?.format ?? formatNamed(frame.format);
  const { planes, extents } = arrange(format, frame.width, frame.height, [layout.step]);
  if (layout.bigEndian && format.bits === 16) data.subarray(0, data.length & ~1).swap16();
  if (layout.bigEndian && format.tensor?.type === 'float32') data.subarray(0, data.length & ~3).swap32();
  const from = {
    format,
    area: whole(frame),
    planes: planes.map(({ stride }, at) => ({ bytes: data.subarray(extents[at]?.offset), stride })),
  };
  const copy = repacked?.restore ?? copyPicture;
  await frame.write((pixels) => copy(from, surfaceOf(frame, pixels.planes)));
}

export class LogSource implements Source {
  readonly parsed = true;
  camera: string | undefined;
  readonly #path: string;
  readonly #request: LogRequest;
  readonly #log: Reporter;
  readonly #player: Player;
  readonly #stop = new AbortController();
  readonly #counts = { frames: 0, dropped: 0, copies: 0, restarts: 0 };
  #selection: Selection | undefined;
  readonly #pool: ChangingPool;
  #running: Promise<void> | undefined;
  #closing: Promise<void> | undefined;

  private constructor(path: string, player: Player, request: LogRequest, log: Reporter) {
    this.#path = path;
    this.#player = player;
    this.#request = request;
    this.#log = withoutRepeats(log, 8);
    this.#pool = new ChangingPool(request, (message) => log.warn(message));
  }

  static async open(path: string, request: LogRequest, log: Reporter): Promise<LogSource> {
    const { graph, from, to, speed } = request;
    const real = await realpath(path).catch(() => path);
    const player = ReplayClock.join(JSON.stringify([graph, real, from, to, speed]), speed);
    const source = new LogSource(path, player, request, log);
    try {
      source.#selection = await select(path, request, log);
      const quiet = (): void => undefined;
      let damage: string | undefined;
      const damaged = (reason: string): void => void (damage ??= reason);
      const frames = framesOf(source.#selection, { damaged, cutShort: quiet, info: quiet, warn: quiet });
      const { value: first } = await frames.next();
      await frames.return(undefined);
      if (!first) throw nothingIn(source.#selection, damage);
      source.camera = first.origin.source;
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
    return (this.#closing ??= Promise.resolve(this.#running).then(() => this.#pool.close()));
  }

  async #run(sink: Sink): Promise<void> {
    const { signal } = this.#stop;
    const { loop, unpaced } = this.#request;
    let lost = 0;
    let hasSkipped = false;
    for (let offset = 0n; ; offset = await this.#player.lap(signal)) {
      const events = {
        ...this.#log,
        damaged: (reason: string) => {
          lost++;
          if (this.#counts.dropped++ === 0)
            this.#log.warn(`${quote(this.#path)} has a damaged message. ${reason} All such are left out.`);
        },
        cutShort: (path: string) =>
          offset === 0n && this.#log.warn(`${quote(path)} is cut short. It was played up to its last whole message.`),
      };
      for await (const logged of framesOf(assertDefined(this.#selection), events)) {
        const frame = await (await this.#poolFor(logged)).acquire();
        try {
          await fill(frame, logged);
          const { timestamp, wallClock, source, sourceSequence } = logged.origin;
          frame.set({ timestamp: timestamp + offset, wallClock: wallClock + offset, source, sourceSequence, lost });
          lost = 0;
          const skipped = await this.#player.turn(logged.place.played + offset, !unpaced, signal);
          if (skipped > 0 && !hasSkipped) {
            this.#log.warn(
              `The next picture of ${quote(this.#path)} is ${Math.round(skipped / 1000)} s away, so its clock stepped or ` +
                `its camera paused. Waits of over ${MAX_WAIT_MS / 1000} s are skipped.`,
            );
            hasSkipped = true;
          }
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
