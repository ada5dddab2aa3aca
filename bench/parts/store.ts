// A recorder among many old files, beside one among none: how long `run`, a clip and a reload take, and the memory.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, linkSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { FRAMEWIRE, type Plan, printTable } from '../processes.js';

/** A file system allows only so many names for one file. */
const LINKS = 50_000;

async function timed(work: () => unknown): Promise<string> {
  const began = performance.now();
  await work();
  return (performance.now() - began).toFixed(0);
}

async function measure(folder: string, files: number): Promise<string[]> {
  mkdirSync(folder);
  const record = ['record', `${folder}/cam.mp4`, '-d', 'test', '-r', '64x32', '-f', '2', '--segment', '1s', '-q'];
  execFileSync(process.execPath, [FRAMEWIRE, ...record]);
  const sample = `${folder}/${readdirSync(folder)[0]}`;
  const name = (index: number): string => `${folder}/cam-20200101-000000_${1000 + index}.mp4`;
  for (let index = 0; index < files; index++) {
    if (index % LINKS === 0) copyFileSync(sample, name(index));
    else linkSync(name(index - (index % LINKS)), name(index));
  }
  const configure = (segment: string): void => {
    const camera = { type: 'source', device: 'test', resolution: '320x180' };
    const disk = { type: 'record', input: 'video', path: 'cam.mp4', segment, keep: '900d', clips: { keep: '900d' } };
    const nodes = {
      camera,
      video: { type: 'encode', input: 'camera' },
      disk,
      web: { type: 'http', input: 'video', port: 0 },
    };
    writeFileSync(`${folder}.json`, JSON.stringify({ nodes }));
  };
  configure('60s');
  const args = [FRAMEWIRE, 'run', `${folder}.json`, '--socket-dir', folder, '--data-dir', folder];
  const daemon = spawn(process.execPath, args, { stdio: ['ignore', 'ignore', 'pipe'] });
  const ctl = (action: string): unknown =>
    execFileSync(process.execPath, [FRAMEWIRE, 'ctl', `${folder}/control.sock`, action, '-t', '0']);
  try {
    let url = '';
    const start = await timed(async () => {
      for await (const line of createInterface(daemon.stderr)) {
        url ||= /http:\S+/.exec(line)?.[0] ?? '';
        if (line.includes('Recording to')) break;
      }
    });
    daemon.stderr.resume();
    const clip = await timed(() => ctl('clip'));
    configure('90s');
    const reload = await timed(() => ctl('reload'));
    const list = async (): Promise<{ indexing: boolean }> =>
      (await fetch(`${url}recordings`)).json() as Promise<{ indexing: boolean }>;
    while ((await list()).indexing);
    const page = await timed(list);
    const memory = Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${daemon.pid}/status`, 'utf8'))?.[1]) / 1024;
    return [String(files), start, clip, reload, page, memory.toFixed(0)];
  } finally {
    daemon.kill();
    await once(daemon, 'exit');
  }
}

export default async function store({ directory, frames }: Plan): Promise<void> {
  const rows = [
    await measure(`${directory}/store-empty`, 0),
    await measure(`${directory}/store-full`, frames < 100 ? 2000 : 200_000),
  ];
  console.log('\nA recorder among old files. The clip and the reload come while those are being indexed.');
  printTable(['files', 'first file ms', 'ctl clip ms', 'ctl reload ms', 'page of 100 ms', 'resident MiB'], rows);
}
