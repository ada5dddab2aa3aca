import { once } from 'node:events';
import { plural } from '../base/text.js';
import { Host, type HostOptions } from '../ipc/host.js';
import type { NodeType } from './graph.js';

export interface SocketNodeOptions extends Omit<HostOptions, 'description' | 'details'> {
  path?: string;
  /** Holds the source back until this many consumers are connected. */
  waitFor?: number;
}

/** Shares its input with other processes. */
export function socketNode({ path, waitFor = 0, ...options }: SocketNodeOptions): NodeType {
  return {
    type: 'socket',
    async open(context) {
      const { input, output, log } = context;
      const details = (): Record<string, unknown> => ({ nodes: context.graphStatus() });
      const host = await Host.listen(path, { ...options, description: input, details });
      host.on('keyframe', context.requestKeyframe);
      host.on('warning', (message) => log.warn(message));
      host.on('join', ({ name, pid }) => log.info(`Consumer "${name}" (pid ${pid}) joined.`));
      host.on('leave', ({ name, pid, frames, skipped }) => {
        log.info(`Consumer "${name}" (pid ${pid}) left after ${plural(frames, 'frame')}, with ${skipped} skipped.`);
      });
      log.info(`Sharing on ${host.path}`);
      return {
        sink: {
          format: (description) => host.announce(description),
          frame: (frame) => host.publish(frame),
          lost: (reason) => host.sourceLost(reason),
          end: (error) => void host.end({ error }).then(() => output.end()),
        },
        async start() {
          if (host.consumers < waitFor) log.info(`Waiting for ${plural(waitFor, 'consumer')}.`);
          while (host.consumers < waitFor) await once(host, 'join');
        },
        status: () => ({ path: host.path, consumers: host.consumers }),
        close: () => host.close(),
      };
    },
  };
}
