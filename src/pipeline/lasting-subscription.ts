// A subscription to a node that may fail and be opened again, for a listener that can do without it meanwhile.
import type { GraphContext, NodeSink, Subscription } from './node.js';

const RETRY_MS = 1000;

/** Returns the function that ends it. `sink.end` is called each time that the node ends, or cannot be had. */
export function subscribeLasting(
  { subscribe }: Pick<GraphContext, 'subscribe'>,
  id: string,
  sink: NodeSink,
): () => void {
  let [closed, subscription, timer] = [
    false,
    undefined as Subscription | undefined,
    undefined as NodeJS.Timeout | undefined,
  ];
  const again = (error?: Error): void => {
    if (closed) return;
    subscription?.close();
    sink.end?.(error);
    clearTimeout(timer);
    timer = setTimeout(attempt, RETRY_MS).unref();
  };
  function attempt(): void {
    subscribe(id, { ...sink, end: again }, 'any').then(
      (made) => (closed ? made.close() : (subscription = made)),
      again,
    );
  }
  attempt();
  return () => {
    closed = true;
    clearTimeout(timer);
    subscription?.close();
  };
}
