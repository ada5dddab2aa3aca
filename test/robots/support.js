// Calibrations and rosbags, for tests.
import { execFileSync } from 'node:child_process';
import { fileWith } from '../http/support.js';
import { ROOT } from '../support/processes.js';
import { peer } from '../support/tools.js';

/** Runs bags.py, and gives each line that it prints. */
export const bags = (...args) =>
  execFileSync(peer('python'), [`${ROOT}test/robots/bags.py`, ...args], { encoding: 'utf8', maxBuffer: 2 ** 26 })
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));

/** One of a stereo pair, at 320x240. */
export const LENS = {
  width: 320,
  height: 240,
  model: 'pinhole',
  fx: 260,
  fy: 255,
  cx: 163.5,
  cy: 116.25,
  distortion: [-0.27, 0.06, 0.004, -0.007, 0.01],
  rectification: [
    0.999_750_03, -0.009_997_83, 0.019_998_67, 0.009_999_83, 0.999_95, 0, -0.019_997_67, 0.000_199_98, 0.999_800_01,
  ],
  projection: [240, 0, 158, -28.8, 0, 240, 121, 0, 0, 0, 1, 0],
};

const matrix = (name, rows, data) =>
  `${name}:\n  rows: ${rows}\n  cols: ${data.length / rows}\n  data: [${data.join(', ')}]\n`;

export const rosText = ({ width, height, model, fx, fy, cx, cy, distortion, rectification, projection } = LENS) =>
  `image_width: ${width}\nimage_height: ${height}\ncamera_name: narrow_stereo/left\n` +
  matrix('camera_matrix', 3, [fx, 0, cx, 0, fy, cy, 0, 0, 1]) +
  `distortion_model: ${model === 'fisheye' ? 'equidistant' : 'plumb_bob'}\n` +
  matrix('distortion_coefficients', 1, distortion) +
  matrix('rectification_matrix', 3, rectification) +
  matrix('projection_matrix', 3, projection);

export const rosFile = (lens) => fileWith(rosText(lens), 'camera.yaml');
