// The flags of the commands that take frames from a source of their own, or from a host.
import type { Command } from 'commander';
import type { Flag } from '../nodes/toolkit/descriptor.js';
import source from '../nodes/source/index.js';
import { isForeignStream, schemeOf } from '../sources/registry.js';
import { Option } from './commander.js';
import { addNodeFlags, type NodeValues, valuesOf } from './node-flags.js';

export interface InputFlags {
  device?: string;
  /** True stands for the default socket. */
  ipc?: string | true;
  timeout?: string;
  lostTimeout?: string;
}

export const DEFAULT_TIMEOUT = '5s';
const TIMEOUT: Flag = {
  key: 'timeout',
  flag: '--timeout <seconds>',
  group: 'From a host:',
  help: 'give up on the host or a frame; 0 is never (default: 5)',
};

export function addInputFlags(command: Command, changes?: Parameters<typeof addNodeFlags>[2]): void {
  const ipc = new Option(
    '--ipc [socket]',
    "take a running host's stream, or zmq+tcp://HOST:PORT, or vsl:PATH (default socket: as for stream)",
  );
  addNodeFlags(command, source, changes);
  // VideoStream's scripts give a size, format and rate with --ipc too. The host's are what count.
  command.addOption(ipc.helpGroup(TIMEOUT.group).conflicts(['device', 'control', 'loop', 'memory', 'budget']));
  addNodeFlags(command, { keys: source.keys, flags: [TIMEOUT] });
}

/** The source node's keys. `name` is what a host calls this consumer. */
export function sourceValues(name: string, flags: InputFlags): NodeValues & { device?: string } {
  const { ipc, timeout = DEFAULT_TIMEOUT } = flags;
  const own = valuesOf(source, flags);
  const host =
    ipc === true
      ? 'socket:'
      : ipc === undefined || isForeignStream(ipc) || ipc.startsWith('socket:')
        ? ipc
        : `socket:${ipc}`;
  const device = host ?? flags.device;
  const scheme = schemeOf(device);
  if (!scheme?.remote || scheme.spawned) return { ...own, timeout: flags.timeout };
  // With -d it is waited for as a camera is, and with --ipc as a host is.
  const lostTimeout = flags.lostTimeout ?? (ipc === undefined ? flags.timeout : timeout);
  return { ...own, device, timeout, lostTimeout, mode: 'queue', name: isForeignStream(device) ? undefined : name };
}
