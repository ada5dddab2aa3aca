// Answers questions about the files of one or more series, by the time of day.
import type { FileRow } from './file-table.js';
import type { FileKind } from './retention.js';
import type { GroupFilter, Series } from './series.js';

/** A pause shorter than this is no gap in a timeline. Files of format 1 know their start only to a second or so. */
const GAP_MS = 2000;

/** How a node's status names a series. */
export interface SeriesName {
  kind: FileKind;
  /** The pattern, as an absolute path. */
  path: string;
  /** Whether the pattern has a time filled in, or added. */
  timed: boolean;
}

/** A series, less the files of other recorders that share it. */
export interface Selection {
  readonly series: Series;
  readonly wanted: GroupFilter;
}

export interface Listed extends FileRow {
  readonly series: Series;
}

/** Milliseconds since 1970. */
export interface Span {
  start: number;
  end: number;
}

/** Where a file stands in a listing. */
export type Position = readonly [start: number, selection: number, stamp: number, attempt: number];

function compare(a: Position, b: Position): number {
  return a[0] - b[0] || a[1] - b[1] || a[2] - b[2] || a[3] - b[3];
}

/** The first `limit` files after a position that have frames in a span, oldest first. Memory follows `limit` alone. */
export function list<S extends Selection>(
  selections: readonly S[],
  { start, end }: Span,
  limit: number,
  after?: Position,
): (Listed & { position: Position; selection: S })[] {
  let files: ReturnType<typeof list<S>> = [];
  let last: Position | undefined;
  const trim = (): void => {
    files = files.sort((a, b) => compare(a.position, b.position)).slice(0, limit);
    last = files[limit - 1]?.position;
  };
  selections.forEach((selection, index) => {
    const { series, wanted } = selection;
    series.between(Math.max(start, after?.[0] ?? start), end, wanted, (row) => {
      if (last && row.start > last[0]) return;
      const position = [row.start, index, row.stamp, row.attempt] as const;
      if (after && compare(position, after) <= 0) return;
      if (files.push({ ...row, series, position, selection }) >= 2 * limit) trim();
    });
  });
  trim();
  return files;
}

/** The times for which there is footage, in order. Pauses below `grain` milliseconds are passed over. */
export function coverage(selections: readonly Selection[], { start, end }: Span, grain = GAP_MS): Span[] {
  const spans: Span[] = [];
  const join = (all: Span[], span: Span): void => {
    const previous = all.at(-1);
    const touches = previous && span.start >= previous.start && span.start - previous.end < Math.max(grain, GAP_MS);
    if (touches) previous.end = Math.max(previous.end, span.end);
    else all.push(span);
  };
  for (const { series, wanted } of selections) {
    series.between(start, end, wanted, (row) => {
      join(spans, { start: Math.max(start, row.start), end: Math.min(end, row.start + row.duration) });
    });
  }
  const joined: Span[] = [];
  for (const span of spans.sort((a, b) => a.start - b.start)) join(joined, span);
  return joined;
}
