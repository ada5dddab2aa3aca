// Sets up a camera that is configured through the media controller: its links, and the format of each pad from the
// sensor to the video node. What agrees already is left as it is, so a pipeline that media-ctl has set up stays so.
import { assertDefined, causeOf, codeOf, FramewireError, tolerate } from '../base/errors.js';
import { didYouMean } from '../base/suggest.js';
import { quote } from '../base/text.js';
import { formatNamed, formatOfCode } from '../media/formats.js';
import type { FrameRate } from '../media/time.js';
import { native } from '../native/addon.js';
import type { Fraction, PadFormat, VideoDevice } from '../native/v4l2.js';
import { ABSENT, deviceError, type OpenDevice } from '../v4l2/device.js';
import { type NamedPad, padFormatName, parseLink, parsePadFormat } from '../v4l2/media-syntax.js';
import {
  type Entity,
  type MediaLink,
  linkName,
  openNode,
  type Pad,
  padName,
  routeTo,
  samePadFormat,
  type MediaTopology,
  topologyOf,
} from '../v4l2/topology.js';
import { waitsForAllNodes } from '../v4l2/traits.js';
import { matchBranches } from './media-branches.js';
import { scaleAt, uncrop } from './media-selections.js';
import { satisfies } from './offers.js';
import type { PictureRequest } from '../memory/source.js';

export interface MediaOptions {
  /** For a media-controller camera with several routes: links to switch, as in `'csi2':4->'capture':0[1]`. */
  links?: readonly string[];
  /** Formats for its pads, as in `'imx219 10-0010':0[fmt:SRGGB10_1X10/1920x1080]`. The other pads follow. */
  padFormats?: readonly string[];
}

const unfit = (message: string): FramewireError => new FramewireError('FORMAT_UNSUPPORTED', message);

function padIn({ entities, path }: MediaTopology, { entity: name, index }: NamedPad): Pad {
  const entity = entities.find((each) => each.name === name);
  if (entity && [...entity.sinks, ...entity.sources].includes(index)) return { entity, index };
  const hint = entity
    ? ''
    : didYouMean(
        name,
        entities.map((each) => each.name),
      );
  throw unfit(`${path} has no pad ${quote(name)}:${index}.${hint} "framewire info" draws its topology.`);
}

async function switchLinks(
  { path }: MediaTopology,
  changes: readonly (readonly [MediaLink, boolean])[],
): Promise<void> {
  const due = changes.filter(([link, enabled]) => link.enabled !== enabled);
  if (due.length === 0) return;
  const media = await openNode(path);
  try {
    // A pad takes one link at a time, so links are disabled before any is enabled.
    for (const [link, enabled] of due.toSorted((a, b) => Number(a[1]) - Number(b[1]))) {
      await media
        .setLink(link.from.entity.id, link.from.index, link.to.entity.id, link.to.index, enabled)
        .catch((error: unknown) => {
          if (codeOf(error) === 'EBUSY') throw error;
          throw unfit(
            `The link ${linkName(link)} cannot be switched ${enabled ? 'on' : 'off'}: ${causeOf(error)}. Leave it out.`,
          );
        });
      link.enabled = enabled;
    }
  } finally {
    await media.close();
  }
}

/** The user's own, and the undoing of any others that would share a pad with those. */
function chosenLinks(topology: MediaTopology, texts: readonly string[]): (readonly [MediaLink, boolean])[] {
  const isAt = (pad: Pad, other: Pad): boolean => pad.entity === other.entity && pad.index === other.index;
  const chosen = texts.map((text) => {
    const { from, to, enabled } = parseLink(text);
    const link = topology.links.find(
      (each) => isAt(each.from, padIn(topology, from)) && isAt(each.to, padIn(topology, to)),
    );
    if (link) return [link, enabled] as const;
    throw unfit(`${topology.path} has no link ${quote(text)}. "framewire info" draws its topology.`);
  });
  const rivals = topology.links.filter(
    (link) =>
      !link.immutable &&
      !chosen.some(([own]) => own === link) &&
      chosen.some(([own, enabled]) => enabled && isAt(own.to, link.to)),
  );
  return [...chosen, ...rivals.map((link) => [link, false] as const)];
}

