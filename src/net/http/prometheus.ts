// Prometheus's text format.

export type Labels = Readonly<Record<string, string | number>>;

/** In seconds. */
export const LATENCY_BOUNDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5];
/** In seconds. Each of the first is a little above the period of a common rate. */
export const INTERVAL_BOUNDS = [0.005, 0.01, 0.02, 0.036, 0.045, 0.075, 0.11, 0.25, 0.5, 1.1, 2.5, 10];

export class Histogram {
  readonly bounds: readonly number[];
  /** For each bound, how many values were up to that bound and above the previous bound. */
  readonly counts: number[];
  sum = 0;

  constructor(bounds: readonly number[]) {
    this.bounds = [...bounds, Infinity];
    this.counts = this.bounds.map(() => 0);
  }

  observe(value: number, times = 1): void {
    const at = this.bounds.findIndex((bound) => value <= bound);
    this.counts[at] = (this.counts[at] ?? 0) + times;
    this.sum += value * times;
  }
}

function spell(labels: Labels): string {
  const escape = (text: string): string => text.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n');
  // Through UTF-8 and back, so that two names which would be sent alike count as one series.
  const pairs = Object.entries(labels).map(([key, value]) => `${key}="${escape(Buffer.from(`${value}`).toString())}"`);
  return pairs.length > 0 ? `{${pairs.join(',')}}` : '';
}

/** The text of one scrape. Values with the same name and labels are added up, since a series may appear only once. */
export class Exposition {
  readonly #families = new Map<string, { head: string; series: Map<string, number> }>();

  /** A name that ends in `_total` is a counter, and any other a gauge. What is not a number is left out. */
  add(name: string, help: string, labels: Labels, value: unknown): void {
    if (typeof value !== 'number' || !Number.isFinite(value)) return;
    this.#put(name, help, name.endsWith('_total') ? 'counter' : 'gauge', spell(labels), value);
  }

  addHistogram(name: string, help: string, labels: Labels, { bounds, counts, sum }: Histogram): void {
    const put = (series: string, value: number): void => this.#put(name, help, 'histogram', series, value);
    let count = 0;
    bounds.forEach((bound, at) => {
      put(`_bucket${spell({ ...labels, le: bound === Infinity ? '+Inf' : bound })}`, (count += counts[at] ?? 0));
    });
    put(`_sum${spell(labels)}`, sum);
    put(`_count${spell(labels)}`, count);
  }

  toString(): string {
    const lines = [...this.#families].flatMap(([name, { head, series }]) => [
      head,
      ...Array.from(series, ([rest, value]) => `${name}${rest} ${value}`),
    ]);
    return `${lines.join('\n')}\n`;
  }

  #put(name: string, help: string, type: string, series: string, value: number): void {
    const family = this.#families.get(name) ?? {
      head: `# HELP ${name} ${help}\n# TYPE ${name} ${type}`,
      series: new Map<string, number>(),
    };
    this.#families.set(name, family);
    family.series.set(series, (family.series.get(series) ?? 0) + value);
  }
}
