import { openSource, type SourceOptions } from '../capture/open-source.js';
import type { Sink } from '../capture/source.js';
import { summarize } from '../media/description.js';
import type { NodeType } from './graph.js';

export interface SourceNodeOptions extends SourceOptions {
  /** Ends after this many frames. 0 is no limit. */
  frames?: number;
}

/** A camera, a file or the test pattern. */
export function sourceNode(options: SourceNodeOptions): NodeType {
  return {
    type: 'source',
    async open({ output, log }) {
      const source = await openSource(options, log);
      log.info(`Source ${source.status().device} gives ${summarize(source.description)}.`);
      log.info(`Using ${source.memory.name} memory: ${source.memory.reason}.`);
      let count = 0;
      const sink: Sink = {
        ...output,
        format(description) {
          log.info(`The source now gives ${summarize(description)}.`);
          output.format(description);
        },
        frame(frame) {
          output.frame(frame);
          if (++count === options.frames) output.end();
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
