// A camera that can be unplugged. Only the graph's inner interface lets a node say so; test/device/http.test.js
// unplugs a real one.
import { onTestFinished } from 'vitest';
import { Graph } from '../../dist/pipeline/graph.js';
import { httpNode } from '../../dist/pipeline/http-node.js';
import { sourceNode } from '../../dist/pipeline/source-node.js';

/** The test pattern, until `unplug`. */
export function losableCamera(id = 'camera') {
  let [output, plugged, last] = [undefined, true, undefined];
  return {
    id,
    type: 'source',
    open(context) {
      output = context.output;
      const frame = (given) => {
        if (!plugged) return;
        last = given.sequence;
        output.frame(given);
      };
      const source = sourceNode({ device: 'test', width: 320, height: 180 });
      return source.open({ ...context, output: { ...output, frame } });
    },
    sequence: () => last,
    unplug(reason) {
      plugged = false;
      output.lost(reason);
    },
    plug: () => (plugged = true),
  };
}

/** Runs such cameras and a server in this process. */
export async function serveLosable(cameras, options) {
  const server = {
    id: 'web',
    input: options?.streams ? undefined : cameras[0].id,
    ...httpNode({ port: 0, ...options }),
  };
  const graph = await Graph.open([...cameras, server], { info: () => undefined, warn: () => undefined });
  const stop = new AbortController();
  const running = graph.run(stop.signal);
  const close = () => (stop.abort(), running);
  onTestFinished(close);
  return { close, url: graph.status().find(({ id }) => id === 'web').url };
}
