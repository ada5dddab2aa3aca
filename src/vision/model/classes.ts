// A model's classes, as users name them.
import { invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';

/** The indices of the classes with these names or numbers. A name may stand for several. */
export function classesNamed(names: readonly (string | number)[], labels: readonly string[]): number[] {
  const plain = (text: string): string => text.trim().toLowerCase();
  const find = (name: string): number[] =>
    labels.flatMap((label, index) => (plain(label) === plain(name) ? index : []));
  return names
    .map(String)
    .flatMap((name) => (find(name).length > 0 ? name : name.split(',')))
    .flatMap((name) => {
      if (find(name).length > 0) return find(name);
      if (/^\d{1,5}$/.test(plain(name)) && (labels.length === 0 || Number(name) < labels.length)) return Number(name);
      throw invalid(
        `The model has no class ${quote(name)}. "framewire model -v" lists its labels. A number will do too.`,
      );
    });
}

/** The classes that are never reported: those named, and any that is called background. */
export function ignoredClasses(names: readonly (string | number)[], labels: readonly string[]): Set<number> {
  const background = labels.flatMap((label, index) => (/^_*background_*$/i.test(label.trim()) ? index : []));
  return new Set([...background, ...classesNamed(names, labels)]);
}
