import { codecOf } from '../../codec/packet.js';
import { Feed } from '../../net/feed.js';
import { lineage, troubleOf } from '../../net/http/context.js';
import { Mount } from '../../net/rtsp/mount.js';
import { type RtspOptions, RtspServer } from '../../net/rtsp/server.js';
import type { NodeContext, OpenNode } from '../../pipeline/node.js';

export async function openRtsp(
  streams: Record<string, string>,
  options: RtspOptions,
  context: NodeContext,
): Promise<OpenNode> {
  const { log, subscribe, resolve, graphStatus } = context;
  const mountOf = (id: string, caps: () => 'video' | 'jpeg'): Mount =>
    new Mount(
      new Feed((sink) => subscribe(id, sink, caps())),
      () => troubleOf(graphStatus(), resolve(id))?.reason ?? 'No keyframe has come yet. Try again.',
    );
  /** A camera's own MJPEG is too heavy for most recorders. An encode node's has been asked for. */
  const usualCaps = (id: string): 'video' | 'jpeg' => {
    const [node] = lineage(graphStatus(), id);
    return node?.type === 'encode' && codecOf(node.description?.format ?? '') === 'mjpeg' ? 'jpeg' : 'video';
  };
  const mounts = new Map(
    Object.entries(streams).map(([name, id]) => [
      name,
      { usual: mountOf(id, () => usualCaps(id)), mjpeg: mountOf(id, () => 'jpeg') },
    ]),
  );
  const server = await RtspServer.open(mounts, options, log);
  const urls = [...mounts.keys()].map((name) => `${server.url}/${encodeURIComponent(name)}`);
  return {
    start: () => log.info(`RTSP is at ${urls.join(' and ')}`),
    status: () => ({ url: urls[0], viewers: server.clients, ...server.totals }),
    close: () => server.close(),
  };
}
