// RANSAC, which gives the same answer for the same items every time.

export interface RansacOptions<Item, Model> {
  /** How many items determine a model. */
  size: number;
  rounds: number;
  threshold: number;
  fit(items: readonly Item[]): Model | undefined;
  error(model: Model, item: Item): number;
}

/** The model that most items agree with, fitted to all of those. It stops once a better one is unlikely. */
export function ransac<Item, Model>(
  items: readonly Item[],
  search: RansacOptions<NoInfer<Item>, Model>,
): { model: Model; inliers: readonly Item[] } | undefined {
  const { size, rounds, threshold } = search;
  if (items.length < size) return undefined;
  const agreeing = (model: Model | undefined): Item[] =>
    model === undefined ? [] : items.filter((item) => search.error(model, item) <= threshold);
  const whole = search.fit(items);
  let inliers = agreeing(whole);
  let state = 1;
  if (whole !== undefined && inliers.length === items.length) return { model: whole, inliers };
  const needed = (): number => Math.log(1e-3) / Math.log1p(-((inliers.length / items.length) ** size) - 1e-12);
  for (let round = 0; round < rounds && round < needed(); round++) {
    const chosen = new Set<number>();
    while (chosen.size < size) {
      state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
      chosen.add(Math.floor((state / 2 ** 32) * items.length));
    }
    const found = agreeing(search.fit(Array.from(chosen, (index) => items[index] as Item)));
    if (found.length > inliers.length) inliers = found;
  }
  if (inliers.length < size) return undefined;
  const more = agreeing(search.fit(inliers));
  if (more.length > inliers.length) inliers = more;
  const model = search.fit(inliers);
  return model === undefined ? undefined : { model, inliers };
}
