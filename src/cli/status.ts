import type { Command } from 'commander';
import { formatBytes, plural } from '../base/text.js';
import { findStatus } from '../ipc/control.js';
import type { HostStatus } from '../ipc/status.js';
import type { ConsumerStatus } from '../ipc/status.js';
import { summarize } from '../media/description.js';
import type { NodeStatus } from '../pipeline/node.js';
import { runCommand } from './context.js';
import { SOCKET_HELP, timeLimit } from './flags.js';
import { asTree, table, toJson } from './render.js';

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

const asText = (value: unknown): string =>
  typeof value === 'string' || typeof value === 'number' ? String(value) : '';

/** What is particular to a node, in a few words. */
function notes(node: NodeStatus): string[] {
  const { device, name, backend, path, url, buffers, bytes, budget, revoked, restarts, failures, files, lost } = node;
  const pool = `${plural(Number(buffers), 'buffer')}, ${formatBytes(Number(bytes))} of ${formatBytes(Number(budget))}`;
  return [
    asText(device ?? name ?? backend ?? url ?? path),
    typeof node['skewUs'] === 'number' &&
      `skew ${node['skewUs'] > 0 ? '+' : ''}${(node['skewUs'] / 1000).toFixed(2)} ms`,
    typeof buffers === 'number' && `${pool}, ${asText(revoked)} revoked`,
    typeof files === 'number' &&
      `${formatBytes(Number(bytes))} in ${plural(files, 'file')}, ${plural(Number(lost), 'frame')} lost`,
    Number(restarts ?? 0) + failures > 0 && plural(Number(restarts ?? 0) + failures, 'restart'),
  ].filter((note): note is string => Boolean(note));
}

function graphTables(nodes: readonly NodeStatus[]): string[] {
  const rows = asTree(nodes, ({ input }) => input).map(({ item, branch }) => {
    const { id, type, state, description, fps, latencyUs, dropped, copies, memory = description?.memory } = item;
    const gives = description ? summarize({ ...description, rate: undefined }) : '';
    const latency = latencyUs === undefined ? '' : `${(latencyUs / 1000).toFixed(1)} ms`;
    return [branch + id, type, state, gives, fps, latency, ...[dropped, copies, memory].map(asText)];
  });
  const remarks = nodes.flatMap((node) => {
    const all = [...notes(node), ...(node.reason === undefined ? [] : [node.reason])];
    return all.length > 0 ? [[`${node.id}:`, all.join('; ')]] : [];
  });
  const titles = ['NODE', 'TYPE', 'STATE', 'GIVES', 'FPS', 'LATENCY', 'DROPPED', 'COPIES', 'MEMORY'];
  return nodes.length > 0 ? [table([titles, ...rows]), table(remarks)] : [];
}

function consumerRow({ name, pid, mode, frames, skipped, revoked, hold, held }: ConsumerStatus): (string | number)[] {
  const oldest = held[0] ? `frame ${held[0].sequence}, ${duration(held[0].ageMs)}` : '';
  return [name, pid, mode, frames, skipped, revoked, `${held.length} of ${hold}`, oldest];
}

function consumerTable({ consumers }: HostStatus, nodes: readonly NodeStatus[]): string {
  const sockets = nodes.filter(({ clients }) => Array.isArray(clients));
  const rows =
    sockets.length === 0
      ? consumers.map(consumerRow)
      : sockets.flatMap(({ id, clients }) => (clients as ConsumerStatus[]).map((each) => [...consumerRow(each), id]));
  const titles = ['CONSUMER', 'PID', 'MODE', 'FRAMES', 'SKIPPED', 'REVOKED', 'HOLDS', 'OLDEST HOLD', 'SOCKET'];
  const columns = titles.length - (sockets.length > 1 ? 0 : 1);
  return rows.length > 0 ? table([titles, ...rows].map((row) => row.slice(0, columns))) : 'No consumers.';
}

function render(status: HostStatus): string {
  const { socket, pid, uptimeMs, description, lost, published, details } = status;
  const all = Array.isArray(details?.['nodes']) ? (details['nodes'] as NodeStatus[]) : [];
  const nodes = all.filter(({ type }) => type !== 'meter');
  const stream = `${description ? summarize(description) : 'no format yet'}, ${plural(published, 'frame')} published`;
  const head = table([
    ['Host', `${socket}, pid ${pid}, up ${duration(uptimeMs)}`],
    ...(details?.['control'] === socket ? [] : [['Stream', stream]]),
    ...(lost === undefined ? [] : [['Lost', lost]]),
  ]);
  return [head, ...graphTables(nodes), consumerTable(status, nodes)].join('\n\n');
}

export function addStatus(program: Command): void {
  const command = program
    .command('status')
    .description('show a running host: its graph with rates, drops and memory, and what each consumer gets and holds')
    .argument('[socket]', SOCKET_HELP)
    .option('-t, --timeout <seconds>', 'give up on a host that does not answer (default: 5)', timeLimit)
    .action((path: string | undefined, { timeout }: { timeout?: number }) =>
      runCommand(command, async ({ json, terminal, signal }) => {
        const status = await findStatus(path, { timeout, signal });
        const { details, ...host } = status;
        terminal.print(json ? toJson({ ...details, ...host }) : render(status));
      }),
    );
}
