// The daemon's record node: a recording that can be started and stopped, and event clips.
import { dirname, extname, join } from 'node:path';
import { checkInteger } from '../base/check.js';
import { asError, FramewireError, invalid } from '../base/errors.js';
import { Serial } from '../base/serial.js';
import type { Sink } from '../capture/source.js';
import { codecOf, packetOf } from '../codec/packet.js';
import { type ClipOptions, Clips } from '../record/clips.js';
import { kindOfRecording, Recorder, type RecorderEvents, type RecorderOptions } from '../record/recorder.js';
import type { GraphNode, NodeContext } from './node.js';

export const MAX_CLIP_MS = 3_600_000;
const DEFAULT_CLIP = { before: 5000, after: 5000 };
/** How long a command to start waits to be able to name the file. */
const FIRST_FILE_MS = 5000;

export interface RecordingOptions extends Pick<RecorderOptions, 'path' | 'segment' | 'keep'> {
  /** Whether it records now. The commands change it, so that a restart of the node keeps their word. */
  on: boolean;
  /** With this, the seconds before a trigger are kept even while it does not record. */
  clips?: Partial<ClipOptions>;
}

export function clipPathFor({ path, clips }: RecordingOptions): string {
  return clips?.path ?? join(dirname(path), `event-%Y%m%d-%H%M%S${extname(path)}`);
}

class RecordingNode implements GraphNode {
  readonly #options: RecordingOptions;
  readonly #context: NodeContext;
  readonly #events: RecorderEvents;
  readonly #clips: Clips;
  readonly #serial = new Serial();
  #recorder: Recorder | undefined;
  /** Of the recordings that have ended. */
  readonly #past = { path: undefined as string | undefined, files: 0, bytes: 0, lost: 0 };

  constructor(options: RecordingOptions, context: NodeContext) {
    const { log, requestKeyframe } = context;
    [this.#options, this.#context] = [options, context];
    this.#events = { info: (text) => log.info(text), warn: (text) => log.warn(text), wantKeyframe: requestKeyframe };
    const { before = DEFAULT_CLIP.before, after = DEFAULT_CLIP.after, keep } = options.clips ?? {};
    this.#clips = new Clips({ path: clipPathFor(options), before, after, keep }, this.#events);
  }

  readonly sink: Sink = {
    format: () => undefined,
    lost: () => this.#clips.forget(),
    frame: (frame) => {
      const packet = this.#wanted() ? packetOf(frame) : undefined;
      if (!packet) return;
      this.#recorder?.write(packet, frame.description);
      this.#clips.write(packet, frame.description);
    },
    end: () => void this.close().then(() => this.#context.output.end()),
  };

  readonly commands: GraphNode['commands'] = {
    record: async ({ on }) => {
      if (typeof on !== 'boolean') throw invalid('"on" must be true or false.');
      await this.turn(on);
      this.#options.on = on;
      return { recording: on, file: on ? await this.#recorder?.firstFile(FIRST_FILE_MS) : this.#past.path };
    },
    clip: async ({ after }) => {
      const length = after === undefined ? undefined : checkInteger('"after" in milliseconds', after, 0, MAX_CLIP_MS);
      return { file: await this.#clips.trigger(length, this.#recount) };
    },
  };

  turn(on: boolean): Promise<void> {
    return this.#serial.run(async () => {
      const recorder = this.#recorder;
      if (on && !recorder && !this.#context.signal.aborted) {
        this.#recorder = await Recorder.open({ ...this.#options, unattended: true }, this.#events);
        this.#context.requestKeyframe();
      } else if (!on && recorder) {
        this.#recorder = undefined;
        await recorder.close().catch((error: unknown) => this.#events.warn(asError(error).message));
        Object.assign(this.#past, this.#totals(recorder));
      }
      this.#recount();
    });
  }

  status(): object {
    const recorder = this.#recorder;
    return { recording: recorder !== undefined, ...this.#totals(recorder), clips: this.#clips.count };
  }

  async close(): Promise<void> {
    await Promise.all([this.turn(false), this.#clips.finish()]);
  }

  #totals(recorder: Recorder | undefined): { path: string | undefined; files: number; bytes: number; lost: number } {
    const past = this.#past;
    const { path = past.path, files = 0, bytes = 0, lost = 0 } = recorder?.status() ?? {};
    return { path, files: past.files + files, bytes: past.bytes + bytes, lost: past.lost + lost };
  }

  #wanted(): boolean {
    return this.#recorder !== undefined || this.#options.clips !== undefined || this.#clips.recording;
  }

  readonly #recount = (): void => {
    if (!this.#wanted()) this.#clips.forget();
    this.#context.demand(this.#wanted());
  };
}

export async function openRecording(options: RecordingOptions, context: NodeContext): Promise<GraphNode> {
  const codec = codecOf(context.input?.format ?? '');
  for (const kind of [options.path, clipPathFor(options)].map(kindOfRecording)) {
    if (kind === 'mp4' ? codec === 'h264' || codec === 'h265' : codec === kind) continue;
    const needed = kind === 'mp4' ? 'h264 or h265' : kind;
    throw new FramewireError('FORMAT_UNSUPPORTED', `A .${kind} file needs ${needed}. Put an encode node before it.`);
  }
  const node = new RecordingNode(options, context);
  await node.turn(options.on);
  return node;
}
