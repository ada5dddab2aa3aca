// A node's source pad, and the links from it to other nodes. A pad outlasts the restarts of its node, so the nodes that
// it feeds stay as they are.
import { asError } from '../base/errors.js';
import { canCatchUpTo } from '../codec/gop.js';
import { sameDescription, type StreamDescription } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { KeyframeGate } from '../media/keyframe-gate.js';
import { LocalFrame } from '../memory/local-frame.js';
import { Stream } from '../memory/stream.js';
import type { NodeSink } from './node.js';

export interface PadOwner {
  /** The pad's first listener has come, or its last has gone. */
  demand(wanted: boolean): void;
  /**
   * The pad has a new pixel format, codec or coded size, so its links may have to be negotiated again. The links have not been told
   * yet.
   */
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
  /** `withInputs` if its node has ended because its inputs have, and so returns with them. */
  ending: { error: Error | undefined; withInputs: boolean } | undefined;
  wanted = false;
  /** Replaced and never changed, as links come and go in the middle of a call. */
  links: readonly PadLink[] = [];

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
    // How small a JPEG may be decoded depends on its size.
    const { width, height } = this.description ?? description;
    const resized = description.compressed && (description.width !== width || description.height !== height);
    // A socket that is about to be linked to a decoder must not announce the compressed format meanwhile.
    if (renegotiate) for (const link of this.links) link.sink?.link?.(undefined);
    this.description = description;
    this.stream.setFormat(description, this.source() || undefined);
    if (renegotiate || resized) this.owner.renegotiate();
    for (const link of this.links) link.format();
  }

  /** For a frame that this thread has made. Those of a source's own thread come through the stream's tap. */
  frame(frame: Frame, lost: number): void {
    if (this.ending) return;
    this.format(frame.description);
    using pinned = LocalFrame.pin(frame);
    pinned.info.source ||= this.source();
    if (lost !== pinned.lost) pinned.withFacts({ lost });
    if (this.stream.publish(pinned) >= 0) this.#deliver(pinned);
  }

  /** Whether a sink would take a frame of this capture time. */
  wants(timestamp: bigint): boolean {
    return this.links.some(({ sink, takesFrames }) => takesFrames && (sink?.wants?.(timestamp) ?? true));
  }

  /** Makes the run lossless from here on: every queue after this pad waits. */
  markUnpaced(): void {
    if (this.stream.unpaced) return;
    this.stream.markUnpaced();
    for (const link of this.links) link.events.unpaced?.();
  }

  setLoss(reason: string | undefined): void {
    if (this.ending || reason === this.loss) return;
    this.loss = reason;
    for (const link of this.links) link.loss();
  }

  async ready(): Promise<void> {
    for (const { sink } of this.links) if (sink?.ready && (this.stream.unpaced || sink.paces)) await sink.ready();
  }

  /** `lost` frames are missing after the last one. */
  end(ending: NonNullable<SourcePad['ending']>, lost: number): void {
    if (this.ending) return;
    this.stream.flushTap();
    this.ending = ending;
    for (const link of this.links) link.end(ending.error, lost);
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
}

export interface PadLinkEvents {
  /** The sink has thrown. */
  error(error: Error): void;
  /** The sink is about to get a frame, or the end, and has missed this many frames before that. */
  arriving?(frame: Frame | undefined, missed: number): void;
  /** The pad is part of an unpaced run. */
  unpaced?(): void;
}

/** From a pad to one sink. It belongs to the graph, so it lasts while either end is being opened again. */
export class PadLink {
  pad: SourcePad | undefined;
  sink: NodeSink | undefined;
  wanted = false;
  /** Whether the sink gets the frames that flow, which an eager one does without wanting them. */
  takesFrames = false;
  readonly #gate = new KeyframeGate(false);
  /** How far the pad was in its source's frames when the sink last took none. */
  #pausedAt = 0;
  /** Frames that the sink has missed since its last one. Undefined before its first, and after it has asked for none. */
  #missed: number | undefined;
  /** What the sink has been told. */
  #known: { description: StreamDescription | undefined; loss: string | undefined } = {
    description: undefined,
    loss: undefined,
  };

  constructor(readonly events: PadLinkEvents) {}

  bind(pad: SourcePad | undefined): void {
    const old = this.pad;
    if (pad === old) return;
    this.pad = pad;
    this.#missed = undefined;
    if (pad?.stream.unpaced) this.events.unpaced?.();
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

  /** If the sink has `failed`, the frames that pass until the next one is attached count as missed. */
  detach(failed = false): void {
    const missed = this.#missed;
    this.sink?.link?.(undefined);
    this.sink = undefined;
    this.want(false);
    this.#missed = failed ? missed : undefined;
  }

  want(wanted: boolean, eager = false): void {
    const takes = wanted || eager;
    if (!takes && this.takesFrames) {
      this.#pausedAt = this.#position;
      this.#missed = undefined;
    } else if (takes && !this.takesFrames && this.#position !== this.#pausedAt) {
      this.#gate.gap();
      if (this.#missed !== undefined) this.#missed += this.#position - this.#pausedAt;
    }
    this.wanted = wanted;
    this.takesFrames = takes;
    this.pad?.review();
  }

  frame(frame: Frame): void {
    if (!this.sink || !this.takesFrames) return;
    if (this.#gate.waiting && this.sink.catchesUp && canCatchUpTo(frame)) this.#gate.waiting = false;
    const admitted = this.#gate.admits(frame.keyframe);
    if (this.#missed !== undefined) this.#missed += frame.lost + Number(!admitted);
    if (!admitted) return this.pad?.owner.requestKeyframe();
    this.events.arriving?.(frame, this.#missed ?? 0);
    this.#missed = 0;
    this.tell((sink) => sink.frame?.(frame));
  }

  end(error: Error | undefined, lost: number): void {
    if (this.#missed !== undefined) this.events.arriving?.(undefined, this.#missed + lost);
    this.#missed = undefined;
    this.tell((sink) => sink.end?.(error));
  }

  /** Tells the sink the pad's format, unless it knows. */
  format(): void {
    const description = this.pad?.description;
    this.sink?.link?.(this.pad?.stream);
    if (!this.sink || !description || sameDescription(this.#known.description, description)) return;
    this.#known.description = description;
    this.tell((sink) => sink.format?.(description));
  }

  /** Tells the sink whether the pad is lost, unless the sink knows. */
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
      this.events.error(asError(error));
    }
  }

  get #position(): number {
    const totals = this.pad?.stream.totals();
    return totals ? totals.rate.frames + totals.lost : 0;
  }

  #catchUp(): void {
    // A sink that is there from the start gets even what comes before the first keyframe, such as parameter sets.
    this.#gate.waiting = this.#position > 0;
    this.format();
    const ending = this.pad?.ending;
    if (ending) this.tell((sink) => sink.end?.(ending.error));
    else this.loss();
  }
}
