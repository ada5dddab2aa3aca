// A media device's entities and the links between their pads, and the route by which pictures reach a video node.
import { readdir, readFile, stat } from 'node:fs/promises';
import { assertDefined, FramewireError } from '../base/errors.js';
import { printable } from '../base/text.js';
import { native } from '../native/addon.js';
import type { DriverTopology, PadFormat, VideoDevice } from '../native/v4l2.js';

export interface Entity {
  readonly id: number;
  readonly name: string;
  /** The entity's video node or sub-device node, if it has one. */
  readonly path: string | undefined;
  readonly isVideoNode: boolean;
  /** The indices of its pads. */
  readonly sinks: readonly number[];
  readonly sources: readonly number[];
  /** For a crossbar that has a routing table: which sink pad feeds which source pad. */
  readonly routes?: readonly { sink: number; source: number }[];
  /** Ancillary entities, such as a sensor's lens. */
  readonly helpers: Entity[];
}

export interface Pad {
  readonly entity: Entity;
  readonly index: number;
}

export interface MediaLink {
  readonly from: Pad;
  readonly to: Pad;
  readonly immutable: boolean;
  enabled: boolean;
}

export interface MediaTopology {
  /** The media device. */
  readonly path: string;
  readonly entities: readonly Entity[];
  readonly links: readonly MediaLink[];
}

/** The field order is not compared. */
export const samePadFormat = (a: PadFormat, b: PadFormat): boolean =>
  a.code === b.code && a.width === b.width && a.height === b.height;

/** Names a pad as media-ctl does. */
export const padName = ({ entity, index }: Pad): string => `'${entity.name}':${index}`;
export const linkName = ({ from, to }: MediaLink): string => `${padName(from)}->${padName(to)}`;

async function nodeOf(major: number, minor: number): Promise<string | undefined> {
  const name = /^DEVNAME=(.+)$/m.exec(
    await readFile(`/sys/dev/char/${major}:${minor}/uevent`, 'utf8').catch(() => ''),
  )?.[1];
  return name && `/dev/${name}`;
}

async function resolve(path: string, given: DriverTopology): Promise<MediaTopology> {
  const entities = await Promise.all(
    given.entities.map(async ({ id, name }): Promise<Entity> => {
      const node = given.interfaces.find((each) => given.links.some(({ from, to }) => from === each.id && to === id));
      const indices = (sink: boolean): number[] =>
        given.pads.flatMap((pad) => (pad.entity === id && pad.sink === sink ? pad.index : []));
      const nodePath = node && (await nodeOf(node.major, node.minor));
      const hasChoice = node?.subdevice === true && indices(true).length > 1;
      return {
        id,
        name: printable(name),
        path: nodePath,
        isVideoNode: node?.subdevice === false,
        sinks: indices(true),
        sources: indices(false),
        routes: hasChoice ? await tryOnNode(nodePath, (handle) => handle.listRoutes()) : undefined,
        helpers: [],
      };
    }),
  );
  const entityOf = (id: number): Entity | undefined => entities.find((entity) => entity.id === id);
  const pads = new Map(
    given.pads.map(({ id, entity, index }) => [id, { entity: assertDefined(entityOf(entity)), index }]),
  );
  const links = given.links.flatMap(({ enabled, immutable, ...ends }) => {
    const from = pads.get(ends.from);
    const to = pads.get(ends.to);
    const helper = entityOf(ends.to);
    if (helper) entityOf(ends.from)?.helpers.push(helper);
    return from && to ? [{ from, to, enabled, immutable }] : [];
  });
  return { path, entities, links };
}

/** A media device or a sub-device. Neither answers VIDIOC_QUERYCAP as a video node does. */
export async function openNode(path: string): Promise<VideoDevice> {
  const handle = new (native().VideoDevice)();
  await handle.open(path).catch(async (error: unknown) => {
    await handle.close();
    throw error;
  });
  return handle;
}

/** Opens a node for one piece of work. Undefined if there is no node, or if opening it or the work fails. */
export async function tryOnNode<T>(
  path: string | undefined,
  work: (handle: VideoDevice) => Promise<T>,
): Promise<T | undefined> {
  const handle = path === undefined ? undefined : await openNode(path).catch(() => undefined);
  const result = handle && (await work(handle).catch(() => undefined));
  await handle?.close();
  return result;
}

/** The media device that a video node is part of, and its entity there. Undefined if this user can open none that has it. */
export async function topologyOf(videoPath: string): Promise<{ topology: MediaTopology; node: Entity } | undefined> {
  const { rdev } = await stat(videoPath);
  for (const path of (await readdir('/dev')).filter((name) => /^media\d+$/.test(name)).map((name) => `/dev/${name}`)) {
    const given = await tryOnNode(path, (handle) => handle.getTopology());
    if (!given) continue;
    const topology = await resolve(path, given);
    for (const node of topology.entities.filter(({ isVideoNode }) => isVideoNode))
      if ((await stat(node.path ?? '').catch(() => undefined))?.rdev === rdev) return { topology, node };
  }
  return undefined;
}

const isSensor = ({ sinks, sources, isVideoNode }: Entity): boolean =>
  !isVideoNode && sinks.length === 0 && sources.length > 0;

/** The links into an entity that feed its source pad `out`. */
function routedTo({ routes, sinks, sources }: Entity, out: number | undefined, links: MediaLink[]): MediaLink[] {
  if (routes) return links.filter(({ to }) => routes.some(({ sink, source }) => sink === to.index && source === out));
  // Without a routing table, each input of a receiver or a crossbar goes to the output of the same rank.
  const channel = sources.length > 1 ? sinks[sources.indexOf(out ?? -1)] : undefined;
  return links.some(({ to }) => to.index === channel) ? links.filter(({ to }) => to.index === channel) : links;
}

/** The links that could bring a sensor's pictures to an entity, for its source pad `out`. Enabled ones win. */
function linksInto(topology: MediaTopology, entity: Entity, out: number | undefined, depth = 0): MediaLink[] {
  const leads = ({ from }: MediaLink): boolean =>
    isSensor(from.entity) ||
    (depth < 16 && !from.entity.isVideoNode && linksInto(topology, from.entity, from.index, depth + 1).length > 0);
  const all = topology.links.filter((link) => link.to.entity === entity && leads(link));
  const paired = routedTo(entity, out, all);
  return paired.some(({ enabled }) => enabled) ? paired.filter(({ enabled }) => enabled) : paired;
}

/** From the sensor to the node. It fails if there is none, or a choice. */
export function routeTo(topology: MediaTopology, node: Entity): MediaLink[] {
  const route: MediaLink[] = [];
  for (let pad: Pick<Pad, 'entity'> & Partial<Pad> = { entity: node }; !isSensor(pad.entity) && route.length < 16;) {
    const choices = linksInto(topology, pad.entity, pad.index);
    const [link] = choices;
    if (!link)
      throw new FramewireError(
        'DEVICE_FAILED',
        `No sensor leads to ${node.path}. Check its cable, and the kernel log (dmesg).`,
      );
    if (choices.length > 1) {
      const options = choices.map((each) => `"${linkName(each)}[1]"`).join(' or ');
      throw new FramewireError(
        'FORMAT_UNSUPPORTED',
        `Several routes lead to ${node.path}. Choose one with --link, or the key links: ${options}.`,
      );
    }
    route.unshift(link);
    pad = link.from;
  }
  return route;
}
