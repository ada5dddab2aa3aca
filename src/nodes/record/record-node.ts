// An open record node: a recording that can be started and stopped, and event clips.
import { extname, resolve } from 'node:path';
import { checkInteger } from '../../base/check.js';
import { asError, FramewireError, invalid } from '../../base/errors.js';
import { plural } from '../../base/text.js';
import { codecOf, packetOf } from '../../codec/packet.js';
import type { NodeContext, NodeSink, OpenNode, Subscription } from '../../pipeline/node.js';
import { clipNamesOf, type ClipOptions, Clips } from '../../record/write/clips.js';
import type { SeriesName } from '../../record/store/catalogue.js';
import { codecsOfRecording, namesOf } from '../../record/write/options.js';
import type { Owner } from '../../record/store/ownership.js';
import { Store } from '../../record/store/store.js';
import { MAX_TAG_LENGTH } from '../../record/tags.js';
import type { WriterEvents, WriterOptions } from '../../record/write/writer.js';
import type { Trigger } from '../detect/labels.js';
import { Recording } from './recording.js';
import { watchResults } from './triggers.js';

export const MAX_CLIP_MS = 3_600_000;
/** How long a command to start waits to be able to name the file. */
const FIRST_FILE_MS = 5000;

export interface RecordOptions {
  recording: WriterOptions;
  clips: ClipOptions;
  readonly owner: Owner;
  /** What it had before the last reload. */
  earlier: Pick<RecordOptions, 'recording' | 'clips'> | undefined;
  /** Whether the seconds before a trigger are kept even while it does not record. */
  keepsHistory: boolean;
  /** The node that feeds it, and the results that trigger its clips. */
  input: string;
  trigger: Trigger | undefined;
  /** Whether it records now. The commands change it, so that a restart of the node keeps their word. */
  on: boolean;
}

function checkCause(cause: unknown = 'command', name = 'cause'): string {
  if (typeof cause === 'string' && /^\P{Cc}+$/u.test(cause) && cause.length <= MAX_TAG_LENGTH) return cause;
  throw invalid(`"${name}" must be 1 to ${MAX_TAG_LENGTH} characters of text, with no control characters.`);
}

export class RecordNode implements OpenNode {
  readonly #options: RecordOptions;
  readonly #context: NodeContext;
  readonly #events: WriterEvents;
  readonly #recording: Recording;
  readonly #clips: Clips | undefined;
  /** The stores are open even while nothing is written, so that `keep` is enforced and old files can be found. */
  readonly #segmentStore: Store;
  /** A node that is not unattended has no clips. */
  readonly #clipStore: Store | undefined;
  #inputLoss: string | undefined;
  #triggers: Pick<Subscription, 'close'> | undefined;

