import type { Command } from 'commander';
import { formatBytes, plural } from '../base/text.js';
import type { SourceStatus } from '../capture/source.js';
import type { DecoderStatus } from '../codec/decoding.js';
import type { EncoderStatus } from '../codec/encoding.js';
import { fetchStatus, type HostStatus } from '../ipc/status.js';
import type { ConsumerStatus } from '../ipc/subscriber.js';
import { summarize } from '../media/description.js';
import type { NodeStatus } from '../pipeline/node.js';
import { runCommand } from './context.js';
import { SOCKET_HELP, timeLimit } from './flags.js';
import { table, toJson } from './render.js';

function duration(milliseconds: number): string {
  const units = [
    ['d', 8.64e7],
    ['h', 3.6e6],
    ['min', 6e4],
    ['s', 1e3],
  ] as const;
  const [unit, size] = units.find(([, length]) => milliseconds >= length) ?? ['ms', 1];
  return `${Number((milliseconds / size).toFixed(1))} ${unit}`;
}

function nodeRows({ details }: HostStatus): string[][] {
  const nodes = Array.isArray(details?.['nodes']) ? (details['nodes'] as NodeStatus[]) : [];
  const sources = nodes.filter((node): node is NodeStatus & SourceStatus => node.type === 'source');
  const codecs = nodes.filter((node): node is NodeStatus & EncoderStatus & DecoderStatus =>
    /^(en|de)code$/.test(node.type),
  );
  const codecRows = codecs.map(({ type, name, dropped, copies, restarts }) => [
    type === 'encode' ? 'Encode' : 'Decode',
    `${name}: ${dropped} dropped, ${type === 'encode' ? `${copies} copied, ` : ''}${plural(restarts, 'restart')}`,
  ]);
  const sourceRows = sources.flatMap(
    ({ device, dropped, copies, restarts, memory, buffers, bytes, budget, revoked }) => [
      ['Source', `${device}: ${dropped} dropped, ${copies} copied, ${plural(restarts, 'restart')}`],
      ['Memory', `${memory}: ${buffers} buffers, ${formatBytes(bytes)} of ${formatBytes(budget)}, ${revoked} revoked`],
    ],
  );
  return [...sourceRows, ...codecRows];
}

function consumerRow({ name, pid, mode, frames, skipped, revoked, hold, held }: ConsumerStatus): (string | number)[] {
  const oldest = held[0] ? `frame ${held[0].sequence}, ${duration(held[0].ageMs)}` : '';
  return [name, pid, mode, frames, skipped, revoked, `${held.length} of ${hold}`, oldest];
}

function render(status: HostStatus): string {
  const { socket, pid, uptimeMs, description, lost, published, consumers } = status;
  const head = table([
    ['Host', `${socket}, pid ${pid}, up ${duration(uptimeMs)}`],
    ['Stream', `${description ? summarize(description) : 'no format yet'}, ${plural(published, 'frame')} published`],
    ...(lost === undefined ? [] : [['Lost', lost]]),
    ...nodeRows(status),
  ]);
  const titles = ['CONSUMER', 'PID', 'MODE', 'FRAMES', 'SKIPPED', 'REVOKED', 'HOLDS', 'OLDEST HOLD'];
  return `${head}\n\n${consumers.length > 0 ? table([titles, ...consumers.map(consumerRow)]) : 'No consumers.'}`;
}

export function addStatus(program: Command): void {
  const command = program
    .command('status')
    .description('show a running host: its stream, its memory, and what each consumer gets and holds')
    .argument('[socket]', SOCKET_HELP)
    .option('-t, --timeout <seconds>', 'give up on a host that does not answer (default: 5)', timeLimit)
    .action((path: string | undefined, { timeout }: { timeout?: number }) =>
      runCommand(command, async ({ json, terminal, signal }) => {
        const status = await fetchStatus(path, { timeout, signal });
        const { details, ...host } = status;
        terminal.print(json ? toJson({ ...details, ...host }) : render(status));
      }),
    );
}
