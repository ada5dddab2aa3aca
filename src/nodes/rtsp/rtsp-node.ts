import { FramewireError } from '../../base/errors.js';
import { codecOf } from '../../codec/packet.js';
import { Mount } from '../../net/rtsp/mount.js';
import { type RtspOptions, RtspServer } from '../../net/rtsp/server.js';
import { subscribeLasting } from '../../pipeline/lasting-subscription.js';
import type { NodeContext, OpenNode } from '../../pipeline/node.js';

export interface RtspNode extends OpenNode {
  /** The clients of a stream that stays as it is are not disturbed. */
  setStreams(streams: Record<string, string>): void;
}

export async function openRtsp(
  streams: Record<string, string>,
  options: RtspOptions,
  context: NodeContext,
): Promise<RtspNode> {
  const { log, resolve, topology } = context;
  const mountOf = (id: string, caps: () => 'video' | 'jpeg'): Mount =>
    new Mount(
      (sink) => subscribeLasting(context, id, sink, caps()),
      () => topology().troubleOf(resolve(id))?.reason ?? 'No keyframe has come yet. Try again.',
    );
  /** A camera's own MJPEG is too heavy for most recorders. An encode node's has been asked for. */
  const usualCaps = (id: string): 'video' | 'jpeg' => {
    const [node] = topology().lineage(id);
    return node?.traits.includes('encodes') && codecOf(node.description?.format ?? '') === 'mjpeg' ? 'jpeg' : 'video';
  };
  const mounts = new Map<string, { id: string; usual: Mount; mjpeg: Mount }>();
  const setStreams = (wanted: Record<string, string>): void => {
    const old = new Map(mounts);
    mounts.clear();
    for (const [name, id] of Object.entries(wanted)) {
      const kept = old.get(name)?.id === id ? old.get(name) : undefined;
      mounts.set(name, kept ?? { id, usual: mountOf(id, () => usualCaps(id)), mjpeg: mountOf(id, () => 'jpeg') });
      if (kept) old.delete(name);
    }
    for (const { feed } of [...old.values()].flatMap(({ usual, mjpeg }) => [usual, mjpeg]))
      feed.end(new FramewireError('CLOSED', 'The stream has been reconfigured.'));
  };
  setStreams(streams);
  const server = await RtspServer.open(mounts, options, log);
  const urls = (): string[] => [...mounts.keys()].map((name) => `${server.url}/${encodeURIComponent(name)}`);
  return {
    setStreams,
    start: () => log.info(`RTSP is at ${urls().join(' and ')}`),
    status: () => ({ url: urls()[0], viewers: server.clients, ...server.totals }),
    close: () => server.close(),
  };
}
