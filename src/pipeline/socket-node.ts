import { once } from 'node:events';
import { plural } from '../base/text.js';
import { Host, type HostOptions } from '../ipc/host.js';
import type { NodeType } from './node.js';

export interface SocketNodeOptions extends Omit<HostOptions, 'description' | 'details'> {
  path?: string;
  /** Holds the source back until this many consumers are connected. */
  waitFor?: number;
  /** Where the graph takes commands, for the status to tell. */
  control?: () => string | undefined;
}

/** Shares its input with other processes. */
export function socketNode({ path, waitFor = 0, control, ...options }: SocketNodeOptions): NodeType {
  return {
    type: 'socket',
    early: true,
    async open(context) {
      const { input, output, log } = context;
      const details = (): Record<string, unknown> => ({ nodes: context.graphStatus(), control: control?.() });
      const host = await Host.listen(path, { ...options, description: input, details });
      const recount = (): void => context.demand(host.consumers > 0);
      host.on('join', recount).on('leave', recount);
      recount();
      host.on('keyframe', context.requestKeyframe);
      host.on('warning', (message) => log.warn(message));
      host.on('join', ({ name, pid }) => log.info(`Consumer "${name}" (pid ${pid}) joined.`));
      host.on('leave', ({ name, pid, frames, skipped }) => {
        log.info(`Consumer "${name}" (pid ${pid}) left after ${plural(frames, 'frame')}, with ${skipped} skipped.`);
      });
      log.info(`Sharing on ${host.path}`);
      return {
        sink: {
          format: () => undefined,
          frame: () => undefined,
          link: (stream) => host.link(stream),
          lost: (reason) => host.sourceLost(reason),
          // Consumers wait for a host that was stopped, and not for a stream that has finished.
          end: (error) => void (context.stopping() ? output.end() : host.end({ error }).then(() => output.end())),
        },
        async start() {
          if (host.consumers < waitFor) log.info(`Waiting for ${plural(waitFor, 'consumer')}.`);
          while (host.consumers < waitFor) await once(host, 'join');
        },
        status: () => ({ ...host.rate(), path: host.path, consumers: host.consumers, clients: host.consumerStatus() }),
        close: () => host.close(),
      };
    },
  };
}
