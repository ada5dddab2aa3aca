// The routes under /recordings. A request names a file by its numbers in the index, never by a path.
import { basename } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { quote } from '../../base/text.js';
import { formatTime, parseTime } from '../../base/times.js';
import { parseInteger } from '../../base/values.js';
import { withDeadline } from '../../base/waiters.js';
import type { ServedStream } from '../../net/http/broadcast.js';
import type { HttpContext } from '../../net/http/context.js';
import { RECORDINGS } from '../../net/http/limits.js';
import { recordersOf } from '../../net/http/operators.js';
import { HttpError, sendJson, unavailable } from '../../net/http/replies.js';
import type { Call } from '../../net/http/route.js';
import { disposition, sendFile } from '../../net/http/send-file.js';
import {
  coverage,
  list,
  type Listed,
  type Position,
  type Selection,
  selectionsOf,
  type SeriesName,
  type Span,
} from '../../record/catalogue.js';
import { fragmentedHeader, fragmentOf } from '../../record/containers.js';
import { parseHead } from '../../record/file-head.js';
import { nameOf } from '../../record/file-table.js';
import { readFootage, type Run, tagsAtStart, TICKS_PER_MS } from '../../record/footage.js';
import { codecName } from '../../record/live-mp4.js';
import { changingTrack } from '../../record/mp4-reader.js';
import { Names } from '../../record/names.js';
import { Store } from '../../record/store.js';

interface Served extends Selection {
  readonly node: string;
  readonly stream: ServedStream;
}

const iso = (time: number): string => new Date(time).toISOString();

function parameter<T>({ query }: Call, name: string, parse: (text: string) => T): T | undefined {
  const text = query.get(name);
  try {
    return text === null ? undefined : parse(text);
  } catch (error) {
    throw new HttpError(400, `${name}: ${(error as Error).message}`);
  }
}

function spanOf(call: Call): Span {
  // A plus sign in a query arrives as a space.
  const restore = (text: string): string => text.replace(/^ |(?<=T[\d:.]+) (?=\d\d(:?\d\d)?$)/, '+');
  const start = parameter(call, 'from', (text) => parseTime(restore(text)));
  const end = parameter(call, 'to', (text) => parseTime(restore(text), Date.now(), start)) ?? Infinity;
  if (end > (start ?? 0)) return { start: start ?? 0, end };
  throw new HttpError(400, '"to" must be after "from".');
}

/** With `all`, a request with no prefix and no `stream` is for every stream. */
function select(context: HttpContext, call: Call, all: boolean): Served[] {
  const name = call.query.get('stream')?.normalize();
  const scope = call.prefixed || (!all && name === undefined) ? [call.stream] : call.streams;
  const streams = scope.filter((stream) => (name ?? stream.name) === stream.name.normalize());
  if (streams.length === 0) {
    throw new HttpError(
      404,
      `There is no stream ${quote(name)} here. Choose from: ${scope.map((it) => it.name).join(', ')}.`,
    );
  }
  const nodes = context.nodes();
  const series = new Map(
    nodes.filter(({ type }) => type === 'record').map((node) => [node.id, (node['series'] ?? []) as SeriesName[]]),
  );
  const pairs = streams.flatMap((stream) =>
    recordersOf(nodes, stream, call.streams)
      .slice(0, all ? undefined : 1)
      .map((recorder) => ({ stream, recorder })),
  );
  const failed = pairs.find(({ recorder }) => recorder.state === 'failed')?.recorder;
  const served = pairs
    .filter(({ recorder }, index) => pairs.findIndex((pair) => pair.recorder === recorder) === index)
    .flatMap(({ stream, recorder: { id } }) =>
      selectionsOf(series, id, ({ path, timed }) => Store.find(new Names(path, timed))?.series).map((selection) => ({
        ...selection,
        node: id,
        stream,
      })),
    );
  if (served.length === 0 && failed) throw unavailable(failed.reason ?? `The node ${failed.id} has failed.`);
  return served;
}

/** Gives a first scan a moment. True if it is still under way, so that older files may be missing from the answer. */
async function stillIndexing(served: readonly Served[]): Promise<boolean> {
  const scans = Promise.allSettled(served.map(({ series }) => series.index()));
  await withDeadline<unknown>(scans, RECORDINGS.indexWaitMs, () => undefined);
  return served.some(({ series }) => !series.indexed);
}

async function describe(file: Listed & { selection: Served }): Promise<object[]> {
  const { series, selection, start, duration, bytes } = file;
  const opened = await series.open(file);
  await opened?.handle.close();
  if (!opened) return [];
  const { tags } = parseHead(opened.head);
  const base = ['', selection.stream.name, 'recordings', selection.node, series.kind, nameOf(file)]
    .map(encodeURIComponent)
    .join('/');
  const thumbnail = await series.openThumbnail(file);
  await thumbnail?.close();
  return [
    {
      ...{ url: base + series.names.extension, name: basename(series.names.pathOf(file)), kind: series.kind },
      ...{ stream: selection.stream.name, node: selection.node, start: iso(start), end: iso(start + duration) },
      ...{ durationMs: Math.round(duration), bytes, cause: tags?.cause, thumbnail: thumbnail && `${base}.jpg` },
    },
  ];
}

function parseCursor(text: string): Position {
  const numbers = text.split('~').map(Number);
  if (numbers.length === 4 && numbers.every(Number.isFinite)) return numbers as unknown as Position;
  throw new Error('Use the "next" of an earlier answer as it is.');
}

