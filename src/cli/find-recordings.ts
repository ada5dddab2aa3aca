// From what a user names, to the files of one recording.
import { stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import { asError, codeOf, FramewireError, invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import { findStatus } from '../ipc/control.js';
import type { NodeStatus } from '../pipeline/node.js';
import { type RecordKeys, seriesOf } from '../nodes/record/series-names.js';
import { type Selection, type SeriesName, selectionsOf } from '../record/catalogue.js';
import { discover } from '../record/discover.js';
import { hasTime, Names } from '../record/names.js';
import { Series } from '../record/series.js';

/** By the id of the node that writes them, or else by their pattern. */
type Recordings = Map<string, SeriesName[]>;

async function ofHost(socket: string | undefined, signal: AbortSignal): Promise<Recordings> {
  const { details } = await findStatus(socket, { signal }).catch((error: unknown) => {
    if (socket !== undefined || codeOf(error) !== 'NO_HOST') throw error;
    const remedy = 'Or name the folder of the recordings, or their configuration, after the output.';
    throw new FramewireError('NO_HOST', `${asError(error).message} ${remedy}`);
  });
  return new Map(
    ((details?.['nodes'] ?? []) as NodeStatus[]).flatMap(({ id, series }) =>
      Array.isArray(series) ? [[id, series as SeriesName[]]] : [],
    ),
  );
}

async function ofConfiguration(path: string, dataDir: string | undefined): Promise<Recordings> {
  const { nodes } = await (await import('../config/plan.js')).makePlan(path, { dataDir });
  const recorders = nodes.filter(({ spec }) => spec.type === 'record');
  return new Map(recorders.map(({ id, spec }) => [id, seriesOf(spec.settings as RecordKeys)]));
}

async function locate(
  where: string | undefined,
  dataDir: string | undefined,
  signal: AbortSignal,
): Promise<Recordings> {
  const status = where === undefined ? undefined : await stat(where).catch(() => undefined);
  if (where === undefined || where.startsWith('@') || status?.isSocket()) return ofHost(where, signal);
  if (status?.isDirectory()) return discover(where);
  if (/\.(mp4|h?26[45]|hevc)$/i.test(where)) {
    return new Map([[where, seriesOf({ path: where, segment: status && !hasTime(where) ? undefined : 1000 })]]);
  }
  if (status) return ofConfiguration(where, dataDir);
  throw invalid(`There is no ${quote(where)}. Name a folder of recordings, a configuration or a host's socket.`);
}

/** `output` is about to be written, and must not be one of the files. */
export async function findRecordings(
  where: string | undefined,
  output: string,
  { node, dataDir }: { node?: string; dataDir?: string },
  signal: AbortSignal,
): Promise<Selection[]> {
  const all = await locate(where, dataDir, signal);
  const [id, names] = [
    node?.normalize() ?? (all.size === 1 ? [...all.keys()][0] : undefined),
    [...all.keys()].join(', '),
  ];
  if (all.size === 0)
    throw invalid(`${where === undefined ? 'The host' : quote(where)} has no recordings. Name another place.`);
  if (id === undefined) throw invalid(`There are several recordings. Choose one with --node: ${names}.`);
  if (!all.has(id)) throw invalid(`There is no recording ${quote(id)}. Choose one of: ${names}.`);
  const selections = selectionsOf(all, id, ({ path, timed, kind }) =>
    /\.mp4$/i.test(path) ? new Series(new Names(path, timed), kind) : undefined,
  );
  if (selections.length === 0) {
    throw invalid(
      'A bare H.264 or H.265 file has no times for its frames. Use "framewire convert", or record to .mp4.',
    );
  }
  signal.addEventListener('abort', () => selections.forEach(({ series }) => series.close()));
  await Promise.all(selections.map(({ series }) => series.index()));
  for (const { series } of selections) {
    const key = series.names.keyOf(resolve(output).slice(series.location.path.length + 1));
    if (key && series.find(key) && resolve(series.names.pathOf(key)) === resolve(output)) {
      throw invalid(`${quote(output)} is one of the recordings. Choose another name.`);
    }
  }
  return selections;
}
