import type { Command } from 'commander';
import { invalid } from '../base/errors.js';
import { formatBytes, plural, printable, quote } from '../base/text.js';
import { formatTime, parseTime } from '../base/times.js';
import type { Span } from '../record/store/catalogue.js';
import { type Context, runCommand } from './context.js';
import { progressBar, toJson } from './render.js';

interface Flags {
  from: string;
  to?: string;
  node?: string;
  dataDir?: string;
  overwrite?: boolean;
}

const HELP = `
The recordings are a folder, a path as in a record node, a configuration, or the socket of a running host.
The default is the host that "framewire status" finds.

Times are local, unless they end in Z or an offset: 14:30, "yesterday 2:30pm", "mon 9am", "2026-03-01 14:30:15",
"10 min ago", now. --to may also be a length, as in +5min.

Examples:
  framewire export door.mp4 --from 14:30 --to 14:45
  framewire export night.mp4 /var/lib/framewire/front --from "yesterday 23:00" --to 6am`;

function spanOf({ from, to = 'now' }: Flags): Span {
  const start = parseTime(from);
  const end = parseTime(to, Date.now(), start);
  if (end > start) return { start, end };
  throw invalid(
    `--to is ${formatTime(end)}, which is not after --from, ${formatTime(start)}. Swap them, or give the day.`,
  );
}

const asJson = ({ start, end }: Span): object => ({
  start: new Date(start).toISOString(),
  end: new Date(end).toISOString(),
  durationMs: Math.round(end - start),
});

const inWords = ({ start, end }: Span): string =>
  `from ${formatTime(start)} to ${formatTime(end)} (${((end - start) / 1000).toFixed(1)} s)`;

async function run(path: string, where: string | undefined, flags: Flags, context: Context): Promise<void> {
  const { terminal, signal, json, quiet } = context;
  if (!/\.mp4$/i.test(path))
    throw invalid(`The output is an MP4, so its name ends in .mp4, and ${quote(path)} does not.`);
  const span = spanOf(flags);
  const overwrite = flags.overwrite ?? false;
  const { checkOutput } = await import('../record/output-file.js');
  const { exportFootage } = await import('../record/store/export.js');
  const { findRecordings } = await import('./find-recordings.js');
  await checkOutput(path, overwrite);
  const selections = await findRecordings(where, path, flags, signal);

  let done = 0;
  const hideProgress = terminal.showProgress(() => progressBar(done));
  const onProgress = (share: number): number => (done = share);
  const warn = (message: string): void => terminal.log.warn(message);
  const result = await exportFootage(selections, span, path, { overwrite, signal, onProgress, warn }).finally(
    hideProgress,
  );
  const { frames, bytes, files, gaps } = result;
  for (const gap of gaps) warn(`Gap: there is no footage ${inWords(gap)}.`);
  if (json)
    return terminal.print(toJson({ file: path, ...asJson(result), frames, bytes, files, gaps: gaps.map(asJson) }));
  const what = `${plural(frames, 'frame')} ${inWords(result)}, with ${gaps.length > 0 ? plural(gaps.length, 'gap') : 'no gap'}`;
  if (!quiet) terminal.print(printable(`${what}: ${formatBytes(bytes)} in ${path}`));
}

export function addExport(program: Command): void {
  const command = program
    .command('export')
    .description('join the recordings of a span of time into one MP4, without encoding them again')
    .argument('<output>', 'an .mp4 file')
    .argument('[recordings]', 'where they are (default: ask the running host)')
    .requiredOption('--from <time>', 'the start')
    .option('--to <time>', 'the end (default: now)')
    .option('-n, --node <name>', 'where there are several recordings: the record node, the source or the folder')
    .option('--data-dir <folder>', 'as given to "framewire run", for a configuration with relative paths')
    .option('--overwrite', 'replace the output if it exists')
    .addHelpText('after', HELP)
    .action((path: string, where: string | undefined, flags: Flags) =>
      runCommand(command, (context) => run(path, where, flags, context), { finish: true }),
    );
}
