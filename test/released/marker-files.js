// The files that users keep for markers and calibration, and what the commands make of them.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { fetchStatus } from 'framewire';
import { scratch } from '../support/processes.js';
import { command, jsonOf, running, succeeded } from './product.js';

const BOARD_POINTS = Array.from({ length: 20 }, (_, at) => [0.03 * (at % 5) - 0.06, 0.03 * Math.floor(at / 5) - 0.045]);

/** The board as a pinhole camera with a focal length of 500 px sees it, turned about its x and y axes. */
function view(pitch, yaw) {
  return BOARD_POINTS.map(([x, y]) => {
    const depth = 0.3 + y * Math.sin(pitch) * Math.cos(yaw) - x * Math.sin(yaw);
    const across = x * Math.cos(yaw) + y * Math.sin(pitch) * Math.sin(yaw);
    return [320 + (500 * across) / depth, 240 + (500 * y * Math.cos(pitch)) / depth].map((each) => +each.toFixed(2));
  });
}

export const MARKER_FILES = {
  'profile.json': '{ "extends": "standard", "quad": { "min_area": 400 }, "decoder": { "max_hamming_error": 0 } }\n',
  'aprilgrid.yaml': 'target_type: aprilgrid\ntagCols: 3\ntagRows: 2\ntagSize: 0.03\ntagSpacing: 0.3\n',
  'charuco.yaml':
    'target_type: charuco\ncolumns: 4\nrows: 3\nsquareSize: 0.03\nmarkerSize: 0.022\nfamily: aruco4x4_50\n',
  'points.json': JSON.stringify({
    image_size: [640, 480],
    board_points_m: BOARD_POINTS.map((point) => point.map((each) => +each.toFixed(3))),
    views: [view(0.5, 0), view(-0.5, 0.2), view(0, 0.6), view(0.3, -0.5)],
  }),
};

export async function meaningsOf(samples) {
  const folder = scratch();
  async function drawingOf(board) {
    await succeeded(command(['tags', 'print', `${board}.svg`, '--board', `${samples}/${board}.yaml`], { folder }));
    return createHash('sha256')
      .update(readFileSync(`${folder}/${board}.svg`))
      .digest('hex');
  }
  async function tagsByProfile() {
    await succeeded(command(['tags', 'print', 'tag.png', '--id', 7, '--size', '20mm'], { folder }));
    const args = ['tags', 'detect', '--image', 'tag.png', '--profile', `${samples}/profile.json`];
    return (await jsonOf(args, { folder })).tags.map(({ id }) => id);
  }
  async function calibration() {
    const source = ['-d', 'test', '-r', '640x480', '--calibration', `${samples}/camera.yaml`];
    await running(command(['stream', 'raw.sock', ...source], { folder }), `${folder}/raw.sock`);
    return (await fetchStatus(`${folder}/raw.sock`, { timeout: Infinity })).description.calibration;
  }
  const { cameras } = await jsonOf(['calibrate', `${samples}/points.json`], { folder });
  return {
    aprilgrid: await drawingOf('aprilgrid'),
    charuco: await drawingOf('charuco'),
    profile: await tagsByProfile(),
    rings: await jsonOf(['rings', 'board-info', '--target', `${samples}/board_spec.json`]),
    focalLength: Math.round(cameras[0].parameters.fx.value),
    calibration: await calibration(),
  };
}
