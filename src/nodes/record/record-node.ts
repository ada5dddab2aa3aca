// An open record node: a recording that can be started and stopped, and event clips.
import { extname, resolve } from 'node:path';
import { checkInteger } from '../../base/check.js';
import { asError, FramewireError, invalid } from '../../base/errors.js';
import { plural } from '../../base/text.js';
import { codecOf, packetOf } from '../../codec/packet.js';
import type { NodeContext, NodeSink, OpenNode } from '../../pipeline/node.js';
import { clipNamesOf, type ClipOptions, Clips } from '../../record/clips.js';
import type { SeriesName } from '../../record/catalogue.js';
import { codecsOfRecording, namesOf } from '../../record/options.js';
import { Store, type StoreUser } from '../../record/store.js';
import { MAX_TAG_LENGTH } from '../../record/tags.js';
import type { WriterEvents, WriterOptions } from '../../record/writer.js';
import { Recording } from './recording.js';
import { type Trigger, watchResults } from './triggers.js';

export const MAX_CLIP_MS = 3_600_000;
/** How long a command to start waits to be able to name the file. */
const FIRST_FILE_MS = 5000;

export interface RecordOptions {
  recording: WriterOptions;
  clips: ClipOptions;
  /** Whether the seconds before a trigger are kept even while it does not record. */
  keepsHistory: boolean;
  /** The node that feeds it, and the results that trigger its clips. */
  input: string;
  trigger: Trigger | undefined;
  /** Whether it records now. The commands change it, so that a restart of the node keeps their word. */
  on: boolean;
}

function checkCause(cause: unknown = 'command'): string {
  if (typeof cause === 'string' && /^\P{Cc}+$/u.test(cause) && cause.length <= MAX_TAG_LENGTH) return cause;
  throw invalid(`"cause" must be 1 to ${MAX_TAG_LENGTH} characters of text, with no control characters.`);
}

export class RecordNode implements OpenNode {
  readonly #options: RecordOptions;
  readonly #context: NodeContext;
  readonly #events: WriterEvents;
  readonly #recording: Recording;
  readonly #clips: Clips;
  /** They are held even while nothing is written, so that `keep` holds and old files can be found. */
  #stores: { store: Store; user: StoreUser }[] = [];
  #inputLoss: string | undefined;
  #unwatch: (() => void) | undefined;

