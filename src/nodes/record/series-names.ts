// The files that a record node's keys stand for.
import { dirname, extname, join, resolve } from 'node:path';
import type { SeriesName } from '../../record/store/catalogue.js';
import { namesOf } from '../../record/write/options.js';

export interface RecordKeys {
  path: string;
  segment?: number;
  unattended?: boolean;
  clips?: { path?: string };
}

export function clipPathOf({ path, clips }: RecordKeys): string {
  return clips?.path ?? join(dirname(path), `event-%Y%m%d-%H%M%S${extname(path)}`);
}

export function seriesOf(keys: RecordKeys): SeriesName[] {
  const { path, segment, unattended = true } = keys;
  return [
    { kind: 'segment', path: resolve(path), timed: namesOf({ path, segment, unattended }).timed },
    { kind: 'clip', path: resolve(clipPathOf(keys)), timed: true },
  ];
}
