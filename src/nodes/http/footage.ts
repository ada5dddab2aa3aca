// /recordings/footage.mp4
import type { OutgoingHttpHeaders } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { formatTime } from '../../base/times.js';
import { HttpError } from '../../net/http/replies.js';
import type { Call } from '../../net/http/route.js';
import { disposition, sendContent } from '../../net/http/send-file.js';
import { codecName } from '../../record/mp4/live.js';
import type { StoredTrack } from '../../record/mp4/reader.js';
import type { Selection, Span } from '../../record/store/catalogue.js';
import { asItComes, Download } from '../../record/store/download.js';
import { cannotRead, unreadableIn } from '../../record/store/export.js';
import { readFootage, type Run, TICKS_PER_MS } from '../../record/store/footage.js';

/** A player asks for one range after another, and each has to be of the same bytes, although the footage grows. */
const REMEMBERED = { downloads: 8, milliseconds: 600_000 };
/** By the series that they come from, and by their clients and URLs. The latest to be used is last. */
const planned = new WeakMap<object, Map<string, { download: Download; used: number }>>();

/** The name that `?name=` asks a download to have, without its extension. A page uses it for its own time zone. */
export function askedName({ query }: Call): string | undefined {
  const name = query.get('name');
  if (name === null || /^[\p{L}\p{N}_][\p{L}\p{M}\p{N}_.+-]{0,127}$/u.test(name)) return name ?? undefined;
  throw new HttpError(400, 'name: Expected 1 to 128 letters, digits, _, ., + or -.');
}

function headersOf(call: Call, track: StoredTrack, startTicks: number): OutgoingHttpHeaders {
  const { stream, query } = call;
  const start = startTicks / TICKS_PER_MS;
  const usual = `${stream.name}-${formatTime(start).replace(/[-:]/g, '').replace(' ', '-')}`;
  const name = `${askedName(call) ?? usual}.mp4`;
  return {
    'Content-Type': `video/mp4; codecs="${codecName(track.codec, track.configuration)}"`,
    'Content-Disposition': disposition(query.has('download') ? 'attachment' : 'inline', name),
    'X-Start': start.toFixed(3),
  };
}

/** A request from the start gets a fresh plan, and one for a later range the plan that the start was of. */
async function planFor(
  selections: readonly Selection[],
  runs: AsyncIterable<Run>,
  call: Call,
): Promise<Download | undefined> {
  const { request, response, query } = call;
  const holder = selections[0]?.series ?? {};
  const plans = planned.get(holder) ?? new Map<string, { download: Download; used: number }>();
  planned.set(holder, plans);
  const url = `${request.socket.remoteAddress} ${request.headers['user-agent']} ${request.url}`;
  const old = plans.get(url);
  const resumes = /^bytes=(?!0-)/i.test(request.headers.range ?? '');
  const gone = new AbortController();
  response.once('close', () => gone.abort(new HttpError(400, 'The client has left.')));
  const download =
    old && resumes && performance.now() - old.used < REMEMBERED.milliseconds
      ? old.download
      : await Download.plan(runs, !query.has('download'), gone.signal);
  plans.delete(url);
  if (download) plans.set(url, { download, used: performance.now() });
  for (const key of [...plans.keys()].slice(0, -REMEMBERED.downloads)) plans.delete(key);
  return download;
}

export async function sendFootage(selections: readonly Selection[], span: Span, call: Call): Promise<void> {
  const { request, response, query } = call;
  const unread = unreadableIn(selections, span);
  const runs = readFootage(selections, span, (path, error) => unread.push({ path, error }));
  const nothing = (): Error => {
    const [from, to] = [span.start, span.end].map((time) => new Date(time).toISOString());
    return unread.length > 0
      ? cannotRead(unread)
      : new HttpError(404, `There is no MP4 footage from ${from} to ${to}.`);
  };
  try {
    if (!query.has('progressive')) {
      const download = await planFor(selections, runs, call);
      if (!download) throw nothing();
      return await sendContent(response, download, headersOf(call, download.track, download.start));
    }
    const { value: first } = (await runs.next()) as IteratorResult<Run, undefined>;
    if (!first) throw nothing();
    response.writeHead(200, headersOf(call, first.track, first.samples[0]?.time ?? 0));
    if (request.method === 'HEAD') return void response.end();
    await pipeline(asItComes(first, runs), response).catch(() => undefined);
  } finally {
    await runs.return(undefined);
  }
}
