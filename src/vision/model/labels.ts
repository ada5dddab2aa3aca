// The names of a model's classes, in the forms that they come in.
import { clash, faulty, shown } from './faults.js';
import { conform, labelList } from './schema.js';

/** From a list, or from an object whose keys count from 0. */
export function labelsOf(value: unknown, field: string): string[] {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return conform(labelList, value, field);
  const keys = Object.keys(value);
  const odd = keys.findIndex((key, index) => key !== String(index));
  if (odd >= 0)
    throw faulty(`${field} has the key ${shown(keys[odd])} where ${odd} should be. Number the classes from 0.`);
  return conform(labelList, Object.values(value), field);
}

/** From text with one label on each line that is not blank. */
export function labelsOfLines(text: string, field: string): string[] {
  const lines = text.split('\n').map((line) => line.trim());
  return labelsOf(lines.filter(Boolean), field);
}

/** A model may list its labels twice. One list may then end with a segmentation's background. */
export function agreedLabels(labels: readonly string[], field: string, classes: readonly string[]): readonly string[] {
  if (labels.length === 0 || classes.length === 0) return labels.length > 0 ? labels : classes;
  const [shorter, longer] = labels.length < classes.length ? [labels, classes] : [classes, labels];
  const remedy = 'Correct one of them, or give the labels in a file of their own.';
  if (longer.length - shorter.length > Number(/^background$/i.test(longer.at(-1) ?? ''))) {
    throw clash(`${field} has ${labels.length} names`, `dataset.classes has ${classes.length}`, remedy);
  }
  const odd = shorter.findIndex((label, index) => label.trim() !== longer[index]?.trim());
  if (odd < 0) return longer;
  throw clash(`${field}[${odd}] is ${shown(labels[odd])}`, `dataset.classes[${odd}] is ${shown(classes[odd])}`, remedy);
}
