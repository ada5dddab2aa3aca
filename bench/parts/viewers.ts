// Fifty viewers of one encode, and how soon a browser's tab is live again.
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { get, type IncomingMessage } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { fetchStatus } from 'framewire';
import { fragmentSplitter, jpegSplitter } from '../../web/framing.js';
import { type Child, FRAMEWIRE, percentile, type Plan, printTable, start } from '../processes.js';

const [WIDTH, HEIGHT, FPS] = [1280, 720, 30];
const VIEWERS = 50;
/** Memory counts as flat if its last quarter is within this of its second. */
const FLAT = 1.05;
const TARGET_MS = 1000;
const FORMS = [
  { form: 'video', route: 'stream.mp4', splitter: fragmentSplitter },
  { form: 'jpeg', route: 'stream.mjpg', splitter: jpegSplitter },
] as const;

interface Node {
  type: string;
  frames: number;
  url?: string;
  clients?: { frames: number; skipped: number }[];
}

const missed = (figure: string, met: boolean): string => (met ? figure : `${figure} (missed)`);

/** A second of moving texture with grain, since the test pattern compresses to almost nothing. */
function writeClip(path: string): void {
  const frames = Array.from({ length: FPS }, (_, frame) => {
    const picture = Buffer.alloc(WIDTH * HEIGHT * 1.5, 128);
    for (let at = 0; at < WIDTH * HEIGHT; at++) {
      const [x, y] = [(at % WIDTH) + 4 * frame, Math.floor(at / WIDTH)];
      picture[at] = 40 + (((x >> 1) ^ (y >> 1)) & 127) + (Math.imul(at + frame, 0x9e3779b1) >>> 30);
    }
    return picture;
  });
  writeFileSync(path, Buffer.concat(frames));
}

async function startServer(socket: string, ...source: string[]): Promise<{ host: Child; url: string }> {
  const host = start(process.execPath, FRAMEWIRE, 'stream', socket, ...source, '-r', '720p', '--http', 0, '-q');
  for (let attempt = 0; attempt < 600; attempt++) {
    const status = await fetchStatus(socket).catch(() => undefined);
    const url = (status?.details?.['nodes'] as Node[] | undefined)?.find((node) => node.url)?.url;
    if (url) return { host, url };
    await sleep(100);
  }
  throw new Error('The server did not start');
}

async function nodesOf(url: string): Promise<Node[]> {
  return ((await (await fetch(`${url}status`)).json()) as { nodes: Node[] }).nodes;
}

async function processMetric(url: string, name: string): Promise<number> {
  return Number(new RegExp(`^process_${name} (.*)`, 'm').exec(await (await fetch(`${url}metrics`)).text())?.[1]);
}

async function crowd(plan: Plan, kind: (typeof FORMS)[number], count: number, frames: number): Promise<string[]> {
  const socket = `${plan.directory}/${kind.form}-${count}.sock`;
  const { host, url } = await startServer(socket, '-d', `${plan.directory}/clip.raw`, '--format', 'NV12', '--loop');
  const local = start(process.execPath, FRAMEWIRE, 'receive', socket, '-f', 0, '-t', 0, '--mode', 'queue', '-q');
  const watch = async (): Promise<{ response: IncomingMessage; pictures: number; bytes: number }> => {
    const [response] = (await once(get(url + kind.route), 'response')) as [IncomingMessage];
    if (response.statusCode !== 200) throw new Error(`${kind.route} answered ${response.statusCode}`);
    const [viewer, split] = [{ response, pictures: 0, bytes: 0 }, kind.splitter()];
    response.on('data', (chunk: Buffer<ArrayBuffer>) => {
      viewer.pictures += split(chunk).length;
      viewer.bytes += chunk.length;
    });
    return viewer;
  };
  const viewers = await Promise.all(Array.from({ length: count }, watch));
  while (!(await nodesOf(url)).some(({ clients }) => clients?.[0]?.frames)) await sleep(50);

  const reading = async (): Promise<Record<'source' | 'encode' | 'skipped' | 'cpu', number>> => {
    const nodes = await nodesOf(url);
    const framesOf = (kind: string): number =>
      nodes.reduce((sum, { type, frames }) => sum + (type === kind ? frames : 0), 0);
    const skipped = nodes.flatMap(({ clients }) => clients ?? [])[0]?.skipped ?? NaN;
    const cpu = await processMetric(url, 'cpu_seconds_total');
    return { source: framesOf('source'), encode: framesOf('encode'), skipped, cpu };
  };
  const before = await reading();
  for (const viewer of viewers) viewer.pictures = viewer.bytes = 0;
  const memory: number[] = [];
  while (memory.length < 20) {
    await sleep((1000 * frames) / FPS / 20);
    memory.push((await processMetric(url, 'resident_memory_bytes')) / 2 ** 20);
  }
  const after = await reading();
  const [made, skipped] = [after.source - before.source, after.skipped - before.skipped];
  const [early = NaN, late = NaN] = [memory.slice(5, 10), memory.slice(15)].map((part) => percentile(part, 0.5));
  const bytes = viewers.reduce((sum, viewer) => sum + viewer.bytes, 0);
  const row = [
    ...[kind.route, String(count), ((after.encode - before.encode) / made).toFixed(2)],
    `${Math.min(made, ...viewers.map(({ pictures }) => pictures))} of ${made}`,
    ((8e-6 * bytes * FPS) / made).toFixed(0),
    ((1000 * (after.cpu - before.cpu)) / made).toFixed(1),
    missed(`${early.toFixed(0)}, ${late.toFixed(0)}: ${(late / early).toFixed(2)}`, late / early <= FLAT),
    missed(String(skipped), skipped === 0),
  ];
  for (const { response } of viewers) response.destroy();
  local.stop();
  host.stop();
  return row;
}

