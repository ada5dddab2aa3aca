// The CPU time of whole jobs, each beside what a user would run instead. bench/jobs has the jobs.
import { recordCameras } from '../jobs/cameras.js';
import { decodeJpeg, decodeVideo, encodeJpeg } from '../jobs/codecs.js';
import { convert, exportFootage, launch } from '../jobs/commands.js';
import { detect } from '../jobs/detect.js';
import { logAndReplay, overlay, publishFromPython } from '../jobs/features.js';
import type { Job } from '../jobs/job.js';
import { liveMjpeg } from '../jobs/live.js';
import { type Plan, printTable } from '../processes.js';

const JOBS: Record<string, Job> = {
  decodeJpeg,
  liveMjpeg,
  encodeJpeg,
  decodeVideo,
  convert,
  recordCameras,
  detect,
  launch,
  exportFootage,
  overlay,
  logAndReplay,
  publishFromPython,
};

export default async function jobs(plan: Plan): Promise<void> {
  const names = plan.jobs?.split(',') ?? Object.keys(JOBS);
  if (names.some((name) => !Object.hasOwn(JOBS, name)))
    throw new Error(`--jobs takes any of ${Object.keys(JOBS).join()}`);
  const rows: string[][] = [];
  for (const name of names) {
    const figures = (await JOBS[name]?.(plan)) ?? [];
    if (typeof figures === 'string') console.log(`${name} was not measured: install ${figures}.`);
    for (const { job, unit, ours, peer = '', theirs, atFirst } of typeof figures === 'string' ? [] : figures) {
      const shown = (value: number | undefined): string => (value ? `${Number(value.toPrecision(3))} ${unit}` : '');
      const ratio = (value: number | undefined): string => (value && theirs ? (value / theirs).toFixed(2) : '');
      rows.push([job, shown(ours), peer, shown(theirs), ratio(ours), ratio(atFirst)]);
    }
  }
  console.log('\nWhole jobs, in CPU time.\n');
  printTable(['Job', 'Framewire', 'Beside', 'Its figure', 'Ratio', 'At first'], rows);
}
