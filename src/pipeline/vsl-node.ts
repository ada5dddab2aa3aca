// The node that serves VideoStream's clients. It checks its options at once, and loads the rest when it opens.
import { checkVslOptions, type VslOptions } from '../ipc/vsl/options.js';
import type { NodeType } from './node.js';

export type VslNodeOptions = VslOptions;

/** Gives its input as it is, raw or encoded, and wants none while it has no client. */
export function vslNode(options: VslNodeOptions): NodeType {
  checkVslOptions(options);
  return {
    type: 'vsl',
    early: true,
    takes: () => undefined,
    async open({ output, log, demand, requestKeyframe }) {
      const { VslHost } = await import('../ipc/vsl/host.js');
      const host = new VslHost(options, {
        ...{ demand, keyframe: requestKeyframe },
        info: (message) => log.info(message),
        warn: (message) => log.warn(message),
      });
      demand(false);
      log.info(`Serving VideoStream clients on ${options.path}`);
      // The protocol has no message for these. Each frame states its own format.
      const untold = (): void => undefined;
      const end = (): void => void host.idle().then(() => output.end());
      return {
        sink: { format: untold, lost: untold, frame: (frame) => host.publish(frame), end },
        status: () => host.status(),
        close: () => host.close(),
      };
    },
  };
}
