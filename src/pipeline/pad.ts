// A node's source pad, and the links from it to other nodes. A pad outlasts the restarts of its node, so the nodes that
// it feeds stay as they are.
import { asError } from '../base/errors.js';
import { sameDescription, type StreamDescription } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { KeyframeGate } from '../media/keyframe-gate.js';
import { LocalFrame } from '../memory/local-frame.js';
import { Stream } from '../memory/stream.js';
import type { NodeSink } from './node.js';

export interface PadOwner {
  /** Its first listener has come, or its last has gone. */
  demand(wanted: boolean): void;
  /** It has a new pixel format or codec, so its links may have to be negotiated again. They have not heard of it yet. */
  renegotiate(): void;
  requestKeyframe(): void;
}

export class SourcePad {
  readonly stream = new Stream();
  description: StreamDescription | undefined;
  /** Whether its compressed frames keep the promises of `Packet`. */
  parsed = true;
  /** Why no frames come, while that is so. */
  loss: string | undefined;
  ending: { error: Error | undefined } | undefined;
  wanted = false;
  /** Replaced and never changed, as links come and go in the middle of a call. */
  links: readonly Link[] = [];

  /** `source` is the name for its format, and for frames that have none of their own. */
  constructor(
    readonly id: string,
    readonly owner: PadOwner,
    readonly source: () => string,
  ) {}

  format(description: StreamDescription): void {
    if (this.ending || description === this.description) return;
    this.stream.flushTap();
    const renegotiate = description.format !== this.description?.format;
    // A socket that is about to be linked to a decoder must not announce the compressed format meanwhile.
    if (renegotiate) for (const link of this.links) link.sink?.link?.(undefined);
    this.description = description;
    this.stream.setFormat(description, this.source() || undefined);
    if (renegotiate) this.owner.renegotiate();
    for (const link of this.links) link.format();
  }

  /** For a frame that this thread has made. Those of a source's own thread come through the stream's tap. */
  frame(frame: Frame): void {
    if (this.ending) return;
    this.format(frame.description);
    const info = LocalFrame.infoOf(frame);
    if (!info) return this.#foreignFrame(frame);
    info.source ||= this.source();
    const pinned = LocalFrame.pin(frame);
    try {
      if (this.stream.publish(pinned) >= 0) this.#deliver(pinned);
    } finally {
      pinned.release();
    }
  }

  setLoss(reason: string | undefined): void {
    if (this.ending || reason === this.loss) return;
    this.loss = reason;
    for (const link of this.links) link.loss();
  }

  async ready(): Promise<void> {
    for (const { sink } of this.links) if (sink?.ready) await sink.ready();
  }

  end(error?: Error): void {
    if (this.ending) return;
    this.stream.flushTap();
    this.ending = { error };
    for (const link of this.links) link.tell((sink) => sink.end?.(error));
  }

  /** Follows a change in its links. The event loop sees a source's frames only while a link takes them. */
  review(): void {
    this.stream.setTap(this.links.some((link) => link.takesFrames && !link.sink?.link) ? this.#deliver : undefined);
    const wanted = this.links.some((link) => link.wanted);
    if (wanted !== this.wanted) this.owner.demand((this.wanted = wanted));
  }

  readonly #deliver = (frame: Frame): void => {
    for (const link of this.links) if (!link.sink?.link) link.frame(frame);
  };

  #foreignFrame(frame: Frame): void {
    for (const link of this.links) link.sink?.foreign?.(frame.description);
    if (this.stream.count(frame) >= 0) for (const link of this.links) link.frame(frame);
  }
}

/** From a pad to one sink. It belongs to the graph, so it lasts while either end is being opened again. */
export class Link {
  pad: SourcePad | undefined;
  sink: NodeSink | undefined;
  wanted = false;
  /** Whether the sink gets the frames that flow, which an eager one does without wanting them. */
  takesFrames = false;
  readonly #gate = new KeyframeGate(false);
  /** How many frames the pad had given when the sink last took none. */
  #pausedAt = 0;
  /** What the sink has been told. */
  #known: { description: StreamDescription | undefined; loss: string | undefined } = {
    description: undefined,
    loss: undefined,
  };

  /** `onError` hears that the sink has thrown. */
  constructor(readonly onError: (error: Error) => void) {}

  bind(pad: SourcePad | undefined): void {
    const old = this.pad;
    if (pad === old) return;
    this.pad = pad;
    if (pad) pad.links = [...pad.links, this];
    if (old) old.links = old.links.filter((link) => link !== this);
    pad?.review();
    old?.review();
    this.#catchUp();
  }

  /** `description` is the format that the sink was made for. */
  attach(sink: NodeSink, description: StreamDescription | undefined): void {
    this.sink = sink;
    this.#known = { description, loss: undefined };
    this.pad?.review();
    this.#catchUp();
  }

  detach(): void {
    this.sink?.link?.(undefined);
    this.sink = undefined;
    this.want(false);
  }

  want(wanted: boolean, eager = false): void {
    const takes = wanted || eager;
    if (!takes && this.takesFrames) this.#pausedAt = this.#published;
    if (takes && !this.takesFrames && this.#published !== this.#pausedAt) this.#gate.gap();
    [this.wanted, this.takesFrames] = [wanted, takes];
    this.pad?.review();
  }

  frame(frame: Frame): void {
    if (!this.sink || !this.takesFrames) return;
    if (!this.#gate.admits(frame.keyframe)) return this.pad?.owner.requestKeyframe();
    try {
      this.sink.frame?.(frame);
    } catch (error) {
      this.onError(asError(error));
    }
  }

  /** Tells the sink the pad's format, unless it knows. */
  format(): void {
    const description = this.pad?.description;
    this.sink?.link?.(this.pad?.stream);
    if (!this.sink || !description || sameDescription(this.#known.description, description)) return;
    this.#known.description = description;
    this.tell((sink) => sink.format?.(description));
  }

  /** The same for whether the pad is lost. */
  loss(): void {
    const loss = this.pad?.loss;
    if (!this.sink || loss === this.#known.loss) return;
    this.#known.loss = loss;
    this.tell((sink) => (loss === undefined ? sink.back?.() : sink.lost?.(loss)));
  }

  tell(call: (sink: NodeSink) => void): void {
    try {
      if (this.sink) call(this.sink);
    } catch (error) {
      this.onError(asError(error));
    }
  }

  get #published(): number {
    return this.pad?.stream.totals().rate.frames ?? 0;
  }

  #catchUp(): void {
    // A sink that is there from the start gets even what comes before the first keyframe, such as parameter sets.
    this.#gate.waiting = this.#published > 0;
    this.format();
    const ending = this.pad?.ending;
    if (ending) this.tell((sink) => sink.end?.(ending.error));
    else this.loss();
  }
}
