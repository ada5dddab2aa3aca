// The routes that act on a stream's camera and on its recorder.
import { assertDefined } from '../../base/errors.js';
import { parseDuration } from '../../base/values.js';
import { isResults } from '../../media/results.js';
import type { ServedStream } from './broadcast.js';
import { type HttpContext, lineage, type NodeFigures, troubleOf } from './context.js';
import { HttpError, readJson, sendJson, shownTo, unavailable } from './replies.js';
import type { Call, Route, RouteTable } from './route.js';

/**
 * The recorders of a stream's picture, nearest first. One on another branch counts only if that branch has the same
 * picture: it is not cropped, and it is not served as a picture of its own beside this one.
 */
export function recordersOf(
  nodes: readonly NodeFigures[],
  { node }: ServedStream,
  streams: readonly ServedStream[],
): NodeFigures[] {
  const line = lineage(nodes, node);
  const candidates = nodes.filter(({ type, commands }) => type === 'record' || commands.includes('record'));
  return line.flatMap((fork) =>
    candidates.filter(({ id }) => {
      const own = lineage(nodes, id);
      if (own.find((each) => line.includes(each)) !== fork) return false;
      const sibling = line.slice(0, line.indexOf(fork)).some(({ type }) => type === 'transform' || type === 'custom');
      return !own.slice(1, own.indexOf(fork)).some(({ id: step, type, cropped }) => {
        const served = type !== 'encode' && streams.some((other) => other.node === step);
        return cropped === true || (sibling && served);
      });
    }),
  );
}

/** The nodes whose results can be drawn over a stream, as no transform between the two has moved the picture. */
export function resultsOf(nodes: readonly NodeFigures[], { node }: ServedStream): string[] {
  const line = lineage(nodes, node);
  return nodes
    .filter(({ description }) => isResults(description))
    .map(({ id }) => id)
    .filter((id) => {
      const own = lineage(nodes, id);
      const between = [...own.filter((each) => !line.includes(each)), ...line.filter((each) => !own.includes(each))];
      return (
        own.at(-1) === line.at(-1) && !between.some(({ type, reframed }) => reframed === true || type === 'overlay')
      );
    });
}

/** The node that takes a stream's camera controls, and the recorder nearest to the stream. */
export function operatorsOf(
  nodes: readonly NodeFigures[],
  stream: ServedStream,
  streams: readonly ServedStream[],
): { camera?: string; recorder?: string } {
  const camera = lineage(nodes, stream.node).findLast(({ commands }) => commands.includes('set'))?.id;
  return { camera, recorder: recordersOf(nodes, stream, streams)[0]?.id };
}

export function operatorRoutes(context: HttpContext): RouteTable {
  /** A camera that has failed to open lists no commands, which does not mean that it has no controls. */
  function cameraOf({ stream, streams }: Call): string | undefined {
    const nodes = context.nodes();
    const [{ camera }, trouble] = [operatorsOf(nodes, stream, streams), troubleOf(nodes, stream.node)];
    if (!camera && trouble) throw unavailable(trouble.reason);
    return camera;
  }

  function recorderOf({ stream, streams }: Call): NodeFigures {
    const [recorder] = recordersOf(context.nodes(), stream, streams);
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
      const { recording, path, reason } = recorderOf(call);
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
