// Fifty viewers of one encode, and how soon a browser's tab is live again.
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'framewire';
import { fragmentSplitter, jpegSplitter } from '../../web/framing.js';
import { FRAMEWIRE, missed, percentile, type Plan, printTable, start } from '../processes.js';
import { FPS, startServer, WIDTH, writeClip } from '../servers.js';

const VIEWERS = 50;
const HTTP = ['-r', '720p', '--http', '0'];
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

async function nodesOf(url: string): Promise<Node[]> {
  return ((await (await fetch(`${url}status`)).json()) as { nodes: Node[] }).nodes;
}

async function processMetric(url: string, name: string): Promise<number> {
  return Number(new RegExp(`^process_${name} (.*)`, 'm').exec(await (await fetch(`${url}metrics`)).text())?.[1]);
}

async function crowd(plan: Plan, kind: (typeof FORMS)[number], count: number, frames: number): Promise<string[]> {
  const socket = `${plan.directory}/${kind.form}-${count}.sock`;
  const { host, url } = await startServer(
    socket,
    ...HTTP,
    '-d',
    `${plan.directory}/clip.raw`,
    '--format',
    'NV12',
    '--loop',
  );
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
    kind.route,
    String(count),
    ((after.encode - before.encode) / made).toFixed(2),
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

/** Runs in the page, and gives each picture's number and the wall-clock time at which it is on the screen. */
const presenting = (count: number): string => `new Promise((done) => {
  const [video, seen] = [document.getElementById('video'), []];
  const look = async (_, { expectedDisplayTime }) => {
    seen.push([await ${SHOWN}, performance.timeOrigin + expectedDisplayTime]);
    seen.length < ${count} ? video.requestVideoFrameCallback(look) : done(seen);
  };
  video.requestVideoFrameCallback(look);
})`;

const findChromium = (): string => spawnSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).stdout.trim();

async function delay({ directory, frames }: Plan): Promise<void> {
  const executablePath = findChromium();
  if (!executablePath) return;
  const { host, url } = await startServer(`${directory}/delay.sock`, ...HTTP, '-d', 'test');
  const [client, captured] = [await connect(`${directory}/delay.sock`, { mode: 'queue' }), new Map<number, number>()];
  const noting = (async () => {
    for await (const frame of client) {
      captured.set(frame.sourceSequence, Number(frame.wallClock / 1000n) / 1000);
      frame.release();
    }
  })();
  const args = [
    '--disable-gpu',
    '--allow-loopback-in-peer-connection',
    '--disable-features=WebRtcHideLocalIpsWithMdns',
  ];
  const browser = await (await import('playwright-core')).chromium.launch({ executablePath, args });
  const medians = [];
  for (const form of ['video', 'webrtc']) {
    const page = await browser.newPage();
    await page.addInitScript(`localStorage.setItem('framewire-form', '${form}')`);
    await page.goto(url);
    // Being live is not enough: the page plays the MP4 while WebRTC connects, and hides the video as it changes over.
    const playing = page.locator('body', { has: page.locator('#form', { hasText: form }) }).locator('#video');
    await playing.waitFor({ state: 'visible' });
    const seen = (await page.evaluate<[number, number][]>(presenting(frames / 2))).slice(frames / 6);
    await playing.waitFor({ state: 'visible' });
    medians.push(
      percentile(
        seen.map(([number, time]) => time - (captured.get(number) ?? NaN)),
        0.5,
      ),
    );
    await page.close();
  }
  await browser.close();
  client.close();
  await noting;
  host.stop();
  const [mp4 = NaN, webRtc = NaN] = medians;
  console.log("\nFrom capture to Chromium's screen at 720p30.\n");
  printTable(
    ['Live MP4, ms', 'WebRTC, ms', 'Ratio'],
    [[mp4.toFixed(0), webRtc.toFixed(0), missed((webRtc / mp4).toFixed(2), webRtc <= mp4 / 2)]],
  );
}

async function recovery({ directory, frames }: Plan): Promise<void> {
  const executablePath = findChromium();
  if (!executablePath) return console.log('\nThe live page was not measured: install chromium.');
  const { host, url } = await startServer(`${directory}/page.sock`, ...HTTP, '-d', 'test');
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
  await delay(plan);
}