/** Runs in the page, and gives the number in the test pattern that it shows. */
const SHOWN = `import('./players.js').then(({ currentPicture }) => {
  const pen = new OffscreenCanvas(${WIDTH}, 4).getContext('2d');
  pen.drawImage(currentPicture().image, 0, 0);
  const bits = Array.from({ length: 32 }, (_, at) => pen.getImageData((at + 0.5) * ${WIDTH / 32}, 2, 1, 1).data[1]);
  return bits.reduce((number, level) => 2 * number + (level > 128), 0);
})`;
const hiding = (hidden: boolean): string => `
  Object.defineProperty(document, 'hidden', { value: ${hidden}, configurable: true });
  document.dispatchEvent(new Event('visibilitychange'));`;

async function recovery({ directory, frames }: Plan): Promise<void> {
  const executablePath = spawnSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).stdout.trim();
  if (!executablePath) return console.log('\nThe live page was not measured: install chromium.');
  const { host, url } = await startServer(`${directory}/page.sock`, '-d', 'test');
  const { chromium } = await import('playwright-core');
  const browser = await chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });
  const live = async (): Promise<number> => ((await nodesOf(url))[0]?.frames ?? NaN) - 1;

  /** Opens a tab and stops it. The function that is returned wakes it, and gives its row. */
  const stopTab = async (form: string, how: string): Promise<() => Promise<string[]>> => {
    const page = await browser.newPage();
    await page.addInitScript(`localStorage.setItem('framewire-form', '${form}')`);
    await page.goto(url);
    await page.locator('[data-state=live]').first().waitFor();
    const lag = async (): Promise<number> => (-(await page.evaluate<number>(SHOWN)) + (await live())) * (1000 / FPS);
    const tools = await page.context().newCDPSession(page);
    if (how === 'hidden') await page.evaluate(hiding(true));
    else await tools.send('Debugger.enable').then(() => tools.send('Debugger.pause'));
    return async () => {
      const woken = performance.now();
      await (how === 'hidden' ? page.evaluate(hiding(false)) : tools.send('Debugger.disable'));
      while ((await lag()) > TARGET_MS && performance.now() - woken < 10_000) await sleep(10);
      const took = performance.now() - woken;
      const lags = [];
      while (lags.length < Math.min(15, frames / 30)) lags.push(await sleep(100).then(lag));
      await page.close();
      return [form, how, missed(took.toFixed(0), took <= TARGET_MS), percentile(lags, 0.5).toFixed(0)];
    };
  };
  const tabs = [];
  for (const { form } of FORMS) for (const how of ['hidden', 'stopped']) tabs.push(await stopTab(form, how));
  const seconds = Math.min(10, frames / 60);
  await sleep(1000 * seconds);
  const rows = [];
  for (const wake of tabs) rows.push(await wake());
  await browser.close();
  host.stop();
  console.log(
    `\nThe live page at 720p30, in a tab that is hidden, or has its scripts stopped, for ${seconds} s or more.\n`,
  );
  printTable(['Picture', 'Tab', 'Ms until within 1 s of live', 'Ms behind afterwards'], rows);
}

export default async function viewers(plan: Plan): Promise<void> {
  writeClip(`${plan.directory}/clip.raw`);
  const rows = [];
  for (const kind of FORMS) {
    rows.push(await crowd(plan, kind, 1, plan.frames / 4), await crowd(plan, kind, VIEWERS, plan.frames));
  }
  console.log('\nViewers of one 720p30 stream over HTTP, beside a local consumer of its raw frames.\n');
  const titles = ['Route', 'Viewers', 'Encodes a frame', 'Worst viewer got', 'Mbit/s in all', 'Host CPU ms a frame'];
  printTable([...titles, 'Host MiB early, late: ratio', 'Local consumer skipped'], rows);
  await recovery(plan);
}
