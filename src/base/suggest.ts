const MAX_WORD = 80;

const squeeze = (word: string): string => word.toLowerCase().replace(/[-_ ]/g, '');

/** Edits, with a swap of neighbours as one. */
function distance(a: string, b: string): number {
  let older: number[] = [];
  let last = Array.from({ length: b.length + 1 }, (_, column) => column);
  for (let row = 1; row <= a.length; row++) {
    const next = [row];
    for (let column = 1; column <= b.length; column++) {
      const swapped = a[row - 1] === b[column - 2] && a[row - 2] === b[column - 1] ? older[column - 2] : undefined;
      const same = a[row - 1] === b[column - 1] ? 1 : 0;
      const before = [last[column], next[column - 1], (last[column - 1] ?? 0) - same, swapped];
      next.push(1 + Math.min(...before.map((edits) => edits ?? Infinity)));
    }
    older = last;
    last = next;
  }
  return last[b.length] ?? 0;
}

/** What people call some keys elsewhere. */
const SYNONYMS = new Map(
  Object.entries({ size: 'resolution', framerate: 'fps', rate: 'fps', from: 'input', source: 'input', file: 'path' }),
);

/** A sentence with a space before it, or nothing if no candidate is near. */
export function didYouMean(word: string, candidates: readonly string[]): string {
  const typed = squeeze(word.slice(0, MAX_WORD));
  const near = candidates
    .map((name) => ({ name, edits: name === SYNONYMS.get(typed) ? 0 : distance(typed, squeeze(name)) }))
    .filter(({ edits }) => edits <= Math.max(1, Math.floor(typed.length / 3)))
    .sort((a, b) => a.edits - b.edits);
  return near[0] ? ` Did you mean "${near[0].name}"?` : '';
}
