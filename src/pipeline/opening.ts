// One opening of a node: from the call of its `open` until it is closed. A node has a new one after each failure.
import type { StreamDescription } from '../media/description.js';
import type { Stream } from '../memory/stream.js';
import type { Bypass, NodeSink, OpenNode } from './node.js';

/** A node that was opened for one of these is opened again for another. */
const codingOf = (description: StreamDescription | undefined): string =>
  description?.compressed ? description.format : 'raw';

export class Opening {
  /** What the node does after this has aborted no longer reaches the graph. */
  readonly over = new AbortController();
  readonly since = performance.now();
  /** Settles when `open` has. It never rejects. */
  done: Promise<OpenNode | Bypass | undefined> | undefined;
  node: OpenNode | undefined;
  bypass: Bypass | undefined;
  /** For a node that gives no frames: whether it wants any. */
  wanted = true;
  lastWarning: string | undefined;

  /** `inputs` are the formats that it is opened for, by name. */
  constructor(readonly inputs: Readonly<Record<string, StreamDescription | undefined>>) {}

  /** Whether it has to be opened again, now that an input has this format. An output follows any change by itself. */
  isOutdatedBy(name: string, description: StreamDescription | undefined): boolean {
    const gives = (this.bypass ?? this.node?.description) !== undefined;
    return gives && description !== undefined && codingOf(description) !== codingOf(this.inputs[name]);
  }

  /** A function that passes its calls on only while this opening lasts. */
  readonly alive =
    <Arguments extends unknown[]>(call: (...given: Arguments) => void) =>
    (...given: Arguments): void => {
      if (!this.over.signal.aborted) call(...given);
    };

  /** The frames that an output takes are counted in its own `stream`, which is otherwise unused. */
  sinkFor(name: string, stream: Stream): NodeSink {
    const { sink, description } = this.node ?? {};
    const own = (typeof sink === 'function' ? sink(name) : sink) ?? {};
    if (description || own.link) return own;
    return {
      format: own.format?.bind(own),
      lost: own.lost?.bind(own),
      back: own.back?.bind(own),
      ready: own.ready?.bind(own),
      end: own.end?.bind(own),
      wants: own.wants?.bind(own),
      paces: own.paces,
      frame(frame) {
        own.frame?.(frame);
        stream.count(frame);
      },
    };
  }

  /** A node that is open is told at once, so that a source publishes nothing after this call. */
  async close(): Promise<void> {
    this.over.abort();
    const node = this.node ?? (await this.done);
    if (typeof node === 'object') await node.close?.();
  }
}
