// An open record node: a recording that can be started and stopped, and event clips.
import { extname } from 'node:path';
import { checkInteger } from '../../base/check.js';
import { asError, FramewireError, invalid } from '../../base/errors.js';
import { Serial } from '../../base/serial.js';
import { codecOf, packetOf } from '../../codec/packet.js';
import type { NodeContext, NodeSink, OpenNode } from '../../pipeline/node.js';
import { type ClipOptions, Clips } from '../../record/clips.js';
import {
  codecsOfRecording,
  Recorder,
  type RecorderEvents,
  type RecorderOptions,
  type RecorderStatus,
} from '../../record/recorder.js';

export const MAX_CLIP_MS = 3_600_000;
/** How long a command to start waits to be able to name the file. */
const FIRST_FILE_MS = 5000;

export interface RecordOptions {
  recording: RecorderOptions;
  clips: ClipOptions;
  /** Whether the seconds before a trigger are kept even while it does not record. */
  keepsHistory: boolean;
  /** Whether it records now. The commands change it, so that a restart of the node keeps their word. */
  on: boolean;
}

export class RecordNode implements OpenNode {
  readonly #options: RecordOptions;
  readonly #context: NodeContext;
  readonly #events: RecorderEvents;
  readonly #clips: Clips;
  readonly #serial = new Serial();
  #recorder: Recorder | undefined;
  /** Of the recordings that have ended. */
  #past: RecorderStatus = { path: undefined, files: 0, frames: 0, bytes: 0, lost: 0 };

  constructor(options: RecordOptions, context: NodeContext) {
    const { log, requestKeyframe } = context;
    [this.#options, this.#context] = [options, context];
    this.#events = { info: (text) => log.info(text), warn: (text) => log.warn(text), wantKeyframe: requestKeyframe };
    this.#clips = new Clips(options.clips, this.#events);
  }

  readonly sink: NodeSink = {
    lost: () => this.#clips.forget(),
    frame: (frame) => {
      const packet = packetOf(frame);
      if (!packet) return;
      this.#recorder?.write(packet, frame.description);
      // A clip that is triggered during a recording starts before its trigger too.
      if (this.#options.recording.unattended) this.#clips.write(packet, frame.description);
    },
    ready: async () => this.#recorder?.ready().catch(this.#diskFailed),
    end: () => {
      const { output } = this.#context;
      this.close().then(
        () => output.end(),
        (error: unknown) => output.end(asError(error)),
      );
    },
  };

  readonly commands: OpenNode['commands'] = {
    record: async ({ on }) => {
      if (typeof on !== 'boolean') throw invalid('"on" must be true or false.');
      await this.turn(on);
      this.#options.on = on;
      return { recording: on, file: on ? await this.#recorder?.firstFile(FIRST_FILE_MS) : this.#past.path };
    },
    clip: async ({ after }) => {
      const length = after === undefined ? undefined : checkInteger('"after" in milliseconds', after, 0, MAX_CLIP_MS);
      if (!this.#options.recording.unattended)
        throw invalid('Clips need a record node that is unattended. Leave that key out.');
      return { file: await this.#clips.trigger(length, this.#recount) };
    },
  };

  turn(on: boolean): Promise<void> {
    return this.#serial.run(async () => {
      const recorder = this.#recorder;
      try {
        if (on && !recorder && !this.#context.signal.aborted) {
          this.#recorder = await Recorder.open(this.#options.recording, this.#events);
          this.#context.requestKeyframe();
        } else if (!on && recorder) {
          this.#recorder = undefined;
          await recorder
            .close()
            .catch(this.#diskFailed)
            .finally(() => (this.#past = this.#totals(recorder)));
        }
      } finally {
        this.#recount();
      }
    });
  }

  /** Takes up a change in the options that are live. */
  follow(): Promise<void> {
    return this.#serial.run(async () => {
      this.#clips.options = this.#options.clips;
      await this.#recorder?.setKeep(this.#options.recording.keep);
      this.#recount();
    });
  }

  status(): object {
    const { path, files, bytes, lost } = this.#totals(this.#recorder);
    return { recording: this.#recorder !== undefined, path, files, bytes, lost, clips: this.#clips.count };
  }

  async close(): Promise<void> {
    await Promise.all([this.turn(false), this.#clips.finish()]);
  }

  /** With nobody there to see a failure, recording goes on as soon as the disk allows. */
  readonly #diskFailed = (error: unknown): void => {
    if (!this.#options.recording.unattended) throw error;
    if (!this.#recorder) this.#events.warn(asError(error).message);
  };

  #totals(recorder: Recorder | undefined): RecorderStatus {
    const past = this.#past;
    const { path = past.path, files = 0, frames = 0, bytes = 0, lost = 0 } = recorder?.status() ?? {};
    return {
      path,
      files: past.files + files,
      frames: past.frames + frames,
      bytes: past.bytes + bytes,
      lost: past.lost + lost,
    };
  }

  readonly #recount = (): void => {
    const wanted = this.#recorder !== undefined || this.#options.keepsHistory || this.#clips.recording;
    if (!wanted) this.#clips.forget();
    this.#context.demand(wanted);
  };
}

export async function openRecord(options: RecordOptions, context: NodeContext): Promise<RecordNode> {
  const codec = codecOf(context.input?.format ?? '');
  for (const file of [options.recording.path, options.clips.path]) {
    const codecs: readonly (string | undefined)[] = codecsOfRecording(file);
    if (codecs.includes(codec)) continue;
    const message = `A ${extname(file)} file needs ${codecs.join(' or ')}. Put an encode node before it.`;
    throw new FramewireError('FORMAT_UNSUPPORTED', message);
  }
  const node = new RecordNode(options, context);
  await node.turn(options.on);
  return node;
}
