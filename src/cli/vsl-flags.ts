// The flags with which a command serves VideoStream's clients.
import type { Command } from 'commander';
import { invalid } from '../base/errors.js';
import type { AccessOptions } from '../ipc/access.js';
import { MAX_LIFESPAN_MS } from '../ipc/vsl/options.js';
import type { NodeSpec } from '../pipeline/node.js';
import { vslNode } from '../pipeline/vsl-node.js';
import { integer } from './flags.js';

export interface VslFlags {
  vsl?: string;
  vslLifespan?: number;
  vslZeroCopy?: boolean;
}

export function addVslFlags(command: Command): Command {
  return command
    .optionsGroup('VideoStream:')
    .option('--vsl <path>', "serve VideoStream's clients on this socket as well")
    .option('--vsl-lifespan <ms>', 'how long they have to lock a frame (default: 100)', integer(1, MAX_LIFESPAN_MS))
    .option('--vsl-zero-copy', "lend them the source's own buffers, which they can write to");
}

/** The node that the flags ask for, if any, which serves the node `input`. */
export function vslSpecs(flags: VslFlags, input: string, access: AccessOptions = {}): NodeSpec[] {
  const { vsl: path, vslLifespan: lifespan, vslZeroCopy: zeroCopy } = flags;
  if (path !== undefined) return [{ id: 'vsl', input, ...vslNode({ path, lifespan, zeroCopy, ...access }) }];
  if (lifespan ?? zeroCopy) throw invalid('--vsl-lifespan and --vsl-zero-copy need --vsl. Add it.');
  return [];
}
