// The flags of the commands that take frames from a source of their own, or from a host.
import { type Command, Option } from 'commander';
import { hostNode } from '../pipeline/host-node.js';
import type { Limits } from '../pipeline/limits.js';
import type { NodeType } from '../pipeline/node.js';
import { isRemoteSource, type SourceOptions } from '../pipeline/open-source.js';
import { sourceNode } from '../pipeline/source-node.js';
import type { Context } from './context.js';
import { addSourceFlags, type SourceFlags, sourceOptions, timeLimit } from './flags.js';

export interface InputFlags extends SourceFlags {
  /** True stands for the default socket. */
  ipc?: string | true;
  timeout?: number;
}

export function addInputFlags(command: Command): void {
  const ipc = new Option(
    '--ipc [socket]',
    "take a running host's stream, or zmq+tcp://HOST:PORT, or vsl:PATH (default socket: as for stream)",
  );
  // VideoStream's scripts give a size, format and rate with --ipc too. The host's are what count.
  addSourceFlags(command)
    .optionsGroup('From a host:')
    .addOption(ipc.conflicts(['device', 'control', 'loop', 'memory', 'budget']))
    .option('--timeout <seconds>', 'give up on the host or a frame; 0 is never (default: 5)', timeLimit);
}

export function inputNode(name: string, flags: InputFlags, context: Context, more: Limits & SourceOptions): NodeType {
  const { ipc, timeout = 5000 } = flags;
  const device = ipc === true ? undefined : (ipc ?? flags.device);
  if (isRemoteSource(device)) {
    // With -d it is waited for as a camera is, and with --ipc as a host is.
    const lostTimeout = flags.lostTimeout ?? (ipc === undefined ? flags.timeout : timeout);
    const waiting = { patience: timeout, lostTimeout, signal: context.signal, complete: true };
    return sourceNode({ ...sourceOptions(flags), device, ...waiting, ...more });
  }
  if (ipc === undefined) return sourceNode({ ...sourceOptions(flags), ...more });
  if (flags.resolution ?? flags.format ?? flags.fps)
    context.terminal.log.warn("With --ipc the size, format and rate are the host's.");
  return hostNode(ipc === true ? undefined : ipc, name, { ...more, timeout, signal: context.signal });
}
