// The edges of the graph. An outlet outlives the restarts of its node, so those that it feeds stay as they are.
import { asError } from '../base/errors.js';
import type { Sink } from '../capture/source.js';
import { sameDescription, type StreamDescription } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { LocalFrame } from '../memory/local-frame.js';
import { Stream } from '../memory/stream.js';

export interface OutletEvents {
  /** Its first listener has come, or its last has gone. */
  demand(wanted: boolean): void;
  /** It has a new pixel format or codec, and its edges have not heard of it yet. */
  reformed(): void;
  keyframe(): void;
}

export class Outlet {
  description: StreamDescription | undefined;
  /** Why no frames come, until one does. */
  lostReason: string | undefined;
  ending: { error: Error | undefined } | undefined;
  wanted = false;
  readonly stream = new Stream();
  /** Replaced and never changed, as edges come and go in the middle of a call. */
  edges: readonly Edge[] = [];

  constructor(
    readonly id: string,
    readonly events: OutletEvents,
  ) {}

  format(description: StreamDescription): void {
    if (this.ending || sameDescription(this.description, description)) return;
    const reformed = description.format !== this.description?.format;
    this.stream.setFormat(description);
    this.description = description;
    if (reformed) this.events.reformed();
    for (const edge of this.edges) edge.format(description);
  }

  frame(frame: Frame): void {
    if (this.ending) return;
    if (frame.description !== this.description) {
      this.format(frame.description);
      this.description = frame.description;
    }
    this.lostReason = undefined;
    using local = LocalFrame.infoOf(frame) && LocalFrame.pin(frame);
    if ((local ? this.stream.publish(local) : this.stream.count(frame)) >= 0) this.#deliver(local ?? frame);
  }

  readonly #deliver = (frame: Frame): void => {
    for (const edge of this.edges) edge.frame(frame);
  };

  flowing(): void {
    this.lostReason = undefined;
  }

  /** The event loop sees a source's frames only while an edge needs them. */
  review(): void {
    this.stream.setTap(this.edges.some((edge) => edge.needsFrames) ? this.#deliver : undefined);
  }

  lost(reason: string): void {
    if (this.ending) return;
    this.lostReason = reason;
    for (const edge of this.edges) edge.tell((sink) => sink.lost(reason));
    this.review();
  }

  rested(): void {
    this.lostReason = undefined;
    for (const edge of this.edges) edge.owner.rested?.();
  }

  async ready(): Promise<void> {
    for (const { sink } of this.edges) if (sink?.ready) await sink.ready();
  }

  end(error?: Error): void {
    if (this.ending) return;
    this.stream.flushTap();
    this.ending = { error };
    for (const edge of this.edges) edge.tell((sink) => sink.end(error));
  }

  recount(): void {
    this.review();
    const wanted = this.edges.some((edge) => edge.wanted);
    if (wanted !== this.wanted) this.events.demand((this.wanted = wanted));
  }
}

export interface EdgeOwner {
  /** Whether the sink takes frames for now, wanted or not. */
  takes(): boolean;
  /** The sink has thrown. */
  failed(error: Error): void;
  rested?(): void;
}

export class Edge {
  outlet: Outlet | undefined;
  sink: Sink | undefined;
  wanted = false;
  #known: StreamDescription | undefined;
  /** Whether the sink has missed a frame since its last keyframe. */
  #behind = false;

  constructor(readonly owner: EdgeOwner) {}

  get needsFrames(): boolean {
    return this.sink !== undefined && !this.sink.link && this.owner.takes();
  }

  bind(outlet: Outlet | undefined): void {
    const old = this.outlet;
    if (outlet === old) return;
    this.outlet = outlet;
    if (outlet) outlet.edges = [...outlet.edges, this];
    if (old) old.edges = old.edges.filter((edge) => edge !== this);
    outlet?.recount();
    old?.recount();
    this.#catchUp();
  }

  /** `known` is the format that the sink was made for. */
  attach(sink: Sink, known: StreamDescription | undefined): void {
    [this.sink, this.#known] = [sink, known];
    this.outlet?.review();
    this.#catchUp();
  }

  want(wanted: boolean): void {
    this.wanted = wanted;
    this.outlet?.recount();
  }

  format(description: StreamDescription): void {
    if (!this.sink || sameDescription(this.#known, description)) return;
    this.#known = description;
    this.tell((sink) => sink.format(description));
  }

  frame(frame: Frame): void {
    const { sink } = this;
    if (sink?.link) return;
    if (!sink || !this.owner.takes()) {
      this.#behind = true;
      return;
    }
    if (this.#behind && !frame.keyframe) return this.outlet?.events.keyframe();
    this.#behind = false;
    try {
      sink.frame(frame);
    } catch (error) {
      this.owner.failed(asError(error));
    }
  }

  tell(call: (sink: Sink) => void): void {
    try {
      if (this.sink) call(this.sink);
    } catch (error) {
      this.owner.failed(asError(error));
    }
  }

  #catchUp(): void {
    this.sink?.link?.(this.outlet?.stream);
    if (!this.outlet) return;
    const { description, lostReason, ending } = this.outlet;
    this.#behind = this.outlet.stream.totals().rate.frames > 0;
    if (description) this.format(description);
    if (ending) this.tell((sink) => sink.end(ending.error));
    else if (lostReason !== undefined) this.tell((sink) => sink.lost(lostReason));
  }
}
