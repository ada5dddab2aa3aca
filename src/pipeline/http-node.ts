import { invalid } from '../base/errors.js';
import { checkHttpOptions, checkStreams, type HttpOptions } from '../net/http/options.js';
import type { NodeContext, NodeType } from './node.js';

export type { HttpOptions };

function streamsOf({ streams }: HttpOptions, { id, graphStatus }: NodeContext): Record<string, string> {
  if (streams) return streams;
  const input = graphStatus().find((node) => node.id === id)?.input;
  if (input === undefined) throw invalid(`The HTTP node ${id} has nothing to serve. Give it an input, or streams.`);
  checkStreams({ [input]: input });
  return { [input]: input };
}

/** Serves pictures, the status, metrics and the live page. Throws at once for options that cannot work. */
export function httpNode(options: HttpOptions = {}): NodeType {
  checkHttpOptions(options);
  return {
    type: 'http',
    early: true,
    async open(context) {
      const { log, listen, observe, resolve, command, graphStatus: nodes } = context;
      const [{ HttpServer }, { LiveMp4 }] = await Promise.all([
        import('../net/http/server.js'),
        import('../record/live-mp4.js'),
      ]);
      const station = { log, listen, observe, resolve, command, nodes, mp4Packer: () => new LiveMp4() };
      const server = await HttpServer.open(station, streamsOf(options, context), options);
      return {
        start() {
          server.start();
          log.info(`The live page is at ${server.url}`);
        },
        status: () => ({ url: server.url, viewers: server.viewers }),
        close: () => server.close(),
      };
    },
  };
}
