// ROS's CameraInfo: writing a calibration as one, and what one means for a picture.
import { CdrReader, CdrWriter } from '@foxglove/cdr';
import { quote } from '../../base/text.js';
import { afterReadout, type Calibration, checkCalibration, fitCalibration } from '../../media/calibration.js';
import { lensOf } from '../../media/calibration-file.js';
import { bytesOf, headerIn, type RosHeader, writeHeader } from './ros-messages.js';

const IDENTITY = [1, 0, 0, 0, 1, 0, 0, 0, 1];
/** OpenCV's largest model has 14. */
const MAX_COEFFICIENTS = 64;

interface Size {
  readonly width: number;
  readonly height: number;
}

/** The size, the matrices and the region are all in the unbinned pixels of the whole sensor. */
export interface CameraInfo extends Size {
  readonly stamp: bigint;
  readonly model: string;
  readonly d: number[];
  readonly k: number[];
  readonly r: number[];
  readonly p: number[];
  readonly binning: readonly [x: number, y: number];
  readonly region: Size & { readonly x: number; readonly y: number; readonly rectify: boolean };
}

/** Without a calibration the matrices are zeros, which is how ROS says "not calibrated". */
export function encodeCameraInfo(header: RosHeader, picture: Size & { calibration?: Calibration }): Buffer {
  const { calibration } = picture;
  const out = writeHeader(new CdrWriter({ size: 512 }), header)
    .uint32(picture.height)
    .uint32(picture.width);
  if (calibration) {
    const { model, fx, fy, cx, cy, distortion } = calibration;
    const { rectification = IDENTITY, projection = [fx, 0, cx, 0, 0, fy, cy, 0, 0, 0, 1, 0] } = calibration;
    out.string(model === 'fisheye' ? 'equidistant' : distortion.length > 5 ? 'rational_polynomial' : 'plumb_bob');
    out.sequenceLength(distortion.length);
    for (const value of [...distortion, fx, 0, cx, 0, fy, cy, 0, 0, 1, ...rectification, ...projection])
      out.float64(value);
  } else {
    out.string('').sequenceLength(0);
    for (let value = 0; value < 9 + 9 + 12; value++) out.float64(0);
  }
  // No binning, and no region of interest.
  for (let word = 0; word < 6; word++) out.uint32(0);
  return bytesOf(out.uint8(0));
}

/** Throws a RangeError for a damaged message. */
export function decodeCameraInfo(message: Buffer): CameraInfo {
  const reader = new CdrReader(message);
  const numbers = (length: number): number[] => {
    if (length > MAX_COEFFICIENTS) throw new RangeError('The message has too many coefficients.');
    return Array.from({ length }, () => reader.float64());
  };
  // The properties are read in the order of the message's fields.
  return {
    stamp: headerIn(reader).stamp,
    height: reader.uint32(),
    width: reader.uint32(),
    model: reader.string(),
    d: numbers(reader.sequenceLength()),
    k: numbers(9),
    r: numbers(9),
    p: numbers(12),
    binning: [reader.uint32() || 1, reader.uint32() || 1],
    region: {
      x: reader.uint32(),
      y: reader.uint32(),
      height: reader.uint32(),
      width: reader.uint32(),
      rectify: reader.uint8() !== 0,
    },
  };
}

/** By ROS's convention, as in image_rect, image_rect_raw and left/rect/image, but not rect_rig/left/image. */
export function isRectified(topic: string): boolean {
  const [name = '', ...namespaces] = topic
    .replace(/\/(compressed|compressedDepth|zstd|foxglove)$/, '')
    .replace(/([a-z\d])([A-Z])/g, '$1_$2')
    .toLowerCase()
    .split('/')
    .reverse();
  if (/(^|_)rect(ified)?(_|$)/.test(name)) return true;
  const says = /(^|_)raw(_|$)/.test(name) ? /^rect(ified)?$/ : /(^|_)rect(ified)?$/;
  return namespaces.some((each) => says.test(each));
}

function sensorOf({ model, d, k, r, p }: CameraInfo, size: Size, rectified: boolean): Calibration {
  const [fx = 0, , cx = 0, , , fy = 0, cy = 0] = p;
  if (rectified && fx > 0) {
    const flat = { model: 'pinhole', fx, fy, cx, cy, distortion: [], rectification: IDENTITY, projection: p } as const;
    return checkCalibration({ ...size, ...flat });
  }
  // Drivers give any name, or none, to a lens that has no distortion. A fisheye bends rays even then.
  const flat = rectified || (d.every((term) => term === 0) && !/equidistant|fisheye|kannala/i.test(model));
  const lens = lensOf(flat ? { k, r, p, d: [] } : { k, r, p, d, distortion_model: model });
  return checkCalibration({ ...lens, ...size });
}

/**
 * The intrinsics in the picture's own pixels, after the region of interest and the binning. A rectified picture has
 * those of P, and no distortion. Undefined for a camera that is not calibrated. Throws if they cannot be told.
 */
export function calibrationFor(info: CameraInfo, picture: Size, rectified: boolean): Calibration | undefined {
  const { binning, region, k, p } = info;
  if (k[0] === 0 && !(rectified && p[0])) return undefined;
  const [across, down] = binning;
  const size = { width: info.width || picture.width * across, height: info.height || picture.height * down };
  const sensor = sensorOf(info, size, rectified);
  const window = afterReadout(sensor, info);
  const cropped = window.width * across < size.width - across || window.height * down < size.height - down;
  const exact = window.width === picture.width && window.height === picture.height;
  if (cropped && rectified && region.rectify && !exact) {
    const given = quote(`${region.width}x${region.height}+${region.x}+${region.y}`);
    throw new Error(`It does not say where the rectified picture of the region ${given} lies.`);
  }
  return fitCalibration(window, picture);
}
