// From what a user names, to the files of one recording.
import { stat } from 'node:fs/promises';
import { dirname, relative, resolve, sep } from 'node:path';
import { asError, codeOf, FramewireError, invalid } from '../base/errors.js';
import { printable, quote } from '../base/text.js';
import { findStatus } from '../ipc/control.js';
import type { NodeStatus } from '../pipeline/node.js';
import { type RecordKeys, seriesOf } from '../nodes/record/series-names.js';
import { Disk } from '../record/disk.js';
import type { Selection, SeriesName } from '../record/store/catalogue.js';
import { Clock } from '../record/store/clock.js';
import { findPatterns } from '../record/store/discover.js';
import { cannotRead } from '../record/store/export.js';
import { readMoves } from '../record/store/moves.js';
import { hasTime, Names } from '../record/store/names.js';
import { type Owner, ownerOf, showsSameCamera } from '../record/store/ownership.js';
import { recordingsIn } from '../record/store/recordings-in.js';
import type { FileKind } from '../record/store/retention.js';
import { Series } from '../record/store/series.js';

/** A record node, as a host or a configuration has it. */
interface Recorder {
  readonly owner: Owner;
  readonly series: readonly SeriesName[];
}

/** A recording that the user can choose by any of its `names`. */
interface Choice {
  readonly names: readonly string[];
  select(): Promise<readonly Selection[]>;
}

interface Search {
  readonly dataDir: string | undefined;
  readonly signal: AbortSignal;
}

const clock = new Clock();
const isMp4 = ({ extension }: Names): boolean => /^\.mp4$/i.test(extension);

function bareFiles(): Error {
  return invalid('A bare H.264 or H.265 file has no times for its frames. Use "framewire convert", or record to .mp4.');
}

async function indexed(names: Names, kind: FileKind, signal: AbortSignal): Promise<Series> {
  const series = new Series(names, kind, new Disk(), () => clock.read());
  signal.addEventListener('abort', () => series.close());
  await series.index();
  return series;
}

function choicesAmong(recorders: readonly Recorder[], signal: AbortSignal): Choice[] {
  const select = async ({ owner, series: named }: Recorder): Promise<Selection[]> => {
    const all: Series[] = [];
    const pending = named.map(({ path, timed, kind }) => ({ names: new Names(path, timed), kind }));
    for (const { names, kind } of pending) {
      if (!isMp4(names) || all.some((series) => series.names.identity === names.identity)) continue;
      const series = await indexed(names, kind, signal);
      all.push(series);
      pending.push(...(await readMoves(series, owner).catch(() => [])).map((earlier) => ({ names: earlier, kind })));
    }
    if (all.length === 0) throw bareFiles();
    const others = recorders.map((other) => other.owner.node).filter((node) => node !== owner.node);
    return all.map((series) => ({
      series,
      wanted: (group) => !others.includes(group.author.node ?? '') && showsSameCamera(group, owner, series.authors),
    }));
  };
  return recorders.map((recorder) => ({ names: [recorder.owner.node], select: () => select(recorder) }));
}

/** For files that nothing but themselves describes. */
async function choicesIn(
  patterns: readonly { names: Names; kind: FileKind }[],
  folder: string,
  signal: AbortSignal,
): Promise<Choice[]> {
  const playable = patterns.filter(({ names }) => isMp4(names));
  if (playable.length === 0 && patterns.length > 0) throw bareFiles();
  const all = await Promise.all(playable.map(({ names, kind }) => indexed(names, kind, signal)));
  const recordings = recordingsIn(all, folder);
  const unreadable = all.flatMap((series) => series.unreadable);
  if (recordings.length === 0 && unreadable.length > 0) throw cannotRead(unreadable);
  return recordings.map(({ names, selections }) => ({ names, select: () => Promise.resolve(selections) }));
}

async function ofHost(socket: string | undefined, signal: AbortSignal): Promise<Recorder[]> {
  const { details } = await findStatus(socket, { signal }).catch((error: unknown) => {
    if (socket !== undefined || codeOf(error) !== 'NO_HOST') throw error;
    const remedy = 'Or name the folder of the recordings, or their configuration, after the output.';
    throw new FramewireError('NO_HOST', `${asError(error).message} ${remedy}`);
  });
  return ((details?.['nodes'] ?? []) as NodeStatus[]).flatMap(({ id, series, owner }) =>
    Array.isArray(series) ? [{ owner: { ...(owner as Owner), node: id }, series: series as SeriesName[] }] : [],
  );
}

