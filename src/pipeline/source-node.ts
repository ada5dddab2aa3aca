import type { Sink } from '../capture/source.js';
import { summarize } from '../media/description.js';
import { limited, type Limits } from './limits.js';
import type { NodeType } from './node.js';
import { openSource, type SourceOptions } from './open-source.js';

/** A camera, a file or the test pattern. */
export function sourceNode(options: SourceOptions & Limits): NodeType {
  return {
    type: 'source',
    async open({ output, log }) {
      const source = await openSource(options, log);
      log.info(`Source ${source.status().device} gives ${summarize(source.description)}.`);
      log.info(`Using ${source.memory.name} memory: ${source.memory.reason}.`);
      const sink: Sink = {
        ...limited(output, options, !options.unpaced, () => queueMicrotask(() => void source.close())),
        format(description) {
          log.info(`The source now gives ${summarize(description)}.`);
          output.format(description);
        },
      };
      return {
        description: source.description,
        start: () => source.start(sink),
        status: () => source.status(),
        close: () => source.close(),
      };
    },
  };
}
