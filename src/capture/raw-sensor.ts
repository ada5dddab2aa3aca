// Tells a sensor that needs libcamera from a camera that gives a finished picture.
import { readdir, realpath, stat } from 'node:fs/promises';
import { FramewireError } from '../base/errors.js';
import { native } from '../native/addon.js';
import { openDevice } from '../v4l2/device.js';
import { findCamera } from '../v4l2/discovery.js';
import { sysfsFolderOf } from '../v4l2/sysfs.js';
import { routeTo, topologyOf, tryOnNode } from '../v4l2/topology.js';

export interface RawSensor {
  /** The name of its entity, such as `imx219 10-0010`. */
  readonly name: string;
  /** The video node that gives its raw mosaic. */
  readonly node: string;
  /** The source that uses it through libcamera, which names a camera by its place in the device tree. */
  readonly device: string;
}

/** The MEDIA_BUS_FMT_* of Bayer mosaics are those from 0x3001 on. */
const isBayer = (code: number): boolean => code >> 12 === 3;

/**
 * The sensor behind a video node, if it gives only Bayer mosaics and the node is set up through the media controller.
 * Vendors' ISPs that run the exposure themselves are set up through their video node, and so do not count.
 */
export async function rawSensorOf(path: string): Promise<RawSensor | undefined> {
  const { topology, node } = (await topologyOf(path)) ?? {};
  if (!topology || !node) return undefined;
  try {
    const sensor = routeTo(topology, node)[0]?.from;
    const codes = sensor && (await tryOnNode(sensor.entity.path, (handle) => handle.listPadCodes(sensor.index)));
    if (!sensor?.entity.path || !codes?.length || !codes.every(isBayer)) return undefined;
    const { handle, capabilities } = await openDevice(path);
    await handle.close();
    if (!(capabilities.flags & native().V4L2.CAP_IO_MC)) return undefined;
    const folder = sysfsFolderOf((await stat(sensor.entity.path)).rdev);
    const treeNode = await realpath(`${folder}/device/of_node`).catch(() => undefined);
    const device = treeNode ? `libcamera:${treeNode.replace('/sys/firmware/devicetree', '')}` : 'libcamera';
    return { name: sensor.entity.name, node: path, device };
  } catch (error) {
    // Opening the camera then fails in the same way, and says why.
    if (error instanceof FramewireError) return undefined;
    throw error;
  }
}

/** The sensor of the first camera, if that needs libcamera. */
export async function firstRawSensor(): Promise<RawSensor | undefined> {
  // Most machines have no sub-devices, and their cameras are not opened for this.
  if (!(await readdir('/dev')).some((name) => name.startsWith('v4l-subdev'))) return undefined;
  return rawSensorOf((await findCamera()).path);
}
