// Finds V4L2 devices, and tells them apart by what they can do.
import { readdir, realpath } from 'node:fs/promises';
import { FramewireError } from '../base/errors.js';
import { printable } from '../base/text.js';
import { fourccName } from '../media/formats.js';
import { native } from '../native/addon.js';
import { deviceError, type OpenDevice, openDevice, queueTypes } from './device.js';
import { lookAt } from './sysfs.js';
import { isFedFromMemory, isRockchipReceiver, ROCKCHIP_ISP_NODE } from './traits.js';

export type DeviceKind = 'camera' | 'encoder' | 'decoder' | 'converter' | 'output' | 'metadata' | 'other';

/** A V4L2 node. If the node could not be opened, only its paths and the `error` are known. */
export interface DeviceInfo {
  path: string;
  /** Names under /dev/v4l that survive a reboot and replugging. */
  links: string[];
  kind: DeviceKind;
  card: string;
  driver: string;
  bus: string;
  multiplanar: boolean;
  /** Fourccs that it gives. */
  captureFormats: string[];
  /** Fourccs that it takes. */
  outputFormats: string[];
  error?: FramewireError;
}

type Facts = Omit<DeviceInfo, 'path' | 'links'>;

const UNKNOWN = { card: '', driver: '', bus: '', multiplanar: false, captureFormats: [], outputFormats: [] };

export async function inspect({ handle, capabilities }: OpenDevice): Promise<Facts> {
  const { V4L2 } = native();
  const { flags } = capabilities;
  const types = queueTypes(capabilities);
  const gives = types.capture === undefined ? [] : await handle.listFormats(types.capture);
  const takes = types.output === undefined ? [] : await handle.listFormats(types.output);
  const coded = (formats: typeof gives): boolean => formats.some((format) => format.flags & V4L2.FMT_FLAG_COMPRESSED);

  let kind: DeviceKind = flags & V4L2.CAP_META_CAPTURE ? 'metadata' : 'other';
  if (flags & (V4L2.CAP_VIDEO_M2M | V4L2.CAP_VIDEO_M2M_MPLANE)) {
    // Qualcomm's decoder also gives tiled pictures that count as compressed.
    const decodes =
      takes.length > 0 && takes.every((format) => coded([format])) && gives.some((format) => !coded([format]));
    kind = decodes ? 'decoder' : coded(gives) ? 'encoder' : coded(takes) ? 'decoder' : 'converter';
  } else if (types.capture !== undefined && flags & V4L2.CAP_STREAMING) {
    kind = isFedFromMemory(capabilities.driver) ? 'other' : 'camera';
  } else if (types.output !== undefined) {
    kind = 'output';
  }
  return {
    kind,
    card: printable(capabilities.card),
    driver: printable(capabilities.driver),
    bus: printable(capabilities.bus),
    multiplanar:
      types.capture === V4L2.BUF_TYPE_VIDEO_CAPTURE_MPLANE || types.output === V4L2.BUF_TYPE_VIDEO_OUTPUT_MPLANE,
    captureFormats: gives.map((format) => fourccName(format.fourcc)),
    outputFormats: takes.map((format) => fourccName(format.fourcc)),
  };
}

async function linksTo(path: string): Promise<string[]> {
  const node = await realpath(path).catch(() => path);
  const links: string[] = [];
  for (const directory of ['/dev/v4l/by-id', '/dev/v4l/by-path']) {
    for (const name of await readdir(directory).catch(() => [])) {
      if ((await realpath(`${directory}/${name}`).catch(() => '')) === node) links.push(`${directory}/${name}`);
    }
  }
  return links;
}

export async function describeDevice(path: string): Promise<DeviceInfo> {
  const links = await linksTo(path);
  let device: OpenDevice | undefined;
  try {
    device = await openDevice(path);
    return { path, links, ...(await inspect(device)) };
  } catch (cause) {
    const error = await deviceError(path, cause);
    if (error.code === 'ADDON_MISSING') throw error;
    return { path, links, kind: 'other', ...UNKNOWN, error };
  } finally {
    await device?.handle.close();
  }
}

async function nodes(): Promise<string[]> {
  const numbers = (await readdir('/dev')).flatMap((name) => /^video(\d+)$/.exec(name)?.[1] ?? []);
  return numbers.sort((a, b) => Number(a) - Number(b)).map((number) => `/dev/video${number}`);
}

/** For a node that nobody has named. One whose opening could stall a camera has only its name and kind. */
async function describeFound(path: string): Promise<DeviceInfo> {
  const { name, fragile } = await lookAt(path);
  return fragile ? { path, links: await linksTo(path), kind: fragile, ...UNKNOWN, card: name } : describeDevice(path);
}

export async function describeDevices(): Promise<DeviceInfo[]> {
  return Promise.all((await nodes()).map(describeFound));
}

/** The nodes that may be codecs or converters. It opens none that is known to capture. */
export async function describeMem2Mem(): Promise<DeviceInfo[]> {
  const found = await Promise.all(
    (await nodes()).map(async (path) => ((await lookAt(path)).captures ? [] : [await describeDevice(path)])),
  );
  return found.flat();
}

async function describeNamed(name: string): Promise<DeviceInfo | undefined> {
  for (const path of await nodes()) if ((await lookAt(path)).name === name) return describeDevice(path);
  return undefined;
}

/** The first camera, or the first that `matches`. */
export async function findCamera(matches: (camera: DeviceInfo) => boolean = () => true): Promise<DeviceInfo> {
  let forbidden: FramewireError | undefined;
  for (const path of await nodes()) {
    const device = await describeFound(path);
    if (device.kind === 'camera' && matches(device)) {
      const isp = isRockchipReceiver(device.driver) ? await describeNamed(ROCKCHIP_ISP_NODE) : undefined;
      return isp?.kind === 'camera' && matches(isp) ? isp : device;
    }
    if (device.error?.code === 'DEVICE_FORBIDDEN') forbidden ??= device.error;
  }
  const hint = 'Plug one in, or use "-d test" for a test pattern or "-d FILE" for a recording.';
  throw forbidden ?? new FramewireError('SOURCE_NOT_FOUND', `No camera was found. ${hint}`);
}
