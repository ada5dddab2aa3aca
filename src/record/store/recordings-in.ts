// Sorts the files of some series into recordings, by who wrote them, for a user to choose one.
import { relative, resolve, sep } from 'node:path';
import type { Selection } from './catalogue.js';
import type { FileGroup } from './file-group.js';
import { isKnownByCamera } from './ownership.js';
import type { Series } from './series.js';

/** One camera's footage. */
export interface FoundRecording {
  /** What may choose it, best first: its node, its source, its folder, its pattern. The last is its own for sure. */
  readonly names: readonly string[];
  readonly selections: readonly Selection[];
}

/** The files that one recorder has written in one series. */
interface Part {
  readonly series: Series;
  readonly groups: FileGroup[];
}

const authorOf = ({ groups }: Part): FileGroup['author'] => groups[0]?.author ?? {};

/**
 * Files of formats 1 and 2 say less about their recorder. They are assigned to a recorder if only that recorder can
 * have written them.
 */
function partsOf(series: Series): Part[] {
  const parts: Part[] = [];
  const detail = ({ author }: FileGroup): number =>
    Number(author.node !== undefined) + Number(author.recorder !== undefined);
  for (const group of series.groups.toSorted((a, b) => detail(b) - detail(a))) {
    const { node, recorder } = group.author;
    const same = parts.find((part) => authorOf(part).node === node && authorOf(part).recorder === recorder);
    const possible = parts.filter(
      (part) => recorder === undefined && (node === undefined || node === authorOf(part).node),
    );
    const home = same ?? (possible.length === 1 ? possible[0] : undefined);
    if (home) home.groups.push(group);
    else parts.push({ series, groups: [group] });
  }
  return parts;
}

/** How many folders two series have in common. */
function nearness(a: Part, b: Part): number {
  const theirs = b.series.location.path.split(sep);
  const own = a.series.location.path.split(sep);
  const differs = own.findIndex((name, index) => name !== theirs[index]);
  return differs < 0 ? own.length + Number(own.length === theirs.length) : differs;
}

/** The recording that a part belongs to, if that is beyond doubt. */
function homeOf(part: Part, recordings: readonly Part[][]): Part[] | undefined {
  const author = authorOf(part);
  const sameRecorder = (other: Part): boolean =>
    author.recorder !== undefined && authorOf(other).recorder === author.recorder;
  if (!isKnownByCamera(author) && author.recorder !== undefined)
    return recordings.find((parts) => parts.some(sameRecorder));
  if (part.series.kind === 'segment') return undefined;
  const mayBeSame = (other: Part): boolean =>
    author.recorder === undefined
      ? (author.node ?? authorOf(other).node) === authorOf(other).node
      : sameRecorder(other);
  const scores = recordings.map((parts) =>
    Math.max(
      ...parts
        .filter((other) => other.series.kind === 'segment' && mayBeSame(other))
        .map((other) => nearness(part, other)),
    ),
  );
  const best = Math.max(0, ...scores);
  return scores.filter((score) => score === best).length === 1 ? recordings[scores.indexOf(best)] : undefined;
}

/** The series have been indexed. Names that are paths start at `folder`. */
export function recordingsIn(all: readonly Series[], folder: string): FoundRecording[] {
  const recordings: Part[][] = [];
  const segmentsFirst = all.toSorted((a, b) => Number(a.kind === 'clip') - Number(b.kind === 'clip'));
  for (const part of segmentsFirst.flatMap(partsOf)) {
    const home = homeOf(part, recordings);
    if (home) home.push(part);
    else recordings.push([part]);
  }
  return recordings.map((parts) => {
    const [first] = parts as [Part];
    const { node, recorder } = authorOf(first);
    const pattern = relative(folder, resolve(first.series.names.path));
    const place = relative(folder, first.series.location.path);
    const names = [
      node,
      first.groups[0]?.source,
      ...place.split(sep),
      place,
      pattern,
      `${pattern}#${recorder ?? node ?? 'old'}`,
    ];
    return {
      names: names.filter((name): name is string => Boolean(name)),
      selections: parts.map(({ series, groups }) => ({ series, wanted: (group) => groups.includes(group) })),
    };
  });
}
