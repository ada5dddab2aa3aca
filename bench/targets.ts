// The sharing benchmark's targets, and how each came out.
import { printTable } from './processes.js';

export interface Verdict {
  figure: string;
  target: string;
  result: string;
  held: string;
}

/** A target that each of several ratios must meet. */
export function judge(
  figure: string,
  target: string,
  ratios: readonly number[],
  holds: (ratio: number) => boolean,
): Verdict {
  const [least, most] = [Math.min(...ratios).toFixed(2), Math.max(...ratios).toFixed(2)];
  const met = ratios.filter(holds).length;
  const held = met === ratios.length ? 'Yes' : met === 0 ? '**No**' : `**In ${met} of ${ratios.length}**`;
  return { figure, target, result: `${least === most ? least : `${least} to ${most}`}x`, held };
}

export function printVerdicts(verdicts: readonly Verdict[]): void {
  console.log('\nThe targets. A range is over the cells.\n');
  printTable(
    ['Figure', 'Target', 'Result', 'Held'],
    verdicts.map(({ figure, target, result, held }) => [figure, target, result, held]),
  );
}
