// The labels by which a recorder or a notify node chooses among a detector's findings.
import { invalid } from '../../base/errors.js';
import { didYouMean } from '../../base/suggest.js';
import { printable, quote } from '../../base/text.js';
import * as field from '../toolkit/fields.js';
import { key, several } from '../toolkit/keys.js';

export interface Trigger {
  input: string;
  /** Names of classes or of zones, or the numbers of classes. The default is any. */
  labels?: readonly string[];
}

export const labels = key(several(field.nameOrNumber, 4096), 'The classes or zones that count. The default is any.');

const plainLabel = (text: string): string => text.trim().normalize().toLowerCase();

export type LabelFilter = (found: { name: string; zone?: string; label?: number }) => boolean;

export function labelFilter(given: Trigger['labels']): LabelFilter {
  const wanted = given && new Set(given.map(plainLabel));
  return ({ name, zone = name, label = name }) =>
    [name, zone, String(label)].some((each) => wanted?.has(plainLabel(each)) ?? true);
}

/** A label that could never come would leave a camera that saves nothing, and says nothing. `where` names the key. */
export function checkLabels(
  { input, labels: given = [] }: Trigger,
  known: readonly string[] = [],
  where: string,
): void {
  const names = known.map(plainLabel);
  const odd = given.find(
    (label) => names.length > 0 && !names.includes(plainLabel(label)) && !(Number(label) < names.length),
  );
  if (odd === undefined) return;
  const hint =
    didYouMean(plainLabel(odd), names) || ` It has: ${printable(known.slice(0, 20).join(', ').slice(0, 400))}`;
  throw invalid(`${quote(input)} has no label ${quote(odd)} for ${where}.${hint}`);
}
