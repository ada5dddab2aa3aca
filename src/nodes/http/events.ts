// /events: the results of a stream's detectors, and what comes and goes in them, as server-sent events.
import { quote } from '../../base/text.js';
import type { Frame } from '../../media/frame.js';
import type { StreamDescription } from '../../media/description.js';
import { documentOf, findingsOf, moveFinding, moveTag, type Place } from '../../media/results.js';
import { pointMap } from '../../media/view.js';
import { EVENTS } from '../../net/http/limits.js';
import { HttpError, unavailable } from '../../net/http/replies.js';
import type { Call } from '../../net/http/route.js';
import { subscribeLasting } from '../../pipeline/lasting-subscription.js';
import type { NodeContext } from '../../pipeline/node.js';
import { givesResults } from '../../media/stream-topology.js';
import { placeOf } from '../../vision/decode/report.js';

/** JSON has no line break of its own, so no label can end an event. */
const eventOf = (name: string, data: object): string => `event: ${name}\ndata: ${JSON.stringify(data)}\n\n`;

/** Each frame is put into words once, for all who listen for the same picture. */
const texts = new WeakMap<Frame, { shown: StreamDescription | undefined; results: string; changes: string }>();

/** The keys of a document that change when its detections are placed in the picture that is `shown`. */
function placed(document: ReturnType<typeof documentOf>, frame: Frame, shown: StreamDescription | undefined): object {
  const map = shown && pointMap(frame.description.view, shown.view);
  if (!map) return {};
  const moved = findingsOf(document).flatMap((finding) => moveFinding(finding, map) ?? []);
  const detections = moved.map((finding) => ({ ...finding, ...placeOf(finding, shown) }));
  const movePixel = ([x, y]: Place): Place => {
    // Pixel centres are at whole numbers, and shares count from the corner.
    const [across, down] = map((x + 0.5) / frame.width, (y + 0.5) / frame.height);
    return [across * shown.width - 0.5, down * shown.height - 0.5];
  };
  const tags = Array.isArray(document?.['tags']) ? document['tags'].map((tag) => moveTag(tag, movePixel)) : undefined;
  return { width: shown.width, height: shown.height, detections, tags };
}

function textsOf(node: string, frame: Frame, shown?: StreamDescription): { results: string; changes: string } {
  const known = texts.get(frame);
  if (known && known.shown === shown) return known;
  const document = documentOf(frame);
  const about = {
    node,
    source: frame.source,
    timestamp: String(frame.timestamp),
    time: new Date(Number(frame.wallClock / 1_000_000n)).toISOString(),
  };
  const events = (Array.isArray(document?.['events']) ? document['events'] : []) as ({ type?: unknown } | null)[];
  const made = {
    shown,
    results: document ? eventOf('results', { ...document, ...placed(document, frame, shown), ...about }) : '',
    changes: events
      .map((event) =>
        event?.type === 'start' || event?.type === 'end' ? eventOf(event.type, { ...event, ...about }) : '',
      )
      .join(''),
  };
  texts.set(frame, made);
  return made;
}

/** The readers of one server. They have a limit of their own, so that a page with boxes is one viewer and not two. */
export interface EventReaders {
  count: number;
  readonly most: number;
}

export function sendEvents(graph: NodeContext, readers: EventReaders, call: Call): void {
  const { request, response, query, stream, prefixed } = call;
  const topology = graph.topology();
  const all = (prefixed ? topology.family(stream.node) : topology.nodes).filter(givesResults).map(({ id }) => id);
  const asked = query.getAll('node').map((id) => id.normalize());
  const unknown = asked.find((id) => !all.includes(id));
  if (all.length === 0) throw new HttpError(404, 'No node here gives results. Add a detect or a motion node.');
  if (unknown !== undefined)
    throw new HttpError(404, `No node ${quote(unknown)} gives results. Choose from: ${all.join(', ')}.`);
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
  const subscriptions = [...new Set(asked.length > 0 ? asked : all)].map((id) =>
    subscribeLasting(graph, id, {
      frame(frame) {
        const { results, changes } = textsOf(
          id,
          frame,
          prefixed ? graph.streamOf(stream.node)?.description : undefined,
        );
        const waiting = response.writableLength;
        // A slow reader misses results, but never a start or an end without knowing it.
        if (waiting > EVENTS.closeBytes) return void response.destroy();
        const text = (everyFrame && waiting < EVENTS.skipBytes ? results : '') + changes;
        if (text) response.write(text);
      },
    }),
  );
  const heartbeat = setInterval(() => response.write(':\n\n'), EVENTS.heartbeatMs);
  response.once(
    'close',
    () => (clearInterval(heartbeat), subscriptions.forEach((subscription) => subscription.close())),
  );
}
