// Latency, CPU time and memory of every contender, and how Framewire's scale with picture size and with consumers.
import { writeFileSync } from 'node:fs';
import { drawChart } from './chart.js';
import type { Contender, Key } from './contenders.js';
import type { Scene } from './hosts.js';
import { type Plan, printTable } from './processes.js';
import { compare, type Figures, type Method } from './rig.js';
import { judge, type Verdict } from './targets.js';

const USUAL: Scene = { consumers: 1, reading: false, width: 1920, height: 1080, intervalMs: 8 };
const RIVALS: readonly Key[] = ['shm', 'unixfd', 'zeromq', 'videostream'];
const OURS: readonly Key[] = ['stream', 'deployed', 'typescript', 'blocking', 'python'];
const HOSTS = ['stream', 'deployed'] as const;

interface Cell {
  title: string;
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

/** Prints the first `count` of its tables. */
function printCells(contenders: readonly Contender[], cells: readonly Cell[], count = Infinity): void {
  const table = (title: string, text: (figures: Figures) => string): void => {
    if (count-- <= 0) return;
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

/** A target for the ratio of one contender's figure to another's, in every cell. */
function atMost(
  title: string,
  cells: readonly Cell[],
  figure: keyof Figures,
  of: Key,
  most: number,
  to: Key = 'floor',
): Verdict {
  const target = `at most ${most}x the floor${to === 'bare' ? ' all in Node' : ''}`;
  return judge(
    title,
    target,
    cells.map((cell) => ratio(cell, figure, of, to)),
    (times) => times <= most,
  );
}

function judgeCells(contenders: readonly Contender[], cells: readonly Cell[]): Verdict[] {
  const below = (host: Key, { key, name }: Contender): Verdict =>
    judge(
      `Host CPU for a frame, ${host}`,
      `below ${name}`,
      cells.map((cell) => ratio(cell, 'hostCpu', host, key)),
      (times) => times < 1,
    );
  return [
    ...HOSTS.map((host) => atMost(`Host CPU for a frame, ${host}`, cells, 'hostCpu', host, 1.2)),
    ...HOSTS.flatMap((host) => only(contenders, 'shm', 'unixfd', 'videostream').map((rival) => below(host, rival))),
    ...HOSTS.map((host) => atMost(`Median latency, C consumer, ${host}`, cells, 'median', host, 1.2)),
    atMost('Median latency, TypeScript consumer, warm', cells, 'median', 'typescript', 1.25, 'bare'),
    atMost('(the same with `nextSync`)', cells, 'median', 'blocking', 1.25, 'bare'),
  ];
}

async function measureCell(
  plan: Plan,
  contenders: readonly Contender[],
  scene: Scene,
  method?: Partial<Method>,
): Promise<Cell> {
  const title = `${scene.consumers} ${scene.reading ? 'reading' : 'not reading'}`;
  console.error(`Measuring ${title}`);
  const results = await compare(
    plan,
    contenders.map((contender) => [contender, scene]),
    method,
  );
  return { title, figures: new Map(results.map((figures, index) => [contenders[index]?.key ?? 'floor', figures])) };
}

const countsOf = (plan: Plan): number[] => (isTrial(plan) ? [2] : [1, 4, 16]);

export async function benchFirstFrames(plan: Plan, all: readonly Contender[]): Promise<Verdict[]> {
  const [contenders, cells] = [only(all, 'floor', 'typescript', 'bare'), [] as Cell[]];
  // With its lead-in, a turn has 30 frames.
  const method = { warm: false, turns: Math.ceil(plan.frames / 30), turnFrames: 27 };
  for (const consumers of countsOf(plan))
    cells.push(await measureCell(plan, contenders, { ...USUAL, consumers, reading: true }, method));
  console.log(`\nThe first ${plan.frames} frames, before V8 has optimised anything.`);
  printCells(contenders, cells, 2);
  return [
    atMost(
      `Median latency, TypeScript consumer, first ${plan.frames} frames`,
      cells,
      'median',
      'typescript',
      1.25,
      'bare',
    ),
  ];
}

export async function benchBusyHost(plan: Plan, all: readonly Contender[]): Promise<Verdict[]> {
  const contenders = only(all, 'floor', 'stream', 'recording', 'garbage');
  const cells = [await measureCell(plan, contenders, { ...USUAL, width: 1280, height: 720, intervalMs: 33 })];
  console.log('\nA host with other work, at 720p and 30 fps.');
  printCells(contenders, cells, 1);
  return [
    atMost('Median latency, C consumer, while the host records', cells, 'median', 'recording', 1.2),
    atMost('Median latency, C consumer, while the host collects garbage', cells, 'median', 'garbage', 1.2),
  ];
}

/** Turns leave out what a host does only now and then, such as its timers and a scrape. This run has it all. */
export async function benchSustained(plan: Plan, all: readonly Contender[]): Promise<Verdict[]> {
  const [contenders, turnFrames] = [only(all, 'floor', ...HOSTS), Math.ceil(1.6 * plan.frames)];
  const scene = { ...USUAL, consumers: 4, intervalMs: 33 };
  const cells = [
    await measureCell({ ...plan, rounds: 1 }, contenders, scene, { turns: 1, turnFrames, together: true }),
  ];
  console.log(`\n${turnFrames} frames at 30 fps without a pause.`);
  printCells(contenders, cells, 2);
  return HOSTS.map((host) =>
    atMost(`Host CPU for a frame at 30 fps, timers and scrapes included, ${host}`, cells, 'hostCpu', host, 1.2),
  );
}

export async function benchContenders(plan: Plan, all: readonly Contender[]): Promise<Verdict[]> {
  const [contenders, cells] = [only(all, 'floor', 'bare', ...OURS, ...RIVALS), [] as Cell[]];
  for (const reading of [true, false]) {
    for (const consumers of countsOf(plan))
      cells.push(await measureCell(plan, contenders, { ...USUAL, consumers, reading }));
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
  return judgeCells(contenders, cells);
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
  const [small, large] = await comparePair({ ...plan, rounds: 4 * plan.rounds - 3 }, only(contenders, 'stream'), {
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
  const [few, many] = await comparePair({ ...plan, frames: Math.ceil(plan.frames / 2) }, only(contenders, 'stream'), {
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
