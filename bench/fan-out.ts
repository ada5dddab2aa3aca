// Latency, CPU time and memory of every contender, and how Framewire's scale with picture size and with consumers.
import { writeFileSync } from 'node:fs';
import { drawChart } from './chart.js';
import type { Contender, Key } from './contenders.js';
import { type Plan, printTable } from './processes.js';
import { compare, type Figures, type Scene } from './rig.js';
import { judge, type Verdict } from './targets.js';

const USUAL: Scene = { consumers: 1, reading: false, width: 1920, height: 1080, intervalMs: 8 };
const RIVALS: readonly Key[] = ['shm', 'zeromq', 'videostream'];
const OURS: readonly Key[] = ['c', 'typescript', 'blocking', 'python', 'attended', 'library'];

interface Cell {
  title: string;
  consumers: number;
  figures: Map<Key, Figures>;
}

/** A short run only shows that the benchmark works, and so starts few processes. */
const isTrial = ({ frames }: Plan): boolean => frames < 100;
const whole = (value: number): string => value.toFixed(0);
const share = (value: number): string => `${(Math.floor(1000 * value) / 10).toFixed(1)}%`;
const only = (contenders: readonly Contender[], ...keys: Key[]): Contender[] =>
  contenders.filter(({ key }) => keys.includes(key));

function ratio({ figures }: Cell, figure: keyof Figures, of: Key, to: Key): number {
  return (figures.get(of)?.[figure] ?? NaN) / (figures.get(to)?.[figure] ?? NaN);
}

function printCells(contenders: readonly Contender[], cells: readonly Cell[]): void {
  const table = (title: string, text: (figures: Figures) => string): void => {
    console.log(`\n${title}\n`);
    const row = ({ key }: Contender): string[] =>
      cells.flatMap(({ figures }) => [figures.get(key) ?? []].flat().map(text));
    printTable(
      ['Consumers', ...cells.map((cell) => cell.title)],
      contenders.map((contender) => [contender.name, ...row(contender)]),
    );
  };
  table('Latency in µs: median / 99th percentile.', (f) => `${whole(f.median)} / ${whole(f.p99)}`);
  table(
    'CPU time for a frame in µs: the host / each consumer.',
    (f) => `${whole(f.hostCpu)} / ${whole(f.consumerCpu)}`,
  );
  table('Frames delivered.', (f) => share(f.delivered));
  table(
    'Resident MB, shared frames aside: the host / each consumer.',
    (f) => `${whole(f.hostMegabytes)} / ${whole(f.consumerMegabytes)}`,
  );
  table('Median latency in µs in the first second, before V8 has optimised anything.', (f) => whole(f.cold));
}

function printLosses(contenders: readonly Contender[], cells: readonly Cell[]): void {
  const rows = only(contenders, ...OURS).flatMap((ours) =>
    only(contenders, ...RIVALS).flatMap((rival) => {
      const lost = (figure: keyof Figures): string =>
        cells
          .map((cell) => ({ ...cell, times: ratio(cell, figure, ours.key, rival.key) }))
          .filter(({ times }) => times > 1)
          .map(({ title, times }) => `${title} (${times.toFixed(2)}x)`)
          .join(', ');
      const losses = [lost('median'), lost('hostCpu')];
      return losses.some(Boolean) ? [[ours.name, rival.name, ...losses]] : [];
    }),
  );
  console.log(`\nThe cells that Framewire loses to another transport${rows.length > 0 ? '.\n' : ': none.'}`);
  if (rows.length > 0) printTable(['Contender', 'Loses to', 'In median latency', 'In host CPU time'], rows);
}

function judgeCells(cells: readonly Cell[]): Verdict[] {
  const ratios = (figure: keyof Figures, of: Key, to: Key, among = cells): number[] =>
    among.map((cell) => ratio(cell, figure, of, to));
  const toFloor = (title: string, figure: keyof Figures, of: Key, most: number): Verdict =>
    judge(title, `at most ${most}x the floor`, ratios(figure, of, 'floor'), (times) => times <= most);
  const everyWay = (title: string, verdict: (title: string, of: Key) => Verdict): Verdict[] => [
    verdict(title, 'c'),
    verdict('(the same, attended)', 'attended'),
    verdict('(the same, library)', 'library'),
  ];
  const verdicts = [
    ...everyWay('Median latency, C consumer', (title, of) => toFloor(title, 'median', of, 1.3)),
    toFloor('(the same for the floor with its host in Node)', 'median', 'bareHost', 1.3),
    toFloor('Median latency, TypeScript consumer', 'median', 'typescript', 2),
    toFloor('(the same with `nextSync`)', 'median', 'blocking', 2),
    toFloor('(the same for the floor all in Node)', 'median', 'bare', 2),
    ...everyWay('Host CPU for a frame', (title, of) => toFloor(title, 'hostCpu', of, 1.5)),
    toFloor('(the same for the floor with its host in Node)', 'hostCpu', 'bareHost', 1.5),
  ];
  if (!cells[0]?.figures.has('videostream')) return verdicts;
  const lower = (figure: keyof Figures) => (title: string, of: Key) =>
    judge(title, 'lower', ratios(figure, of, 'videostream'), (times) => times < 1);
  const crowded = cells.filter(({ consumers }) => consumers > 1);
  const aThird = (title: string, of: Key): Verdict =>
    judge(title, 'at most a third', ratios('median', of, 'videostream', crowded), (times) => times <= 1 / 3);
  const latency = 'Median latency, C consumer, against VideoStream';
  return [
    ...verdicts,
    ...everyWay(latency, lower('median')),
    aThird(`${latency}, 4 and 16 consumers`, 'c'),
    aThird('(the same for the floor)', 'floor'),
    ...everyWay('Host CPU for a frame, against VideoStream', lower('hostCpu')),
  ];
}

