// Calibration files as ROS, OpenCV, Kalibr and ringgrid write them.
import { asError, FramewireError, invalid } from '../base/errors.js';
import { parseData } from '../base/syntax.js';
import { readText } from '../base/text-file.js';
import { quote } from '../base/text.js';
import { checkCalibration, type GivenCalibration, type Readout } from './calibration.js';

/** OpenCV's samples keep every view's points in the file too. */
const MAX_BYTES = 2 ** 20;
/** A calibration has a few dozen. A file with more is refused before it is parsed, which would take seconds. */
const MAX_KEYS = 2000;
/** Whether each name for a distortion model means a fisheye. */
const MODELS = new Map(
  Object.entries({
    plumb_bob: false,
    rational_polynomial: false,
    radtan: false,
    'radial-tangential': false,
    equidistant: true,
    fisheye: true,
  }),
);

const DISTORTION_KEYS =
  'distortioncoefficients distcoeffs distcoeff d distortioncoeffs distortioncoefficient dist'.split(' ');

/** Looks up a key by any of its names, whatever their case and underscores. */
function lookUp(value: unknown, ...names: string[]): unknown {
  const entries = typeof value === 'object' && value !== null ? Object.entries(value) : [];
  return entries.find(([key]) => names.includes(key.toLowerCase().replaceAll('_', '')))?.[1];
}

/** If a file has several of these keys, the first of the list counts. */
const distortionIn = (file: unknown): unknown =>
  DISTORTION_KEYS.map((name) => lookUp(file, name)).find((value) => value !== undefined);

const numberOf = (value: unknown): number =>
  typeof value === 'number' || (typeof value === 'string' && value.trim()) ? Number(value) : NaN;

/** A list, a list of rows, or `{ rows, cols, data }`. */
function numbersOf(value: unknown, what: string, ...lengths: number[]): number[] {
  const data = lookUp(value, 'data') ?? value;
  const numbers = (
    typeof data === 'string' ? data.trim().split(/[\s,]+/) : Array.isArray(data) ? (data as unknown[]).flat() : []
  ).map(numberOf);
  if (lengths.includes(numbers.length) && numbers.every(Number.isFinite)) return numbers;
  throw invalid(`Its ${what} must be ${lengths.filter(Boolean).join(' or ')} numbers.`);
}

/** OpenCV's XML has elements within elements, and no attribute that matters. */
function fromXml(text: string): object {
  const top: Record<string, unknown> = {};
  for (const [, name = '', data, plain] of text.matchAll(
    /<(\w+) type_id="opencv-matrix">(?:\s*<(?:rows|cols|dt)>[^<]*<\/\w+>)*\s*<data>([^<]*)|<(\w+>[^<]*)/g,
  )) {
    const [key, value] = plain?.split('>') ?? [name, data];
    top[key ?? ''] ??= value;
  }
  return top;
}