export class MediaPipeline {
  readonly #device: OpenDevice;
  readonly #route: readonly MediaLink[];
  readonly #topology: MediaTopology;
  readonly #handles = new Map<Entity, VideoDevice>();
  readonly #given: { pad: Pad; format: PadFormat }[];
  #signal: Fraction | undefined;

  private constructor(
    device: OpenDevice,
    topology: MediaTopology,
    route: readonly MediaLink[],
    given: { pad: Pad; format: PadFormat }[],
  ) {
    this.#device = device;
    this.#route = route;
    this.#given = given;
    this.#topology = topology;
  }

  /** Sets the links. Undefined for a camera that is set up through its video node alone. */
  static async open(
    device: OpenDevice,
    type: number,
    { links = [], padFormats = [] }: MediaOptions,
    warn: (message: string) => void,
  ): Promise<MediaPipeline | undefined> {
    const { V4L2 } = native();
    const { flags, driver } = device.capabilities;
    const asked = links.length + padFormats.length > 0;
    if (!(flags & V4L2.CAP_IO_MC) && !asked) return undefined;
    const { topology, node } = (await topologyOf(device.path)) ?? {};
    if (!topology || !node) {
      const why = `${quote(device.path)} is in no /dev/media device that this user may open`;
      if (asked) throw unfit(`${why}, so it has no links or pads to set. Leave them out, or give the user access.`);
      warn(`${why}, so its pipeline has to be set up already.`);
      return undefined;
    }
    // This fails if another process is streaming, before anything of that one's is changed.
    await device.handle.requestBuffers(type, V4L2.MEMORY_MMAP, 0);
    const given = padFormats.map(parsePadFormat).map(({ pad, format }) => ({ pad: padIn(topology, pad), format }));
    await switchLinks(topology, chosenLinks(topology, links));
    const route = routeTo(topology, node);
    const others = waitsForAllNodes(driver)
      ? topology.links.filter((link) => !link.immutable && !route.includes(link))
      : [];
    await switchLinks(topology, [
      ...route.map((link) => [link, true] as const),
      ...others.map((link) => [link, false] as const),
    ]);

    const pipeline = new MediaPipeline(device, topology, route, given);
    const entities = [
      ...route.flatMap(({ from }) => [from.entity, ...from.entity.helpers]),
      ...given.map(({ pad }) => pad.entity),
    ];
    for (const entity of new Set(entities)) {
      if (entity.path === undefined || entity.isVideoNode) continue;
      const handle = await openNode(entity.path).catch(async (error: unknown) => {
        await pipeline.close();
        throw await deviceError(entity.path ?? '', error);
      });
      pipeline.#handles.set(entity, handle);
    }
    return pipeline;
  }