export async function benchContenders(plan: Plan, contenders: readonly Contender[]): Promise<Verdict[]> {
  const cells: Cell[] = [];
  for (const reading of [true, false]) {
    for (const consumers of isTrial(plan) ? [2] : [1, 4, 16]) {
      const title = `${consumers} ${reading ? 'reading' : 'not reading'}`;
      console.error(`Measuring ${title}`);
      const results = await compare(
        plan,
        contenders.map((contender) => [contender, { ...USUAL, consumers, reading }]),
      );
      cells.push({
        title,
        consumers,
        figures: new Map(results.map((figures, index) => [contenders[index]?.key ?? 'floor', figures])),
      });
    }
  }
  console.log(`1080p NV12 at ${1000 / USUAL.intervalMs} fps.`);
  printCells(contenders, cells);
  printLosses(contenders, cells);
  if (plan.chart) {
    const bars = ({ figures }: Cell): Parameters<typeof drawChart>[0][number]['bars'] =>
      contenders.map(({ key, name }) => ({
        name,
        kind: OURS.includes(key) ? 'ours' : RIVALS.includes(key) ? 'rival' : 'floor',
        median: figures.get(key)?.median ?? NaN,
        p99: figures.get(key)?.p99 ?? NaN,
      }));
    writeFileSync(plan.chart, drawChart(cells.map((cell) => ({ title: cell.title, bars: bars(cell) }))));
  }
  return judgeCells(cells);
}

/** Runs each contender in two scenes, prints them, and returns the first contender's pair. */
async function comparePair(
  plan: Plan,
  contenders: readonly Contender[],
  scenes: Record<string, Scene>,
): Promise<Figures[]> {
  const entries = contenders.flatMap((contender) =>
    Object.entries(scenes).map(([title, scene]) => ({ contender, title, scene })),
  );
  const results = await compare(
    plan,
    entries.map(({ contender, scene }) => [contender, scene]),
  );
  printTable(
    ['Contender', 'Case', 'Median latency', '99th percentile', 'Host CPU for a frame', 'Delivered'],
    results.map(({ median, p99, hostCpu, delivered }, index) => [
      entries[index]?.contender.name ?? '',
      entries[index]?.title ?? '',
      ...[median, p99, hostCpu].map(whole),
      share(delivered),
    ]),
  );
  return results;
}

export async function benchPictureSize(plan: Plan, contenders: readonly Contender[]): Promise<Verdict[]> {
  console.log('\nPicture size, with one consumer that does not read. Times are µs.\n');
  // A difference of a tenth takes more rounds to show.
  const [small, large] = await comparePair({ ...plan, rounds: 4 * plan.rounds - 3 }, only(contenders, 'c'), {
    '360p': { ...USUAL, width: 640, height: 360 },
    '4K': { ...USUAL, width: 3840, height: 2160 },
  });
  const same = (title: string, figure: keyof Figures): Verdict =>
    judge(
      `4K against 360p: ${title}`,
      'within 10%',
      [(large?.[figure] ?? NaN) / (small?.[figure] ?? NaN)],
      (times) => Math.abs(times - 1) <= 0.1,
    );
  return [same('median latency', 'median'), same('host CPU', 'hostCpu')];
}

export async function benchCrowd(plan: Plan, contenders: readonly Contender[]): Promise<Verdict[]> {
  console.log('\nMany consumers that do not read, at 30 fps. Times are µs.\n');
  const [few, many] = await comparePair({ ...plan, frames: Math.ceil(plan.frames / 2) }, only(contenders, 'c'), {
    '16 consumers': { ...USUAL, intervalMs: 33, consumers: 16 },
    '160 consumers': { ...USUAL, intervalMs: 33, consumers: 160 },
  });
  const delivered = many?.delivered ?? NaN;
  const each = (many?.hostCpu ?? NaN) / 160 / ((few?.hostCpu ?? NaN) / 16);
  return [
    {
      figure: '160 consumers at 30 fps: frames delivered',
      target: 'all',
      result: share(delivered),
      held: delivered === 1 ? 'Yes' : '**No**',
    },
    judge('160 consumers against 16: host CPU for each', 'no higher', [each], (times) => times <= 1),
  ];
}
