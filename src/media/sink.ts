import type { StreamDescription } from './description.js';
import type { Frame } from './frame.js';

/** Receives a stream. No call may wait for anything. */
export interface Sink {
  /** A new format, ahead of its first frame. */
  format(description: StreamDescription): void;
  /** The frame is the caller's, and is released after the call. The first frame after `lost` means "back". */
  frame(frame: Frame): void;
  lost(reason: string): void;
  /** For a source that can wait: resolves when another frame would not be dropped. */
  ready?(): Promise<void>;
  /** @internal Whether it can start between keyframes, from the pictures that a `GopReader` supplies. */
  readonly catchesUp?: boolean;
  /** The last call. */
  end(error?: Error): void;
}

/** A sink's hold on a node's frames. While it is open, the nodes that lead to that node work. */
export interface Subscription {
  requestKeyframe(): void;
  /** The sink hears nothing more. Safe to call twice. */
  close(): void;
}
