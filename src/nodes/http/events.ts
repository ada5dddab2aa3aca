// /events: the results of a stream's detectors, and what comes and goes in them, as server-sent events.
import { quote } from '../../base/text.js';
import type { StreamDescription } from '../../media/description.js';
import type { Frame } from '../../media/frame.js';
import { isResults } from '../../media/results.js';
import { givesResults, type StreamTopology } from '../../media/stream-topology.js';
import { EVENTS } from '../../net/http/limits.js';
import { HttpError, unavailable } from '../../net/http/replies.js';
import type { Call } from '../../net/http/route.js';
import { subscribeLasting } from '../../pipeline/lasting-subscription.js';
import type { NodeContext, Subscription } from '../../pipeline/node.js';
import { EventText } from './event-text.js';
import { ShownViews } from './shown-views.js';

/** How often a reader looks for nodes that have begun to give results. */
const LOOK_MS = 1000;

/** The readers of one server. They have a limit of their own, so that a page with boxes is one viewer and not two. */
export interface EventReaders {
  count: number;
  readonly most: number;
}

/**
 * The nodes whose results may be for a request. Another program's may be about any camera, so for each of those the
 * value is true: its frames have to say that they are of this one.
 */
function giversFor(topology: StreamTopology, { stream, prefixed }: Call): Map<string, boolean> {
  const family = topology.family(stream.node);
  return new Map(
    topology.nodes.filter(givesResults).flatMap((node): [string, boolean][] => {
      if (prefixed && isResults(topology.lineage(node.id).at(-1)?.description)) return [[node.id, true]];
      return !prefixed || family.includes(node) ? [[node.id, false]] : [];
    }),
  );
}

/** Refuses a request that no result could ever answer. A browser's EventSource does not try again after that. */
function checkGivers(topology: StreamTopology, asked: readonly string[], call: Call): void {
  const known = [...giversFor(topology, call).keys()];
  const possible = [...known, ...topology.undescribed().map(({ id }) => id)];
  const unknown = asked.find((id) => !possible.includes(id));
  if (possible.length === 0) throw new HttpError(404, 'No node here gives results. Add a detect or a motion node.');
  if (unknown === undefined) return;
  const remedy = known.length > 0 ? `Choose from: ${known.join(', ')}.` : 'None does yet.';
  throw new HttpError(404, `No node ${quote(unknown)} gives results. ${remedy}`);
}

export function sendEvents(graph: NodeContext, readers: EventReaders, call: Call): void {
  const { request, response, query, stream, prefixed } = call;
  const asked = query.getAll('node').map((id) => id.normalize());
  checkGivers(graph.topology(), asked, call);
  // This route may have been loading since the request came.
  if (request.socket.destroyed) return;
  if (readers.count >= readers.most)
    throw unavailable(
      `The limit of readers of events, ${readers.most}, has been reached. Close one, or raise "maxViewers".`,
    );
  readers.count++;
  response
    .once('close', () => readers.count--)
    .writeHead(200, { 'Content-Type': 'text/event-stream', Connection: 'close', 'X-Accel-Buffering': 'no' });
  if (request.method === 'HEAD') return void response.end();
  response.write('retry: 1000\n\n');

  const everyFrame = query.get('results') !== 'false';
  const views = prefixed && everyFrame ? new ShownViews(graph, stream.node) : undefined;
  const subscriptions = new Map<string, Subscription>();
  let givers = new Map<string, boolean>();
  /** The source that the stream comes from. */
  let source = stream.node;

  function send(made: EventText, shown?: StreamDescription): void {
    const waiting = response.writableLength;
    // A slow reader misses results, but never a start or an end without knowing it.
    if (waiting > EVENTS.closeBytes) return void response.destroy();
    const text = (everyFrame && waiting < EVENTS.skipBytes ? made.results(shown) : '') + made.changes;
    if (text) response.write(text);
  }

  function take(id: string, frame: Frame): void {
    if (givers.get(id) && frame.source !== graph.streamOf(source)?.source) return;
    const made = EventText.of(id, frame);
    if (views) views.at(frame.timestamp, (shown) => send(made, shown));
    else send(made);
  }

  function look(): void {
    const topology = graph.topology();
    source = topology.lineage(stream.node).at(-1)?.id ?? source;
    givers = giversFor(topology, call);
    for (const [id, subscription] of subscriptions) {
      if (givers.has(id)) continue;
      subscription.close();
      subscriptions.delete(id);
    }
    for (const id of givers.keys()) {
      if (subscriptions.has(id) || (asked.length > 0 && !asked.includes(id))) continue;
      subscriptions.set(id, subscribeLasting(graph, id, { frame: (frame) => take(id, frame) }));
    }
  }

  look();
  const timers = [setInterval(look, LOOK_MS), setInterval(() => response.write(':\n\n'), EVENTS.heartbeatMs)];
  response.once('close', () => {
    for (const timer of timers) clearInterval(timer);
    for (const subscription of subscriptions.values()) subscription.close();
    views?.close();
  });
}
