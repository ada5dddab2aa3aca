// The routes that act on a stream's camera and on its recorder.
import { assertDefined } from '../../base/errors.js';
import { parseDuration } from '../../base/values.js';
import type { NodeFacts, StreamTopology } from '../../media/stream-topology.js';
import type { ServedStream } from './broadcast.js';
import type { HttpContext } from './context.js';
import { HttpError, readJson, sendJson, shownTo, unavailable } from './replies.js';
import type { Call, Route, RouteTable } from './route.js';

/** The recorders of a stream's picture, nearest first. */
export function recordersOf(
  topology: StreamTopology,
  { node }: ServedStream,
  streams: readonly ServedStream[],
): NodeFacts[] {
  return topology.recordersOf(
    node,
    streams.map((stream) => stream.node),
  );
}

export function operatorRoutes(context: HttpContext): RouteTable {
  /** A camera that has failed to open lists no commands, which does not mean that it has no controls. */
  function cameraOf({ stream }: Call): string | undefined {
    const topology = context.topology();
    const camera = topology.cameraOf(stream.node);
    const trouble = topology.troubleOf(stream.node);
    if (!camera && trouble) throw unavailable(trouble.reason);
    return camera;
  }

  function recorderOf({ stream, streams }: Call): NodeFacts {
    const [recorder] = recordersOf(context.topology(), stream, streams);
    if (!recorder)
      throw new HttpError(404, `The stream ${stream.name} has no record node. Add one, or save /stream.mp4.`);
    if (recorder.state === 'failed') throw unavailable(assertDefined(recorder.reason));
    return recorder;
  }

  const controls: Route = {
    async get(call) {
      const node = cameraOf(call);
      sendJson(call.response, node ? await context.command({ node, command: 'controls' }) : { controls: [] });
    },
    async post(call) {
      const values = await readJson(call.request, '{"brightness": 140}');
      const node = cameraOf(call);
      if (!node) throw new HttpError(404, `The stream ${call.stream.name} has no camera, so it has no controls.`);
      sendJson(call.response, await context.command({ node, command: 'set', args: { controls: values } }));
    },
  };

  const record: Route = {
    get(call) {
      const { id, reason } = recorderOf(call);
      const { recording, path } = assertDefined(context.nodes().find((node) => node.id === id));
      sendJson(call.response, shownTo(call.response, { recording, file: path, reason }));
    },
    async post(call) {
      const { on } = await readJson(call.request, '{"on": true}');
      if (typeof on !== 'boolean') throw new HttpError(400, 'The body must be {"on": true} or {"on": false}.');
      const by = `POST /record from ${call.request.socket.remoteAddress}`;
      sendJson(
        call.response,
        await context.command({ node: recorderOf(call).id, command: 'record', args: { on, by } }),
      );
    },
  };

  const clip: Route = {
    yields: true,
    async post(call) {
      const { 'content-length': length = '0', 'transfer-encoding': chunked } = call.request.headers;
      const example = '{"after": "10s", "cause": "doorbell"}';
      const {
        after,
        cause = 'http',
        ...others
      } = length === '0' && !chunked ? {} : await readJson(call.request, example);
      if (Object.keys(others).length > 0 || !['undefined', 'string', 'number'].includes(typeof after)) {
        throw new HttpError(400, `The body may have "after" and "cause", as in ${example}.`);
      }
      const args = {
        after: after === undefined ? after : parseDuration(typeof after === 'string' ? after : JSON.stringify(after)),
        cause,
      };
      sendJson(call.response, await context.command({ node: recorderOf(call).id, command: 'clip', args }));
    },
  };
  return { controls, record, clip };
}
