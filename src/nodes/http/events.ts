// /events: the results of a stream's detectors, and what comes and goes in them, as server-sent events.
import { quote } from '../../base/text.js';
import type { Frame } from '../../media/frame.js';
import { documentOf, isResults } from '../../media/results.js';
import { family, type HttpContext } from '../../net/http/context.js';
import { EVENTS } from '../../net/http/limits.js';
import { HttpError } from '../../net/http/replies.js';
import type { Call } from '../../net/http/route.js';
import { subscribeLasting } from '../../pipeline/lasting-subscription.js';
import type { NodeContext } from '../../pipeline/node.js';

/** JSON has no line break of its own, so no label can end an event. */
const eventOf = (name: string, data: object): string => `event: ${name}\ndata: ${JSON.stringify(data)}\n\n`;

/** Each frame is put into words once, for all who listen. */
const texts = new WeakMap<Frame, { results: string; changes: string }>();

function textsOf(node: string, frame: Frame): { results: string; changes: string } {
  const known = texts.get(frame);
  if (known) return known;
  const document = documentOf(frame);
  const about = {
    node,
    source: frame.source,
    timestamp: String(frame.timestamp),
    time: new Date(Number(frame.wallClock / 1_000_000n)).toISOString(),
  };
  const events = (Array.isArray(document?.['events']) ? document['events'] : []) as ({ type?: unknown } | null)[];
  const made = {
    results: document ? eventOf('results', { ...document, ...about }) : '',
    changes: events
      .map((event) =>
        event?.type === 'start' || event?.type === 'end' ? eventOf(event.type, { ...event, ...about }) : '',
      )
      .join(''),
  };
  texts.set(frame, made);
  return made;
}

export function sendEvents(
  context: HttpContext,
  graph: NodeContext,
  { request, response, query, stream, prefixed, admit }: Call,
): void {
  const nodes = prefixed ? family(context.nodes(), stream.node) : context.nodes();
  const all = nodes
    .filter(({ type, description }) => isResults(description) || ['detect', 'motion', 'tags', 'rings'].includes(type))
    .map(({ id }) => id);
  const asked = query.getAll('node').map((id) => id.normalize());
  const unknown = asked.find((id) => !all.includes(id));
  if (all.length === 0) throw new HttpError(404, 'No node here gives results. Add a detect or a motion node.');
  if (unknown !== undefined)
    throw new HttpError(404, `No node ${quote(unknown)} gives results. Choose from: ${all.join(', ')}.`);
  const leave = admit();
  response
    .once('close', leave)
    .writeHead(200, { 'Content-Type': 'text/event-stream', Connection: 'close', 'X-Accel-Buffering': 'no' });
  if (request.method === 'HEAD') return void response.end();
  response.write('retry: 1000\n\n');

  const everyFrame = query.get('results') !== 'false';
  const subscriptions = [...new Set(asked.length > 0 ? asked : all)].map((id) =>
    subscribeLasting(graph, id, {
      frame(frame) {
        const [{ results, changes }, waiting] = [textsOf(id, frame), response.writableLength];
        // A slow reader misses results, but never a start or an end without knowing it.
        if (waiting > EVENTS.closeBytes) return void response.destroy();
        const text = (everyFrame && waiting < EVENTS.skipBytes ? results : '') + changes;
        if (text) response.write(text);
      },
    }),
  );
  const heartbeat = setInterval(() => response.write(':\n\n'), EVENTS.heartbeatMs);
  response.once('close', () => (clearInterval(heartbeat), subscriptions.forEach((close) => close())));
}
