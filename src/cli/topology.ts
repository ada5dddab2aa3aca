// A media device's topology, for `framewire info`.
import { padFormatName } from '../v4l2/media-syntax.js';
import { type Entity, type Pad, padName, topologyOf, tryOnNode } from '../v4l2/topology.js';

/** A link into an entity, and all that leads to it. */
export interface Upstream {
  link: string;
  enabled: boolean;
  /** On the pad that the link starts at. */
  format: string | undefined;
  device: string | undefined;
  from: Upstream[];
}

async function formatOn({ entity: { path, isVideoNode }, index }: Pad): Promise<string | undefined> {
  const format = isVideoNode ? undefined : await tryOnNode(path, (handle) => handle.getPadFormat(index));
  return format && padFormatName(format);
}

/** Undefined for a node that is in no media device. */
export async function describeTopology(videoPath: string): Promise<{ media: string; from: Upstream[] } | undefined> {
  const { topology, node } = (await topologyOf(videoPath)) ?? {};
  if (!topology || !node) return undefined;
  const upstream = (entity: Entity, above: readonly Entity[]): Promise<Upstream[]> =>
    Promise.all(
      topology.links
        .filter(({ from, to }) => to.entity === entity && !above.includes(from.entity))
        .map(async ({ from, to, enabled }) => ({
          link: `${padName(from)}->${padName(to)}`,
          enabled,
          format: await formatOn(from),
          device: from.entity.path,
          from: await upstream(from.entity, [...above, entity]),
        })),
    );
  return { media: topology.path, from: await upstream(node, []) };
}

/** Each link is written as --link takes it. */
export function drawTopology(links: readonly Upstream[], stem = '    '): string[] {
  return links.flatMap(({ link, enabled, format, device, from }, index) => {
    const [branch, below] = index === links.length - 1 ? ['└─ ', '   '] : ['├─ ', '│  '];
    return [
      [`${stem}${branch}${link}[${Number(enabled)}]`, format, device].filter(Boolean).join('  '),
      ...drawTopology(from, stem + below),
    ];
  });
}
