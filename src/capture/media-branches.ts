// When streaming starts, the kernel checks every enabled link that hangs on the route, even one that nobody reads from.
// So the formats on such branches have to follow the route's.
import type { PadFormat, VideoDevice } from '../native/v4l2.js';
import { type MediaLink, samePadFormat, type MediaTopology, tryOnNode } from '../v4l2/topology.js';

async function matchVideoNode(handle: VideoDevice, type: number, { code, width, height }: PadFormat): Promise<void> {
  const now = await handle.getFormat(type);
  const offers = await handle.listFormats(type, code);
  const { fourcc } = offers.find((offer) => offer.fourcc === now.fourcc) ?? offers[0] ?? now;
  if (fourcc !== now.fourcc || now.width !== width || now.height !== height)
    await handle.setFormat(type, { ...now, fourcc, width, height, planes: [] });
}

async function matchPad(handle: VideoDevice, index: number, format: PadFormat): Promise<void> {
  if (!samePadFormat(await handle.getPadFormat(index), format)) await handle.setPadFormat(index, format);
}

/** A node that is in use, or cannot follow, is passed over. If that matters, VIDIOC_STREAMON says so. */
export async function matchBranches(
  { links }: MediaTopology,
  route: readonly MediaLink[],
  type: number,
): Promise<void> {
  const others = links.filter((link) => link.enabled && !route.includes(link));
  // A sensor's embedded data has a link of its own, beside the picture's. The Raspberry Pi 5's receiver checks it.
  for (const { from, to } of others) {
    const beside = route.some((link) => link.from.entity === from.entity && link.to.entity === to.entity);
    const format = beside && (await tryOnNode(from.entity.path, (handle) => handle.getPadFormat(from.index)));
    if (format && !route.some((link) => link.to === to))
      await tryOnNode(to.entity.path, (handle) => matchPad(handle, to.index, format));
  }
  // The loop below adds to this set while it iterates over it.
  const branches = new Set(others.filter((link) => route.some(({ from }) => from === link.from)));
  for (const { from, to } of branches) {
    const format = await tryOnNode(from.entity.path, (handle) => handle.getPadFormat(from.index));
    if (!format || route.some((link) => link.to.entity === to.entity)) continue;
    await tryOnNode(to.entity.path, (handle) =>
      to.entity.isVideoNode ? matchVideoNode(handle, type, format) : matchPad(handle, to.index, format),
    );
    for (const next of others) if (next.from.entity === to.entity) branches.add(next);
  }
}
