// The one way to listen to a node on demand. The node may fail and be opened again meanwhile.
import type { Caps, GraphContext, NodeSink, Subscription } from './node.js';

const RETRY_MS = 1000;

/** `sink.end` is called each time that the node ends, or cannot be had. Unless that closes it, it subscribes again. */
export function subscribeLasting(
  { subscribe }: Pick<GraphContext, 'subscribe'>,
  id: string,
  sink: NodeSink,
  caps: Caps = 'any',
): Subscription {
  let closed = false;
  let subscription: Subscription | undefined;
  let timer: NodeJS.Timeout | undefined;
  const again = (error?: Error): void => {
    if (closed) return;
    subscription?.close();
    clearTimeout(timer);
    timer = setTimeout(attempt, RETRY_MS).unref();
    sink.end?.(error);
  };
  function attempt(): void {
    subscribe(id, { ...sink, end: again }, caps).then((made) => (closed ? made.close() : (subscription = made)), again);
  }
  attempt();
  return {
    requestKeyframe: () => subscription?.requestKeyframe(),
    close() {
      closed = true;
      clearTimeout(timer);
      subscription?.close();
    },
  };
}