  /** The sub-devices whose controls count as the camera's: the sensor first. */
  get subdevices(): VideoDevice[] {
    return [...this.#handles.values()];
  }

  /** Sets the pads, as near to the request as they go. Resolves to what reaches the video node. */
  async configure(type: number, request: PictureRequest): Promise<PadFormat | undefined> {
    const first = assertDefined(this.#route[0]).from;
    const last = assertDefined(this.#route.at(-1)).from;
    // An HDMI receiver has to be told to follow its signal.
    this.#signal = await this.#handles
      .get(first.entity)
      ?.followTimings()
      .catch(tolerate(...ABSENT));
    for (const { pad, format } of this.#given) await this.#set(pad, format);
    const size = request.width !== undefined &&
      request.height !== undefined && { width: request.width, height: request.height };
    const wanted = request.format === undefined ? undefined : formatNamed(request.format);
    const gives = async (code: number): Promise<boolean> =>
      (await this.#device.handle.listFormats(type, code)).some(({ fourcc }) => satisfies(formatOfCode(fourcc), wanted));
    const suits = async (format: PadFormat | undefined): Promise<boolean> =>
      !format || ((await gives(format.code)) && (!size || samePadFormat(format, { ...format, ...size })));

    let result = await this.#propagate();
    // The sensor is asked first. What it cannot do is left to the last entity, which may scale or convert.
    for (const pad of new Set([first, last])) {
      const now = await this.#get(pad);
      if (!now || this.#givenFor(pad) || (await suits(result))) continue;
      const codes =
        result && !(await gives(result.code))
          ? await assertDefined(this.#handles.get(pad.entity)).listPadCodes(pad.index)
          : [];
      const usable = await Promise.all(codes.map(gives));
      // A sensor's code is the node's only if nothing between them changes it.
      const code = (now.code === result?.code ? codes[usable.indexOf(true)] : undefined) ?? now.code;
      const input = pad === first ? undefined : this.#route.at(-2)?.to;
      if (input && size) await scaleAt(assertDefined(this.#handles.get(pad.entity)), input.index, size);
      await this.#set(pad, { ...now, ...size, code });
      result = await this.#propagate();
    }
    await matchBranches(this.#topology, this.#route, type);
    return result;
  }

  /** Asks the sensor for a rate. Resolves to the interval between its frames, if it says. */
  async interval({ numerator, denominator }: FrameRate): Promise<Fraction | undefined> {
    const { V4L2 } = native();
    const pad = assertDefined(this.#route[0]).from;
    const sensor = this.#handles.get(pad.entity);
    const format = await this.#get(pad);
    const own =
      this.#signal ?? (await sensor?.padInterval(pad.index, denominator, numerator).catch(tolerate(...ABSENT)));
    if (own || !sensor || !format) return own;
    // A raw sensor's rate follows from its blanking.
    const read = async (id: number, kind = V4L2.CTRL_TYPE_INTEGER): Promise<number> =>
      Number(await sensor.getControl(id, kind, 0).catch(() => NaN));
    const pixels = (format.width + (await read(V4L2.CID_HBLANK))) * (format.height + (await read(V4L2.CID_VBLANK)));
    const perSecond = (await read(V4L2.CID_PIXEL_RATE, V4L2.CTRL_TYPE_INTEGER64)) / pixels;
    return perSecond > 0 ? { numerator: 1000, denominator: Math.round(1000 * perSecond) } : undefined;
  }

  async close(): Promise<void> {
    await Promise.all(this.subdevices.map((handle) => handle.close()));
  }

  #givenFor({ entity, index }: Pad): PadFormat | undefined {
    return this.#given.find(({ pad }) => pad.entity === entity && pad.index === index)?.format;
  }

  async #get({ entity, index }: Pad): Promise<PadFormat | undefined> {
    return this.#handles
      .get(entity)
      ?.getPadFormat(index)
      .catch(tolerate(...ABSENT));
  }

  /**
   * Resolves to the format that the driver chose. Setting a pad resets the pads after it, so a pad that already has the
   * format is left alone.
   */
  async #set(pad: Pad, format: PadFormat): Promise<PadFormat | undefined> {
    const now = await this.#get(pad);
    if (!now || (samePadFormat(now, format) && now.field === format.field)) return now;
    const handle = assertDefined(this.#handles.get(pad.entity));
    const taken = await handle.setPadFormat(pad.index, format);
    const output = this.#route.find(({ from }) => from.entity === pad.entity)?.from;
    const resized = taken.width !== now.width || taken.height !== now.height;
    if (resized && output && pad.entity.sinks.includes(pad.index)) await uncrop(handle, pad.index, output.index, taken);
    return taken;
  }

  async #propagate(): Promise<PadFormat | undefined> {
    let format: PadFormat | undefined;
    for (const { from, to } of this.#route) {
      const given = this.#givenFor(from);
      format = (await (given ? this.#set(from, given) : this.#get(from))) ?? format;
      if (given && format && !samePadFormat(given, format))
        throw unfit(
          `The pad ${padName(from)} gives ${padFormatName(format)} when it is asked for ${padFormatName(given)}. Choose a format that it has.`,
        );
      const taken = format && !to.entity.isVideoNode ? await this.#set(to, this.#givenFor(to) ?? format) : undefined;
      // The pad before may have what this one takes, as a sensor with several formats does.
      if (format && taken && !samePadFormat(format, taken) && !given) format = await this.#set(from, taken);
      if (format && taken && !samePadFormat(format, taken)) {
        const clash = `${padName(from)} gives ${padFormatName(format)}, and ${padName(to)} takes ${padFormatName(taken)}.`;
        throw unfit(
          `The pads of ${quote(this.#device.path)} do not agree: ${clash} Give the first another format, with --pad-format or the key padFormats.`,
        );
      }
    }
    return format;
  }
}