async function sendList(context: HttpContext, call: Call): Promise<void> {
  const kind = call.query.get('kind');
  if (![null, 'segment', 'clip'].includes(kind)) throw new HttpError(400, 'kind: Expected segment or clip.');
  const limit = parameter(call, 'limit', (text) => parseInteger(text, 1, RECORDINGS.most)) ?? RECORDINGS.usual;
  const [span, cursor] = [spanOf(call), parameter(call, 'cursor', parseCursor)];
  const served = select(context, call, true).filter(({ series }) => (kind ?? series.kind) === series.kind);
  const indexing = await stillIndexing(served);
  const [files, recordings] = [list(served, span, limit + 1, cursor), [] as object[]];
  for (const file of files.slice(0, limit)) recordings.push(...(await describe(file)));
  // Times such as "1h ago" must not move from one page to the next.
  const query = new URLSearchParams([...call.query].filter(([name]) => ['stream', 'kind', 'limit'].includes(name)));
  if (span.start > 0) query.set('from', iso(span.start));
  if (span.end < Infinity) query.set('to', iso(span.end));
  query.set('cursor', files[limit - 1]?.position.join('~') ?? '');
  const next = files.length > limit ? `${call.request.url?.replace(/\?.*/s, '')}?${String(query)}` : null;
  sendJson(call.response, { recordings, next, indexing });
}

async function sendTimeline(context: HttpContext, call: Call): Promise<void> {
  const [served, span] = [select(context, call, false), spanOf(call)];
  const indexing = await stillIndexing(served);
  let spans = coverage(served, span);
  for (let grain = 8000; spans.length > RECORDINGS.spans; grain *= 4) spans = coverage(served, span, grain);
  sendJson(call.response, { spans: spans.map(({ start, end }) => ({ start: iso(start), end: iso(end) })), indexing });
}

/** It ends early where the codec changes, and with `uniform` where anything about the track does. */
async function* asFragments(first: Run, rest: AsyncIterable<Run>, uniform: boolean): AsyncGenerator<Buffer> {
  const zero = first.pictures[0]?.time ?? 0;
  let count = 0;
  const pack = ({ pictures }: Run): Buffer =>
    Buffer.concat(
      fragmentOf(
        pictures.map((picture) => ({ ...picture, data: [picture.data] })),
        ++count,
        zero,
      ),
    );
  yield fragmentedHeader(uniform ? first.track : changingTrack(first.track), 0, tagsAtStart(first));
  yield pack(first);
  for await (const run of rest) {
    if (run.track.codec !== first.track.codec || (uniform && !run.track.entry.equals(first.track.entry))) return;
    yield pack(run);
  }
}

async function sendFootage(context: HttpContext, call: Call): Promise<void> {
  const [served, span, { response, query }] = [select(context, call, false), spanOf(call), call];
  if (span.end - span.start > RECORDINGS.longestMs)
    throw new HttpError(400, 'Give "from" and "to", at most 25 hours apart.');
  if (await stillIndexing(served)) throw unavailable('The recordings are still being indexed. Try again in a moment.');
  const runs = readFootage(served, span);
  try {
    const { value: first } = (await runs.next()) as IteratorResult<Run, undefined>;
    if (!first) throw new HttpError(404, `There is no MP4 footage from ${iso(span.start)} to ${iso(span.end)}.`);
    const start = (first.pictures[0]?.time ?? 0) / TICKS_PER_MS;
    const name = `${call.stream.name}-${formatTime(start).replace(/[-:]/g, '').replace(' ', '-')}.mp4`;
    response.writeHead(200, {
      'Content-Type': `video/mp4; codecs="${codecName(first.track.codec, first.track.configuration)}"`,
      'Content-Disposition': disposition(query.has('download') ? 'attachment' : 'inline', name),
      'X-Start': start.toFixed(3),
    });
    if (call.request.method === 'HEAD') return void response.end();
    await pipeline(asFragments(first, runs, !query.has('download')), response).catch(() => undefined);
  } finally {
    await runs.return(undefined);
  }
}

async function sendRecording(context: HttpContext, call: Call): Promise<void> {
  const [, node, kind, stamp, attempt, extension] =
    /^([^/]+)\/(\w+)\/(\d{1,14})_(-?\d{1,10})(\.\w+)$/.exec(call.rest) ?? [];
  const served = select(context, call, true).filter(
    (it) => encodeURIComponent(it.node) === node && it.series.kind === kind,
  );
  const [series, key] = [served[0]?.series, { stamp: Number(stamp), attempt: Number(attempt) }];
  if (!series?.find(key)) await stillIndexing(served);
  const row = series?.find(key);
  if (series && row && !served[0]?.otherOwners?.includes(row.owner)) {
    const name = basename(series.names.pathOf(key));
    const picture = extension === '.jpg' ? await series.openThumbnail(key) : undefined;
    if (picture) return sendFile(call.response, picture, { 'Content-Type': 'image/jpeg' });
    const opened = extension === series.names.extension ? await series.open(key) : undefined;
    const headers = {
      'Content-Type': /\.mp4$/i.test(name) ? 'video/mp4' : 'application/octet-stream',
      'Content-Disposition': disposition(call.query.has('download') ? 'attachment' : 'inline', name),
    };
    if (opened) return sendFile(call.response, opened.handle, headers, 'finish' in row ? row.bytes : Infinity);
  }
  throw new HttpError(
    404,
    'There is no such recording. It may have been deleted. /recordings lists those that there are.',
  );
}

export async function answerRecordings(context: HttpContext, call: Call): Promise<void> {
  // Each takes a file or two, and the disk's time.
  const leave = call.admit();
  try {
    if (call.rest === '') await sendList(context, call);
    else if (call.rest === 'timeline') await sendTimeline(context, call);
    else await (call.rest === 'footage.mp4' ? sendFootage : sendRecording)(context, call);
  } finally {
    leave();
  }
}
