import type { Command } from 'commander';
import { describeDevices, type DeviceInfo, type DeviceKind } from '../v4l2/discovery.js';
import { listHeaps } from '../memory/heaps.js';
import { type Context, runCommand } from './context.js';
import { table, toJson, wrap } from './render.js';

const USEFUL_KINDS = ['camera', 'encoder', 'decoder', 'converter'] as const satisfies DeviceKind[];

type Flags = Partial<Record<`${(typeof USEFUL_KINDS)[number]}s` | 'all', boolean>>;

function render(devices: readonly DeviceInfo[], verbose: boolean): string {
  const rows = devices.map(({ path, kind, card, driver, bus, error }) =>
    error ? [path, 'unknown', error.message] : [path, kind, `${card} (${driver}, ${bus})`],
  );
  const [titles, ...lines] = table([['DEVICE', 'KIND', 'NAME'], ...rows]).split('\n');
  const details = ({ links, captureFormats, outputFormats }: DeviceInfo): string[] =>
    Object.entries({ also: links, takes: outputFormats, gives: captureFormats }).flatMap(([label, words]) =>
      verbose && words.length > 0 ? wrap([`${label}:`, ...words], '    ') : [],
    );
  return [titles, ...devices.flatMap((device, index) => [lines[index], ...details(device)])].join('\n');
}

async function devices(flags: Flags, { json, verbose = false, terminal }: Context): Promise<void> {
  const named = USEFUL_KINDS.filter((kind) => flags[`${kind}s`]);
  const kinds: readonly DeviceKind[] = named.length > 0 ? named : USEFUL_KINDS;
  // Nodes that could not be opened are listed too, since the user may be looking for just such a node.
  const found = (await describeDevices()).filter(({ kind, error }) => flags.all ?? error ?? kinds.includes(kind));
  const heaps = listHeaps();
  if (json) return terminal.print(toJson({ devices: found, heaps }));

  const what = named.length > 0 ? named.map((kind) => `${kind}s`).join(' or ') : 'V4L2 devices';
  terminal.print(found.length > 0 ? render(found, verbose) : `No ${what} found.`);
  if (named.length > 0) return;
  const names = heaps.map(({ name, kind, accessible }) => `${name} (${kind}${accessible ? '' : ', no access'})`);
  terminal.print(`\nHeaps: ${names.join(', ') || 'none'}`);
}

export function addDevices(program: Command): void {
  const command = program.command('devices').description('list cameras, codecs and heaps; -v adds their formats');
  for (const kind of USEFUL_KINDS) command.option(`--${kind}s`, `list ${kind}s`);
  command
    .option('--all', 'list every V4L2 node, metadata and output nodes too')
    .action((flags: Flags) => runCommand(command, (context) => devices(flags, context)));
}
