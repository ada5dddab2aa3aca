// The values that say where a node's files go, and how long they stay.
import { invalid } from '../../base/errors.js';
import { parseKeep, parseMinFree } from '../../base/values.js';
import type { Keep } from '../../record/store/retention.js';
import * as field from '../toolkit/fields.js';
import { scalar, several } from '../toolkit/keys.js';

const showSize = (bytes: number): string => field.inUnits(Math.ceil(bytes / 1024), { G: 2 ** 20, M: 2 ** 10, K: 1 });

export const dataPath = field.path((given, places) => places.data(given));

export const keepLimits = several(
  scalar(parseKeep, field.TEXT, (kept) =>
    'age' in kept ? field.showDuration(Math.ceil(kept.age / 1000) * 1000) : showSize(kept.bytes),
  ),
  2,
);

export const minFree = scalar(parseMinFree, field.TEXT, (limit) =>
  'share' in limit ? `${Number((100 * limit.share).toFixed(9))}%` : showSize(limit.bytes),
);

export function keepOf(limits: readonly Keep[] | undefined): Keep | undefined {
  if (!limits?.length) return undefined;
  const keep = limits.reduce<Keep>((all, each) => ({ ...all, ...each }), {});
  if (Object.keys(keep).length !== limits.length) throw invalid('keep takes one age and one size. Remove one.');
  return keep;
}