  constructor(options: RecordOptions, context: NodeContext) {
    const { log, requestKeyframe, graphId } = context;
    const { owner, earlier } = options;
    this.#options = options;
    this.#context = context;
    this.#events = { info: (text) => log.info(text), warn: (text) => log.warn(text), wantKeyframe: requestKeyframe };
    this.#segmentStore = new Store({
      owner,
      graphId,
      log,
      kind: 'segment',
      names: namesOf(options.recording),
      earlier: earlier && namesOf(earlier.recording),
      retention: () => options.recording,
      armed: () => false,
    });
    this.#recording = new Recording(this.#segmentStore, this.#events);
    if (!options.recording.unattended) return;
    this.#clipStore = new Store({
      owner,
      graphId,
      log,
      kind: 'clip',
      names: clipNamesOf(options.clips),
      earlier: earlier && clipNamesOf(earlier.clips),
      retention: () => options.clips,
      armed: () => options.keepsHistory,
    });
    this.#clips = new Clips(options.clips, this.#clipStore, this.#events, this.#recount);
  }

  readonly sink: NodeSink = {
    lost: (reason) => void (this.#inputLoss = reason),
    back: () => (this.#inputLoss = undefined),
    frame: (frame) => {
      const packet = packetOf(frame);
      this.#inputLoss = undefined;
      // A clip that is triggered during a recording starts before its trigger too.
      for (const writer of this.#clips ? [this.#recording, this.#clips] : [this.#recording]) {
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
    record: async ({ on, by = 'a command on the control socket' }) => {
      if (typeof on !== 'boolean') throw invalid('"on" must be true or false.');
      const who = checkCause(by, 'by');
      if (!on) return this.#stop(who);
      const wasOn = this.#recording.on;
      if (!wasOn) this.#events.info(`The recording was started by ${who}.`);
      await this.#start();
      this.#options.on = true;
      try {
        return { recording: true, file: await this.#recording.firstFile(this.#inputLoss ? 1000 : FIRST_FILE_MS) };
      } catch (error) {
        // A command that has failed leaves things as they were.
        if (!wasOn) await this.#stop('a disk that did not take it');
        throw error;
      }
    },
    clip: async ({ after, cause }) => {
      const length = after === undefined ? undefined : checkInteger('"after" in milliseconds', after, 0, MAX_CLIP_MS);
      if (!this.#clips) throw invalid('Clips need a record node that is unattended. Leave that key out.');
      return { file: await this.#clips.trigger(checkCause(cause), length) };
    },
  };

  async open(): Promise<void> {
    if (this.#options.on) await this.#start();
    this.#recount();
  }

  start(): void {
    const { trigger, input, clips } = this.#options;
    const illustrate = (file: Promise<string>, cause: Promise<Buffer | undefined>): void =>
      void import('./thumbnail.js')
        .then(({ saveThumbnail }) => saveThumbnail(this.#context, input, file, cause, clipNamesOf(clips).mark ?? ''))
        .catch(
          (error: unknown) =>
            this.#context.signal.aborted || this.#events.warn(`The clip has no thumbnail. ${asError(error).message}`),
        );
    const old = this.#triggers;
    this.#triggers =
      trigger && this.#clips && !this.#context.signal.aborted
        ? watchResults(trigger, input, this.#clips, this.#context, illustrate)
        : undefined;
    old?.close();
  }

  masksChanged(ids: ReadonlySet<string>): void {
    if (ids.has(this.#context.id)) this.#clips?.startAfresh();
  }

  /** Takes up a change in the options that are live. */
  async follow(): Promise<void> {
    if (this.#clips) this.#clips.options = this.#options.clips;
    this.#clipStore?.moveTo(clipNamesOf(this.#options.clips));
    await this.#recording.follow(this.#options.recording);
    this.start();
    this.#recount();
  }

  status(): object {
    const { path, files, bytes, lost } = this.#recording.status();
    const series = this.#stores
      .flatMap((store) => store.selections())
      .map(({ series: { names, kind } }): SeriesName => ({ kind, path: resolve(names.path), timed: names.timed }));
    const { recorder, camera } = this.#options.owner;
    return {
      recording: this.#recording.on,
      path,
      files,
      bytes,
      lost: lost + (this.#clips?.status().lost ?? 0),
      clips: this.#clips?.count ?? 0,
      series,
      owner: { recorder, camera },
    };
  }

  trouble(): string | undefined {
    return (
      this.#clips?.trouble() ?? this.#recording.trouble() ?? this.#segmentStore.trouble ?? this.#clipStore?.trouble
    );
  }

  close(): Promise<void> {
    return this.#finish(false);
  }

  async #start(): Promise<void> {
    if (!this.#context.signal.aborted) await this.#recording.start(() => this.#options.recording);
    this.#recount();
  }

  async #stop(who: string): Promise<object> {
    if (this.#recording.on)
      this.#events.warn(`The recording was stopped by ${who}. "framewire ctl record start" starts it again.`);
    this.#options.on = false;
    const written = await this.#recording.stop().finally(this.#recount);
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
    this.#triggers?.close();
    try {
      await Promise.all([this.#recording.stop(), this.#clips?.finish()]);
    } finally {
      await Promise.all(this.#stores.map((store) => store.close(settle)));
    }
  }

  get #stores(): Store[] {
    return this.#clipStore ? [this.#segmentStore, this.#clipStore] : [this.#segmentStore];
  }

  readonly #recount = (): void => {
    const wanted = this.#recording.on || this.#options.keepsHistory || this.#clips?.recording === true;
    if (!wanted) this.#clips?.forget();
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
  await node.open().catch(async (error: unknown) => {
    await node.close();
    throw error;
  });
  return node;
}