async function ofConfiguration(path: string, dataDir: string | undefined): Promise<Recorder[]> {
  const { nodes } = await (await import('../config/plan.js')).makePlan(path, { dataDir });
  return nodes
    .filter(({ spec }) => spec.type === 'record')
    .map(({ id, spec, devices }) => ({
      owner: ownerOf(id, () => devices.join(' '), resolve(path)),
      series: seriesOf(spec.settings as RecordKeys),
    }));
}

async function ofFolder(folder: string, signal: AbortSignal): Promise<Choice[]> {
  const { patterns, unreadable } = await findPatterns(new Disk(), folder, { signal });
  if (patterns.length === 0 && unreadable.length > 0) throw cannotRead(unreadable);
  const videos = patterns.filter(({ names }) => !/^\.mcap$/i.test(names.extension));
  const choices = await choicesIn(videos, resolve(folder), signal);
  // A camera none of whose files can be read must not leave another camera as the only choice.
  const strays = unreadable.filter(
    ({ path }) => !videos.some(({ names }) => `${path}/`.startsWith(`${resolve(names.root)}/`)),
  );
  const places = new Set(strays.map(({ path }) => relative(folder, path).split(sep)[0] ?? ''));
  const unread = (place: string): Choice => ({
    names: [place],
    select: () =>
      Promise.reject(cannotRead(strays.filter(({ path }) => relative(folder, path).split(sep)[0] === place))),
  });
  return [...choices, ...[...places].map(unread)];
}

async function locate(where: string | undefined, { dataDir, signal }: Search): Promise<Choice[]> {
  const status = where === undefined ? undefined : await stat(where).catch(() => undefined);
  if (where === undefined || where.startsWith('@') || status?.isSocket())
    return choicesAmong(await ofHost(where, signal), signal);
  if (status?.isDirectory()) return ofFolder(where, signal);
  if (/\.(mp4|h?26[45]|hevc)$/i.test(where)) {
    const named = seriesOf({ path: where, segment: status && !hasTime(where) ? undefined : 1000 });
    const patterns = named.map(({ path, timed, kind }) => ({ names: new Names(path, timed), kind }));
    const choices = await choicesIn(patterns, resolve(dirname(where)), signal);
    // Clips beside the pattern that are another recorder's were not asked for.
    const selected = await Promise.all(choices.map((choice) => choice.select()));
    const asked = choices.filter((_, index) => selected[index]?.some(({ series }) => series.kind === 'segment'));
    return asked.length > 0 ? asked : choices;
  }
  if (status) return choicesAmong(await ofConfiguration(where, dataDir), signal);
  throw invalid(`There is no ${quote(where)}. Name a folder of recordings, a configuration or a host's socket.`);
}

function choose(choices: readonly Choice[], wanted: string | undefined): Choice {
  const having = (name: string): Choice[] => choices.filter(({ names }) => names.includes(name));
  const [choice, second] = wanted === undefined ? choices : having(wanted.normalize().replace(/\/$/, ''));
  if (choice && !second) return choice;
  const labels = choices.map(({ names }) => names.find((name) => having(name).length === 1) ?? names.at(-1));
  const list = printable(labels.sort().join(', '));
  if (choice) throw invalid(`There are several recordings. Choose one with --node: ${list}.`);
  throw invalid(`There is no recording ${quote(wanted)}. Choose one of: ${list}.`);
}

/** `output` is about to be written, and must not be one of the files. */
export async function findRecordings(
  where: string | undefined,
  output: string,
  { node, dataDir }: { node?: string; dataDir?: string },
  signal: AbortSignal,
): Promise<readonly Selection[]> {
  const choices = await locate(where, { dataDir, signal });
  if (choices.length === 0)
    throw invalid(`${where === undefined ? 'The host' : quote(where)} has no recordings. Name another place.`);
  const selections = await choose(choices, node).select();
  for (const { series } of selections) {
    const key = series.names.keyOfPath(resolve(output));
    if (key && series.find(key)) throw invalid(`${quote(output)} is one of the recordings. Choose another name.`);
  }
  return selections;
}