async function parseText(text: string, path: string): Promise<unknown> {
  if ((text.match(/:|<\//g)?.length ?? 0) > MAX_KEYS)
    throw invalid(`It has over ${MAX_KEYS} keys, and a calibration has a few. Check that it is the right file.`);
  if (/^\[image\]\s*$/m.test(text) && /^camera matrix\s*$/m.test(text))
    throw invalid("It is in ROS's INI form. Use the ost.yaml that the calibrator wrote beside it.");
  if (text.trimStart().startsWith('<')) return fromXml(text);
  // OpenCV's first line is not YAML, and a message that ROS has echoed ends with a line of dashes.
  const plain = text
    .replace(/^\s*%YAML[: ].*/, '')
    .replace(/!!opencv-matrix/g, '')
    .replace(/\n---\s*$/, '');
  // JSON with comments may be in a file of any name.
  return parseData(plain, /^\s*\/[/*]/.test(text) ? '' : path, 'It', 'FILE_INVALID', MAX_BYTES);
}

function fromRinggrid(camera: unknown): GivenCalibration {
  const intrinsics = lookUp(camera, 'intrinsics');
  const terms = lookUp(camera, 'distortion');
  const [fx = 0, fy = 0, cx = 0, cy = 0] = numbersOf(
    ['fx', 'fy', 'cx', 'cy'].map((name) => lookUp(intrinsics, name)),
    'fx, fy, cx and cy',
    4,
  );
  const distortion = numbersOf(
    ['k1', 'k2', 'p1', 'p2', 'k3'].map((name) => lookUp(terms, name) ?? 0),
    'distortion',
    5,
  );
  return { model: 'pinhole', fx, fy, cx, cy, distortion };
}

/** The intrinsics in the fields of a file of ROS or OpenCV, or of a CameraInfo message. */
export function lensOf(file: unknown): GivenCalibration {
  const matrix = lookUp(file, 'cameramatrix', 'k');
  if (matrix === undefined)
    throw invalid('It has neither camera_matrix, as ROS and OpenCV write, nor intrinsics, as ringgrid does.');
  const [fx = 0, skew = 0, cx = 0, below = 0, fy = 0, cy = 0, ...lastRow] = numbersOf(matrix, 'camera_matrix', 9);
  if (fx === 0) throw invalid('Its focal length is 0, which means that the camera is not calibrated. Calibrate it.');
  const [left = 0, middle = 0, one] = lastRow;
  const bent = Math.max(Math.abs(left), Math.abs(middle)) > 1e-9;
  if (bent && cx === 0 && cy === 0) {
    throw invalid(
      "Its camera_matrix has cx and cy in the last row, as MATLAB's IntrinsicMatrix does. Transpose it. " +
        'If MATLAB made it, also take 1 from cx and cy.',
    );
  }
  if (Math.max(Math.abs(skew), Math.abs(below)) > 1e-6 * fx || bent || one !== 1)
    throw invalid('Its camera_matrix must be fx, 0, cx, 0, fy, cy, 0, 0, 1, with no skew.');
  const named = lookUp(file, 'distortionmodel');
  const flag = numberOf(lookUp(file, 'fisheyemodel'));
  const hasName = typeof named === 'string' && named !== '';
  const fisheye = hasName ? MODELS.get(named.trim().toLowerCase()) : flag > 0;
  if (fisheye === undefined)
    throw invalid(`Its distortion_model is ${quote(named)}. Use one of: ${[...MODELS.keys()].join(', ')}.`);
  const given = distortionIn(file);
  if (given === undefined)
    throw invalid('It has no key distortion_coefficients. Give them that name, or write [] for a lens that has none.');
  const terms = numbersOf(given, 'distortion_coefficients', ...(fisheye ? [4, 5] : [4, 5, 8, 12, 14]), 0);
  // cv2.fisheye gives four coefficients, and so may cv2.calibrateCamera. Taking one for the other bends every ray.
  if (terms.length === 4 && !hasName && Number.isNaN(flag)) {
    throw invalid(
      "It has four distortion coefficients and names no model, so they may be a fisheye's or a pinhole's. " +
        'Add "distortion_model: equidistant" if cv2.fisheye made them, or "distortion_model: plumb_bob" for k1, k2, p1, p2.',
    );
  }
  const most = fisheye ? 4 : 8;
  if (terms.slice(most).some(Boolean))
    throw invalid(
      `Only its first ${most} distortion coefficients may be other than 0. Calibrate without thin prism and tilt terms.`,
    );
  const turn = lookUp(file, 'rectificationmatrix', 'r');
  const project = lookUp(file, 'projectionmatrix', 'p');
  const projection = project === undefined ? [] : numbersOf(project, 'projection_matrix', 12);
  const rectification = turn === undefined || !projection[0] ? [] : numbersOf(turn, 'rectification_matrix', 9);
  const stereo = projection[0]
    ? { projection, rectification: rectification.some(Boolean) ? rectification : [1, 0, 0, 0, 1, 0, 0, 0, 1] }
    : {};
  return {
    model: fisheye ? 'fisheye' : 'pinhole',
    fx,
    fy,
    cx,
    cy,
    distortion: fisheye && terms.length === 0 ? [0, 0, 0, 0] : terms.slice(0, most),
    ...stereo,
  };
}

/** The region of interest of a CameraInfo that ROS has echoed. Binning alone is only a change of scale. */
function readoutOf(file: unknown, width: number | undefined, height: number | undefined): Readout | undefined {
  const roi = lookUp(file, 'roi');
  // OpenCV's scripts save another roi, as a list: the valid part of the undistorted picture.
  if (lookUp(roi, 'xoffset') === undefined) return undefined;
  const given = ['xoffset', 'yoffset', 'width', 'height'].map((name) => lookUp(roi, name) ?? 0);
  const binning = ['binningx', 'binningy'].map((name) => lookUp(file, name) ?? 0);
  const numbers = numbersOf([...given, ...binning], 'roi and binning', 6);
  const [x = 0, y = 0, wide = 0, high = 0, across = 0, down = 0] = numbers;
  if (x === 0 && y === 0 && [0, width].includes(wide) && [0, height].includes(high)) return undefined;
  if (Math.min(...numbers) < 0 || x + wide > (width ?? 0) || y + high > (height ?? 0))
    throw invalid('Its roi must lie within its width and height.');
  return { region: { x, y, width: wide, height: high }, binning: [across || 1, down || 1] };
}

/** A camera as Kalibr and EuRoC write one, as the fields that ROS would have for it. */
function fromKalibr(camera: unknown): object {
  const projection = lookUp(camera, 'cameramodel') ?? 'pinhole';
  if (projection !== 'pinhole')
    throw invalid(`Its camera_model is ${quote(projection)}. Calibrate it as pinhole-radtan or pinhole-equi.`);
  const [fx, fy, cx, cy] = numbersOf(lookUp(camera, 'intrinsics'), 'intrinsics', 4);
  const [width, height] = numbersOf(lookUp(camera, 'resolution'), 'resolution', 2);
  const model = lookUp(camera, 'distortionmodel');
  const distortion = model === 'none' ? { d: [] } : { distortion_model: model, d: distortionIn(camera) };
  return { width, height, k: [fx, 0, cx, 0, fy, cy, 0, 0, 1], ...distortion };
}

/** One camera of a Kalibr chain, or the only one of EuRoC's sensor.yaml. Undefined for any other file. */
function fromChain(file: unknown, wanted: string | undefined): object | undefined {
  const names = Object.keys(typeof file === 'object' && file !== null ? file : {}).filter((key) =>
    /^cam\d+$/.test(key),
  );
  const [name = ''] = wanted === undefined ? names : [wanted];
  if (names.length === 0 && wanted === undefined)
    return Array.isArray(lookUp(file, 'intrinsics')) ? fromKalibr(file) : undefined;
  if (names.length === 0) throw invalid(`It is not a camera chain of Kalibr, so leave out #${name}.`);
  if (!names.includes(name) || (wanted === undefined && names.length > 1))
    throw invalid(
      `It is a chain of the cameras ${names.join(', ')}. Name one after the file, as in: camchain.yaml#${names[0]}`,
    );
  return fromKalibr(lookUp(file, name));
}

/**
 * A file that gives no size, as ringgrid's does not, is taken to be for the picture's own. `FILE#cam1` is one camera of
 * a Kalibr chain.
 */
export async function readCalibration(given: string): Promise<GivenCalibration> {
  const [, path = given, member] = /^(.+)#(cam\d{1,3})$/s.exec(given) ?? [];
  const text = await readText(path, MAX_BYTES);
  try {
    const parsed = await parseText(text, path);
    const file = fromChain(parsed, member) ?? parsed;
    const camera = [file, lookUp(file, 'camera')].find((each) => lookUp(each, 'intrinsics'));
    const lens = camera ? fromRinggrid(camera) : lensOf(file);
    const sides = [lookUp(file, 'imagewidth', 'width'), lookUp(file, 'imageheight', 'height')];
    const [width, height] = sides.some((side) => side !== undefined)
      ? numbersOf(sides, 'image_width and image_height', 2)
      : [];
    const checked = checkCalibration({ ...lens, width: width ?? 1, height: height ?? 1 });
    const readout = readoutOf(file, width, height);
    return { ...checked, width, height, ...(readout && { readout }) };
  } catch (cause) {
    throw new FramewireError('FILE_INVALID', `Cannot use the calibration ${quote(path)}. ${asError(cause).message}`, {
      cause,
    });
  }
}
