// Where `framewire calibrate` gets its views: files of points, folders of pictures, or live streams.
import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf, invalid } from '../base/errors.js';
import { plural, quote } from '../base/text.js';
import { loadImage } from '../image/load.js';
import { type Client, connect } from '../ipc/client.js';
import { synchronize } from '../ipc/synchronize.js';
import { Collector, isCertain, MOST_KEPT } from '../markers/calibration/collector.js';
import { readPoints } from '../markers/calibration/files.js';
import {
  calibrateCamera,
  type CameraModel,
  isUsable,
  MAX_VIEWS,
  undetermined,
  type View,
} from '../markers/calibration/intrinsics.js';
import { openForBoard, viewIn } from '../markers/calibration/views.js';
import type { MarkerSession } from '../markers/session.js';
import type { Context } from './context.js';
import { watchClient } from '../ipc/watch-client.js';

interface Size {
  width: number;
  height: number;
}

export interface Gathered extends Size {
  /** What each camera saw at one time, and what messages call that. */
  moments: { name: string; views: View[] }[];
}

interface ViewOptions {
  board?: string;
  model: CameraModel;
  timeout?: number;
}

function sameSize(first: Size | undefined, { width, height }: Size, what: string): Size {
  if (!first || (first.width === width && first.height === height)) return { width, height };
  throw invalid(
    `${what} is ${width}x${height}, and the others are ${first.width}x${first.height}. All must have one size.`,
  );
}

async function fromFolder(folder: string, session: MarkerSession, { terminal, signal }: Context): Promise<Gathered> {
  const names = (await readdir(folder)).filter((name) => /^[^.].*\.(png|jpe?g)$/i.test(name));
  if (names.length === 0 || names.length > MAX_VIEWS)
    throw invalid(`${quote(folder)} has ${names.length} JPEG or PNG files. Name a folder with 3 to ${MAX_VIEWS}.`);
  const moments: Gathered['moments'] = [];
  let size: Size | undefined;
  for (const path of names.sort(new Intl.Collator('en', { numeric: true }).compare).map((name) => join(folder, name))) {
    signal.throwIfAborted();
    using frame = await loadImage(path);
    size = sameSize(size, frame, quote(path));
    const view = await viewIn(session, frame);
    if (!isUsable(view)) terminal.log.warn(`${quote(path)} shows too little of the board, and is left out.`);
    moments.push({ name: quote(path), views: [view] });
  }
  return { width: 0, height: 0, ...size, moments };
}

async function fromPoints(path: string): Promise<Gathered> {
  const { views, ...size } = await readPoints(path);
  return { ...size, moments: views.map((view, at) => ({ name: `View ${at}`, views: [view] })) };
}

function paired(left: Gathered, right: Gathered | undefined): Gathered {
  if (!right) return left;
  if (left.moments.length !== right.moments.length) {
    const counts = `The left camera has ${plural(left.moments.length, 'view')}, and the right one ${right.moments.length}.`;
    throw invalid(`${counts} They are paired in order, so there must be as many of each.`);
  }
  const moments = left.moments.map(({ name, views }, at) => ({
    name,
    views: [...views, ...(right.moments[at]?.views ?? [])],
  }));
  return { ...sameSize(left, right, "The right camera's picture"), moments };
}

function isEnough(collectors: readonly Collector[], { moments, ...size }: Gathered, model: CameraModel): boolean {
  try {
    const viewsOf = (side: number): View[] => moments.map(({ views }) => views[side] ?? []).filter(isUsable);
    const shared = moments.filter(({ views }) => views.every(isUsable)).length;
    return (
      shared >= 5 &&
      collectors.every(({ mayBeEnough }) => mayBeEnough) &&
      collectors.every((_, side) => isCertain(calibrateCamera(viewsOf(side), { ...size, model })))
    );
  } catch (error) {
    if (codeOf(error) === 'INVALID_ARGUMENT') return false;
    throw error;
  }
}

