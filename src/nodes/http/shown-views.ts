// Which part of its camera a stream showed at a capture time. A crop that follows something has a new view in each frame.
import type { StreamDescription } from '../../media/description.js';
import type { Frame } from '../../media/frame.js';
import { pointMap } from '../../media/view.js';
import { subscribeLasting } from '../../pipeline/lasting-subscription.js';
import type { NodeContext, Subscription } from '../../pipeline/node.js';

/** Results wait this long for their picture, and this many may wait. The stream's latest view then has to do. */
const WAIT = { milliseconds: 1000, results: 256 };
/** Changes of view that are remembered, for results that come after their picture. */
const MAX_CHANGES = 1024;

interface Waiter {
  readonly timestamp: bigint;
  readonly use: (shown: StreamDescription | undefined) => void;
  readonly timer: NodeJS.Timeout;
}

export class ShownViews {
  readonly #graph: NodeContext;
  readonly #node: string;
  /** Each description with the capture time from which it held, oldest first. */
  readonly #changes: { since: bigint; description: StreamDescription }[] = [];
  readonly #waiters: Waiter[] = [];
  /** The capture time of the latest picture. */
  #newest = -1n;
  /** Listening to the pictures keeps their nodes at work, so that is done only where the view may move. */
  #pictures: Subscription | undefined;
  /** The stream's description when it was last looked at, while its pictures are not listened to. */
  #seen: StreamDescription | undefined;

  constructor(graph: NodeContext, node: string) {
    this.#graph = graph;
    this.#node = node;
    this.#look();
  }

  /** Calls `use` with the description that the stream has at a capture time, once that is known. Calls keep their order. */
  at(timestamp: bigint, use: Waiter['use']): void {
    this.#look();
    if (!this.#pictures) return use(this.#seen);
    if (this.#waiters.length >= WAIT.results) this.#answerFirst();
    this.#waiters.push({ timestamp, use, timer: setTimeout(() => this.#giveUp(), WAIT.milliseconds) });
    this.#answerKnown();
  }

  close(): void {
    this.#pictures?.close();
    for (const { timer } of this.#waiters.splice(0)) clearTimeout(timer);
  }

  /** A view may move if another program has chosen it, or if it has been seen to. */
  #look(): void {
    if (this.#pictures) return;
    const before = this.#seen;
    const latest = (this.#seen = this.#latest());
    if (!latest || latest === before) return;
    const isGiven = this.#graph.topology().lineage(this.#node).at(-1)?.description?.view !== undefined;
    if (!isGiven && !(before && pointMap(before.view, latest.view))) return;
    this.#changes.push({ since: 0n, description: latest });
    this.#pictures = subscribeLasting(this.#graph, this.#node, { frame: (frame) => this.#note(frame) });
  }

  #latest(): StreamDescription | undefined {
    return this.#graph.streamOf(this.#node)?.description;
  }

  #note({ timestamp, description }: Frame): void {
    this.#newest = timestamp;
    if (description !== this.#changes.at(-1)?.description) this.#changes.push({ since: timestamp, description });
    if (this.#changes.length > MAX_CHANGES) this.#changes.shift();
    this.#answerKnown();
  }

  #answerKnown(): void {
    while (this.#waiters[0] && this.#waiters[0].timestamp <= this.#newest) this.#answerFirst();
  }

  #giveUp(): void {
    this.#answerFirst();
    this.#answerKnown();
  }

  #answerFirst(): void {
    const waiter = this.#waiters.shift();
    if (!waiter) return;
    clearTimeout(waiter.timer);
    if (waiter.timestamp > this.#newest) return waiter.use(this.#latest());
    waiter.use((this.#changes.findLast(({ since }) => since <= waiter.timestamp) ?? this.#changes[0])?.description);
  }
}