  constructor(options: RecordOptions, context: NodeContext) {
    const { log, requestKeyframe } = context;
    [this.#options, this.#context] = [options, context];
    this.#events = { info: (text) => log.info(text), warn: (text) => log.warn(text), wantKeyframe: requestKeyframe };
    this.#recording = new Recording(this.#events);
    this.#clips = new Clips(options.clips, this.#events, this.#recount);
  }

  readonly sink: NodeSink = {
    lost: (reason) => void (this.#inputLoss = reason),
    back: () => (this.#inputLoss = undefined),
    frame: (frame) => {
      const packet = packetOf(frame);
      this.#inputLoss = undefined;
      // A clip that is triggered during a recording starts before its trigger too.
      for (const writer of this.#options.recording.unattended ? [this.#recording, this.#clips] : [this.#recording]) {
        if (packet) writer.write(packet, frame.description);
        else writer.skip('Its host took frames back before they were read. Raise its memory budget.');
      }
    },
    ready: () => this.#recording.ready(),
    end: () => {
      const { output, stopping } = this.#context;
      this.#finish(!stopping()).then(
        () => output.end(),
        (error: unknown) => output.end(asError(error)),
      );
    },
  };

  readonly commands: OpenNode['commands'] = {
    record: async ({ on }) => {
      if (typeof on !== 'boolean') throw invalid('"on" must be true or false.');
      if (!on) return this.#stop();
      await this.#start();
      this.#options.on = true;
      return { recording: true, file: await this.#recording.firstFile(this.#inputLoss ? 1000 : FIRST_FILE_MS) };
    },
    clip: async ({ after, cause }) => {
      const length = after === undefined ? undefined : checkInteger('"after" in milliseconds', after, 0, MAX_CLIP_MS);
      if (!this.#options.recording.unattended)
        throw invalid('Clips need a record node that is unattended. Leave that key out.');
      return { file: await this.#clips.trigger(checkCause(cause), length) };
    },
  };

  async open(): Promise<void> {
    if (this.#options.on) await this.#start();
    this.#holdStores();
    this.#recount();
  }

  start(): void {
    const { trigger, input, clips } = this.#options;
    const illustrate = (file: Promise<string>): void =>
      void import('./thumbnail.js')
        .then(({ saveThumbnail }) => saveThumbnail(this.#context, input, file, clipNamesOf(clips).mark ?? ''))
        .catch(
          (error: unknown) =>
            this.#context.signal.aborted || this.#events.warn(`The clip has no thumbnail. ${asError(error).message}`),
        );
    const old = this.#unwatch;
    this.#unwatch =
      trigger && !this.#context.signal.aborted
        ? watchResults(trigger, this.#clips, this.#context, illustrate)
        : undefined;
    old?.();
  }

  /** Takes up a change in the options that are live. */
  async follow(): Promise<void> {
    this.#clips.options = this.#options.clips;
    await this.#recording.follow(this.#options.recording);
    this.start();
    this.#holdStores();
    this.#recount();
  }

  status(): object {
    const [{ path, files, bytes, lost }, clips] = [this.#recording.status(), this.#clips.status()];
    const series = this.#stores.map(
      ({
        store: {
          series: { names, kind },
        },
      }): SeriesName => ({ kind, path: resolve(names.path), timed: names.timed }),
    );
    return {
      recording: this.#recording.on,
      path,
      files,
      bytes,
      lost: lost + clips.lost,
      clips: this.#clips.count,
      series,
    };
  }

  trouble(): string | undefined {
    const armed = this.#stores.filter(({ user }) => user.armed()).map(({ store }) => store.trouble);
    return this.#clips.trouble() ?? this.#recording.trouble() ?? armed.find(Boolean);
  }

  close(): Promise<void> {
    return this.#finish(false);
  }

  async #start(): Promise<void> {
    if (!this.#context.signal.aborted) await this.#recording.start(() => this.#options.recording);
    this.#recount();
  }

  async #stop(): Promise<object> {
    this.#options.on = false;
    const written = await this.#recording.stop(false).finally(this.#recount);
    if (!written) return { recording: false, file: this.#recording.status().path };
    const warning =
      written.lost > 0
        ? `It lacks ${plural(written.lost, 'frame')}. ${this.#recording.trouble() ?? 'See the log.'}`
        : undefined;
    if (written.path !== undefined) return { recording: false, file: written.path, warning };
    return {
      recording: false,
      reason: this.#recording.trouble() ?? this.#inputLoss ?? 'No keyframe came in that time.',
    };
  }

  async #finish(settle: boolean): Promise<void> {
    this.#unwatch?.();
    try {
      await Promise.all([this.#recording.stop(settle), this.#clips.finish()]);
    } finally {
      for (const { store, user } of this.#stores.splice(0)) store.release(user);
    }
  }

  #holdStores(): void {
    const { recording, clips } = this.#options;
    if (!recording.unattended || this.#context.signal.aborted) return;
    const [old, base] = [this.#stores, { ...this.#events, node: recording.node }];
    const routine = { ...base, retention: () => recording, armed: () => this.#recording.on };
    const events = { ...base, retention: () => clips, armed: () => this.#options.keepsHistory };
    this.#stores = [
      { store: Store.acquire(namesOf(recording), 'segment', routine), user: routine },
      { store: Store.acquire(clipNamesOf(clips), 'clip', events), user: events },
    ];
    for (const { store, user } of old) store.release(user);
  }

  readonly #recount = (): void => {
    const wanted = this.#recording.on || this.#options.keepsHistory || this.#clips.recording;
    if (!wanted) this.#clips.forget();
    this.#context.demand(wanted);
  };
}

export async function openRecord(options: RecordOptions, context: NodeContext): Promise<RecordNode> {
  const codec = codecOf(context.input?.format ?? '');
  for (const file of [options.recording.path, options.clips.path]) {
    const codecs: readonly (string | undefined)[] = codecsOfRecording(file);
    if (!context.input || codecs.includes(codec)) continue;
    const message = `A ${extname(file)} file needs ${codecs.join(' or ')}. Put an encode node before it.`;
    throw new FramewireError('FORMAT_UNSUPPORTED', message);
  }
  const node = new RecordNode(options, context);
  await node.open();
  return node;
}
