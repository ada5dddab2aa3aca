// The routes under /recordings. A request names a file by its numbers in the index, never by a path.
import { createHash } from 'node:crypto';
import type { OutgoingHttpHeaders } from 'node:http';
import { basename } from 'node:path';
import { asError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { parseTime } from '../../base/times.js';
import { parseInteger } from '../../base/values.js';
import { withDeadline } from '../../base/waiters.js';
import type { ServedStream } from '../../net/http/broadcast.js';
import type { HttpContext } from '../../net/http/context.js';
import { RECORDINGS } from '../../net/http/limits.js';
import { recordersOf } from '../../net/http/operators.js';
import { linkTo } from '../../net/http/proxy.js';
import { HttpError, sendJson, unavailable } from '../../net/http/replies.js';
import type { Call } from '../../net/http/route.js';
import { disposition, sendContent } from '../../net/http/send-file.js';
import type { DiskFile } from '../../record/disk.js';
import { coverage, list, type Listed, type Position, type Selection, type Span } from '../../record/store/catalogue.js';
import { cannotRead } from '../../record/store/export.js';
import { parseHead } from '../../record/store/file-head.js';
import { nameOf } from '../../record/store/file-table.js';
import type { Series } from '../../record/store/series.js';
import { Store } from '../../record/store/store.js';
import { askedName, sendFootage } from './footage.js';

const CHUNK_BYTES = 256 * 1024;
/** A request whose disk has not answered for this long gives up its place among the viewers. */
const STALL_MS = 2000;
/** Past this many calls that wait for a disk, requests for its files are refused. */
const MAX_BACKLOG = 64;
/** No clip starts earlier than this before its cause. */
const MAX_UNTIL_CAUSE_MS = 600_000;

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
function select(context: HttpContext, graphId: string, call: Call, all: boolean): Served[] {
  const name = call.query.get('stream')?.normalize();
  const scope = call.prefixed || (!all && name === undefined) ? [call.stream] : call.streams;
  const streams = scope.filter((stream) => (name ?? stream.name) === stream.name.normalize());
  if (streams.length === 0) {
    throw new HttpError(
      404,
      `There is no stream ${quote(name)} here. Choose from: ${scope.map((it) => it.name).join(', ')}.`,
    );
  }
  const topology = context.topology();
  const pairs = streams.flatMap((stream) =>
    recordersOf(topology, stream, call.streams)
      .slice(0, all ? undefined : 1)
      .map((recorder) => ({ stream, recorder })),
  );
  const failed = pairs.find(({ recorder }) => recorder.state === 'failed')?.recorder;
  const served = pairs
    .filter(({ recorder }, index) => pairs.findIndex((pair) => pair.recorder === recorder) === index)
    .flatMap(({ stream, recorder: { id } }) =>
      Store.selectionsOf(graphId, id).map((selection) => ({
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

/** A recorder that has been moved has several series of one kind, in which two files may have the same time. */
function labelOf({ kind, names }: Series): string {
  return `${kind}-${createHash('sha256').update(names.identity).digest('hex').slice(0, 6)}`;
}

async function describe(file: Listed & { selection: Served }, { request }: Call): Promise<object[]> {
  const { series, selection, start, duration, bytes } = file;
  const opened = await series.open(file).catch(() => undefined);
  await opened?.file.close();
  if (!opened) return [];
  const { tags } = parseHead(opened.head);
  const base = ['', selection.stream.name, 'recordings', selection.node, labelOf(series), nameOf(file)]
    .map(encodeURIComponent)
    .join('/');
  const thumbnail = await series.openThumbnail(file);
  await thumbnail?.close();
  // A long clip goes on in further files, which begin after their cause.
  const untilCause = tags?.causeTimestamp === undefined ? 0 : Number(tags.causeTimestamp - tags.timestamp) / 1e6;
  return [
    {
      url: linkTo(request, base + series.names.extension),
      name: basename(series.names.pathOf(file)),
      kind: series.kind,
      stream: selection.stream.name,
      node: selection.node,
      start: iso(start),
      end: iso(start + duration),
      durationMs: Math.round(duration),
      bytes,
      cause: tags?.cause,
      time: series.kind === 'clip' ? iso(start + Math.max(0, Math.min(untilCause, MAX_UNTIL_CAUSE_MS))) : undefined,
      growing: series.find(file)?.growing ? true : undefined,
      thumbnail: thumbnail && linkTo(request, `${base}.jpg`),
    },
  ];
}

function parseCursor(text: string): Position {
  const numbers = text.split('~').map(Number);
  if (numbers.length === 4 && numbers.every(Number.isFinite)) return numbers as unknown as Position;
  throw new Error('Use the "next" of an earlier answer as it is.');
}

async function sendList(all: readonly Served[], call: Call): Promise<void> {
  const kind = call.query.get('kind');
  if (![null, 'segment', 'clip'].includes(kind)) throw new HttpError(400, 'kind: Expected segment or clip.');
  const limit = parameter(call, 'limit', (text) => parseInteger(text, 1, RECORDINGS.most)) ?? RECORDINGS.usual;
  const span = spanOf(call);
  const cursor = parameter(call, 'cursor', parseCursor);
  const served = all.filter(({ series }) => (kind ?? series.kind) === series.kind);
  const indexing = await stillIndexing(served);
  const files = list(served, span, limit + 1, cursor);
  const recordings: object[] = [];
  for (const file of files.slice(0, limit)) recordings.push(...(await describe(file, call)));
  // Times such as "1h ago" must not move from one page to the next.
  const query = new URLSearchParams([...call.query].filter(([name]) => ['stream', 'kind', 'limit'].includes(name)));
  if (span.start > 0) query.set('from', iso(span.start));
  if (span.end < Infinity) query.set('to', iso(span.end));
  query.set('cursor', files[limit - 1]?.position.join('~') ?? '');
  const next = files.length > limit ? `${call.request.url?.replace(/\?.*/s, '')}?${String(query)}` : null;
  sendJson(call.response, { recordings, next: next && linkTo(call.request, next), indexing });
}

async function sendTimeline(served: readonly Served[], call: Call): Promise<void> {
  const span = spanOf(call);
  const indexing = await stillIndexing(served);
  let spans = coverage(served, span);
  for (let grain = 8000; spans.length > RECORDINGS.spans; grain *= 4) spans = coverage(served, span, grain);
  sendJson(call.response, { spans: spans.map(({ start, end }) => ({ start: iso(start), end: iso(end) })), indexing });
}

/** Closes the file. `limit` is how much of it is whole, if it is still being written. */
async function sendFile(
  { response }: Call,
  file: DiskFile,
  headers: OutgoingHttpHeaders,
  limit = Infinity,
): Promise<void> {
  async function* read(start: number, last: number): AsyncGenerator<Buffer> {
    for (let position = start; position <= last; position += CHUNK_BYTES) {
      const length = Math.min(CHUNK_BYTES, last + 1 - position);
      const bytes = await file.read(position, length);
      if (bytes.length < length) throw new Error('The file was cut short.');
      yield bytes;
    }
  }
  try {
    const status = await file.stat();
    const size = Math.min(status.size, limit);
    await sendContent(response, { size, tag: `${size}-${Math.round(status.modified)}`, read }, headers);
  } finally {
    await file.close();
  }
}

async function sendRecording(all: readonly Served[], call: Call): Promise<void> {
  const [, node, label, stamp, attempt, extension] =
    /^([^/]+)\/([\w-]+)\/(\d{1,14})_(-?\d{1,10})(\.\w+)$/.exec(call.rest) ?? [];
  const served = all.find((it) => encodeURIComponent(it.node) === node && labelOf(it.series) === label);
  const key = { stamp: Number(stamp), attempt: Number(attempt) };
  if (served && !served.series.find(key)) await stillIndexing([served]);
  const found = served?.series.find(key);
  if (served && found && served.wanted(found.group)) {
    const { series } = served;
    const name = basename(series.names.pathOf(key));
    const { extension: own } = series.names;
    const isDownload = call.query.has('download');
    // A short file must not pass for the whole recording.
    const saved = `${askedName(call) ?? basename(name, own)}${isDownload && found.growing ? '.partial' : ''}${own}`;
    const picture = extension === '.jpg' ? await series.openThumbnail(key) : undefined;
    if (picture) return sendFile(call, picture, { 'Content-Type': 'image/jpeg' });
    const opened =
      extension === own
        ? await series
            .open(key)
            .catch((error: unknown) => Promise.reject(cannotRead([{ path: name, error: asError(error) }])))
        : undefined;
    const headers = {
      'Content-Type': /\.mp4$/i.test(name) ? 'video/mp4' : 'application/octet-stream',
      'Content-Disposition': disposition(isDownload ? 'attachment' : 'inline', saved),
    };
    if (opened) return sendFile(call, opened.file, headers, found.growing ? found.row.bytes : Infinity);
  }
  throw new HttpError(
    404,
    'There is no such recording. It may have been deleted. /recordings lists those that there are.',
  );
}

async function answer(served: readonly Served[], call: Call): Promise<void> {
  if (call.rest === 'timeline') return sendTimeline(served, call);
  if (served.some(({ series }) => series.disk.backlog > MAX_BACKLOG))
    throw unavailable('The disk of the recordings does not answer. Check it.');
  if (call.rest === '') return sendList(served, call);
  if (call.rest !== 'footage.mp4') return sendRecording(served, call);
  const span = spanOf(call);
  if (span.end - span.start > RECORDINGS.longestMs)
    throw new HttpError(400, 'Give "from" and "to", at most 25 hours apart.');
  if (await stillIndexing(served)) throw unavailable('The recordings are still being indexed. Try again in a moment.');
  return sendFootage(served, span, call);
}

export async function answerRecordings(context: HttpContext, graphId: string, call: Call): Promise<void> {
  const served = select(context, graphId, call, !['timeline', 'footage.mp4'].includes(call.rest));
  // Each takes a file or two, and the disk's time.
  let leave: (() => void) | undefined = call.admit();
  const release = (): void => {
    leave?.();
    leave = undefined;
  };
  const watch = setInterval(() => served.some(({ series }) => series.disk.busyFor > STALL_MS) && release(), STALL_MS);
  try {
    await answer(served, call);
  } finally {
    clearInterval(watch);
    release();
  }
}