function progressOf(collectors: readonly Collector[], count: number): string {
  const shares = collectors.map(({ coverage }) => `${Math.round(100 * coverage)}%`).join(' and ');
  const maps = collectors.map(({ map }) => map);
  const rows = maps[0]?.map((_, row) => `  ${maps.map((map) => map[row]).join('     ')}`) ?? [];
  const next = collectors.every(({ mayBeEnough }) => mayBeEnough)
    ? 'Come nearer, and tilt the board more.'
    : 'Show the board where the dots are.';
  return [`${plural(count, 'view')}, covering ${shares} of the picture. ${next}`, ...rows].join('\n');
}

/** Until there are enough, the stream ends, or the user stops it. */
async function fromStreams(
  clients: readonly Client[],
  session: MarkerSession,
  { model, timeout }: ViewOptions,
  context: Context,
): Promise<Gathered> {
  const { terminal, signal } = context;
  for (const client of clients) watchClient(client, context.terminal.log);
  terminal.log.info(
    'Hold the board still for a moment in each pose, near and tilted. Ctrl-C ends early, with the views so far.',
  );
  using sets = synchronize(clients);
  let size: Size | undefined;
  const collectors: Collector[] = [];
  const moments: Gathered['moments'] = [];
  while (moments.length < MOST_KEPT && !signal.aborted) {
    const views: View[] = [];
    try {
      using set = await sets.next({ timeout, signal });
      if (!set) break;
      for (const frame of set) {
        size = sameSize(size, frame, 'A frame');
        collectors[views.length] ??= new Collector(size);
        views.push(await viewIn(session, frame));
      }
    } catch (error) {
      if (signal.aborted || codeOf(error) === 'FRAME_REVOKED') continue;
      throw error;
    }
    const verdicts = collectors.map((collector, side) => collector.judge(views[side] ?? []));
    if (!size || !verdicts.every(({ still }) => still) || !verdicts.some(({ adds }) => adds)) continue;
    collectors.forEach((collector, side) => collector.keep(views[side] ?? []));
    moments.push({ name: `View ${moments.length + 1}`, views });
    if (isEnough(collectors, { ...size, moments }, model)) return { ...size, moments };
    terminal.log.info(progressOf(collectors, moments.length));
  }
  if (!size || moments.length === 0)
    throw undetermined('the board was never seen. Check that --board describes the one that is printed.');
  if (!collectors.every(({ mayBeEnough }) => mayBeEnough))
    terminal.log.warn('Part of the picture was never covered, so the calibration may be poor there.');
  return { ...size, moments };
}

/** With no inputs it takes the default socket. */
export async function gatherViews(
  inputs: readonly string[],
  options: ViewOptions,
  context: Context,
): Promise<Gathered> {
  const { board, timeout } = options;
  const kinds = await Promise.all(
    inputs.map((path) =>
      stat(path).then(
        (found) => (found.isDirectory() ? 'folder' : found.isSocket() ? 'socket' : 'points'),
        () => (/\.(json|ya?ml)$/i.test(path) ? 'points' : 'socket'),
      ),
    ),
  );
  const [kind = 'socket', other = kind] = kinds;
  if (kind !== other)
    throw invalid('A stereo pair is two sockets, two folders or two files of points, and not one of each.');
  const [first = '', second] = inputs;
  if (kind === 'points') {
    if (/\.(png|jpe?g)$/i.test(first)) throw invalid('It takes many pictures. Put them in a folder, and name that.');
    return paired(await fromPoints(first), second === undefined ? undefined : await fromPoints(second));
  }
  if (board === undefined)
    throw invalid('Say which board the camera sees, with --board FILE. docs/markers.md shows how to make one.');
  await using session = await openForBoard(board);
  if (kind === 'folder')
    return paired(
      await fromFolder(first, session, context),
      second === undefined ? undefined : await fromFolder(second, session, context),
    );
  const open = (path: string | undefined): Promise<Client> =>
    connect(path, { name: 'calibrate', mode: 'latest', timeout, signal: context.signal });
  using left = await open(inputs[0]);
  using right = second === undefined ? undefined : await open(second);
  return await fromStreams(right ? [left, right] : [left], session, options, context);
}
