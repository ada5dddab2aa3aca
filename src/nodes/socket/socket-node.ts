import { setTimeout as sleep } from 'node:timers/promises';
import { plural } from '../../base/text.js';
import { Host, type HostOptions } from '../../ipc/host.js';
import type { ConsumerStatus } from '../../ipc/status.js';
import type { Stream } from '../../memory/stream.js';
import type { NodeContext, NodeSink, OpenNode } from '../../pipeline/node.js';
import { Relay } from './relay.js';

export interface SocketOptions extends Omit<HostOptions, 'description' | 'details'> {
  path: string | undefined;
  /** It is set to 0 once that many have come, so that a restart does not wait again. */
  waitFor: number;
  /** Where the graph takes commands, for the status to tell. */
  control: () => string | undefined;
}

/** The sharing core takes the input's frames straight to the consumers, so this node sees none of them. */
export async function openSocket(
  options: SocketOptions,
  context: NodeContext,
): Promise<OpenNode & { sink: NodeSink; consumers(): ConsumerStatus[] }> {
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
  host.on('warning', (message) => log.warn(message));
  host.on('join', ({ name, pid }) => log.info(`Consumer "${name}" (pid ${pid}) joined.`));
  host.on('leave', ({ name, pid, frames, skipped }) => {
    log.info(`Consumer "${name}" (pid ${pid}) left after ${plural(frames, 'frame')}, with ${skipped} skipped.`);
  });
  log.info(`Sharing on ${host.path}`);
  if (options.waitFor > 0) log.info(`Waiting for ${plural(options.waitFor, 'consumer')}.`);

  let unpaced = false;
  let linked: Stream | undefined;
  let relay: Relay | undefined;
  const end = async (error: Error | undefined): Promise<void> => {
    await relay?.flush();
    // Consumers wait for a host that was stopped, and not for a stream that has finished.
    if (!context.stopping()) await host.end({ error, ...(unpaced && { timeout: Infinity }) });
    output.end();
  };
  return {
    sink: {
      link(stream) {
        relay?.standDown();
        host.link((linked = stream));
      },
      async ready() {
        unpaced = true;
        linked?.markUnpaced();
        // The sharing core has no event for this, as it spares the event loop every frame's wake.
        while (!context.signal.aborted && host.consumerStatus().some(({ queued }) => queued > 1)) await sleep(1);
      },
      foreign: () => (relay ??= new Relay(host, context)).takeOver(),
      frame: (frame) => relay?.push(frame),
      lost: (reason) => host.sourceLost(reason),
      back: () => host.sourceBack(),
      end: (error) => void end(error),
    },
    consumers: () => host.consumerStatus(),
    holdsSource: () => options.waitFor > 0,
    trouble: () => host.trouble(),
    rate: () => host.rate(),
    status: () => ({ path: host.path, consumers: host.consumers, clients: host.consumerStatus(), ...relay?.status() }),
    async close() {
      host.close();
      await relay?.close();
    },
  };
}
