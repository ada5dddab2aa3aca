import { plural } from '../../base/text.js';
import { Host, type HostOptions } from '../../ipc/host.js';
import type { Stream } from '../../memory/stream.js';
import type { NodeContext, OpenNode } from '../../pipeline/node.js';

export interface SocketOptions extends Omit<HostOptions, 'description' | 'details'> {
  path: string | undefined;
  /** How many consumers to wait for. It is set to 0 once they have come, so that a restart does not wait again. */
  waitFor: number;
  /** Where the graph takes commands, for the status to tell. */
  control: () => string | undefined;
}

/** The sharing core takes the input's frames straight to the consumers, so this node sees none of them. */
export async function openSocket(options: SocketOptions, context: NodeContext): Promise<OpenNode> {
  const { input, output, log } = context;
  const details = (): Record<string, unknown> => ({ nodes: context.graphStatus(), control: options.control() });
  const host = await Host.listen(options.path, { ...options, description: input, details });
  const recount = (): void => {
    context.demand(host.consumers > 0);
    if (options.waitFor === 0 || host.consumers < options.waitFor) return;
    options.waitFor = 0;
    context.changed();
  };
  host.on('join', recount).on('leave', recount);
  recount();
  host.on('keyframe', context.requestKeyframe);
  host.on('warning', log.warn);
  host.on('join', ({ name, pid }) => log.info(`Consumer "${name}" (pid ${pid}) joined.`));
  host.on('leave', ({ name, pid, frames, skipped }) => {
    log.info(`Consumer "${name}" (pid ${pid}) left after ${plural(frames, 'frame')}, with ${skipped} skipped.`);
  });
  log.info(`Sharing on ${host.path}`);
  if (options.waitFor > 0) log.info(`Waiting for ${plural(options.waitFor, 'consumer')}.`);

  let linked: Stream | undefined;
  const end = async (error: Error | undefined): Promise<void> => {
    // Consumers wait for a host that was stopped, and not for a stream that has finished.
    if (!context.stopping()) await host.end({ error, timeout: linked?.unpaced ? Infinity : undefined });
    output.end();
  };
  return {
    sink: {
      link: (stream) => host.link((linked = stream)),
      ready: () => (linked ? host.ready() : Promise.resolve()),
      lost: (reason) => host.sourceLost(reason),
      back: () => host.sourceBack(),
      end: (error) => void end(error),
    },
    holdsSource: () => options.waitFor > 0,
    trouble: () => host.trouble(),
    rate: () => host.rate(),
    status: () => ({ path: host.path, consumers: host.consumers, clients: host.consumerStatus() }),
    close: () => host.close(),
  };
}
