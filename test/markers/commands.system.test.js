// The marker commands and nodes. What they print is read by apriltag, OpenCV, Chromium and ffprobe.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { drawRingBoard, drawTagBoard } from 'framewire/markers';
import { expect, test } from 'vitest';
import { readCalibration } from '../../dist/media/calibration-file.js';
import { join } from '../support/frames.js';
import { eventually, framewire, scratch, start } from '../support/processes.js';
import { describeUnless, lacking, lackingModules, PYTHON } from '../support/tools.js';
import * as s from './support.js';

const MISSING =
  lacking('ffmpeg', 'chromium') ?? lackingModules({ cv2: 'python3-opencv', apriltag: 'python3-apriltag' });
const CAMERA = s.lens(480, 360, 420, -0.15);
const RINGS = {
  schema: 'ringgrid.target.v3',
  name: 'small',
  pitch_mm: 16,
  rows: 7,
  long_row_cols: 7,
  marker_outer_radius_mm: 9.6,
  marker_inner_radius_mm: 6.4,
};

const python = (source, ...args) =>
  JSON.parse(execFileSync(PYTHON, ['-c', `import apriltag, cv2, json, sys\n${source}`, ...args]));

async function run(cwd, ...args) {
  const command = await framewire(args, { cwd }).done;
  expect(command.code, command.log).toBe(0);
  return command;
}

function savePng(path, { data, width, height }) {
  execFileSync(
    'ffmpeg',
    ['-v', 'error', '-f', 'rawvideo', '-pix_fmt', 'gray', '-s', `${width}x${height}`, '-i', '-', path],
    { input: data },
  );
}

/** Poses that go all over the picture. The camera is `shift` millimetres to the right. */
function viewsOf(drawing, count, shift = 0) {
  return Array.from({ length: count }, (_, at) => {
    const { middle, ...axes } = s.place(CAMERA, [80 + 107 * (at % 4), 70 + 110 * (at % 3)], 1.25 + 0.1 * (at % 5), {
      spin: 25 * at,
      tilt: 30,
      axis: 77 * at,
    });
    return new s.Canvas(CAMERA)
      .draw(drawing, { ...axes, middle: middle.with(0, middle[0] - shift) })
      .expose(0.7, 1, at);
  });
}

async function expectCamera(path) {
  const { fx, cx, distortion } = await readCalibration(path);
  expect(Math.max(Math.abs(fx - CAMERA.fx), Math.abs(cx - CAMERA.cx))).toBeLessThan(1.5);
  expect(Math.abs(distortion[0] + 0.15)).toBeLessThan(0.02);
}

describeUnless(MISSING, 'printing', () => {
  test.for([
    ['tag36h11', 586],
    ['tag25h9', 34],
    ['tag16h5', 29],
    ['tagStandard41h12', 2114],
  ])('apriltag reads %s %i, with the corners where we find them', async ([family, id]) => {
    const folder = scratch();
    await run(
      folder,
      'tags',
      'print',
      'tag.png',
      '--family',
      family,
      '--id',
      id,
      '--size',
      '2in',
      '--dpi',
      100,
      '--margin-mm',
      12.7,
    );
    const [theirs] = python(
      "print(json.dumps([[t['id'], (t['lb-rb-rt-lt'][::-1] - 0.5).tolist()] for t in apriltag.apriltag(sys.argv[2], maxhamming=0).detect(cv2.imread(sys.argv[1], 0))]))",
      `${folder}/tag.png`,
      family,
    );
    const [ours] = (await run(folder, 'tags', 'detect', '--image', 'tag.png', '--family', family)).json.tags;
    expect([theirs[0], ours.id]).toEqual([id, id]);
    ours.corners.forEach((corner, at) => expect(s.apart(corner, theirs[1][at])).toBeLessThan(0.5));
    expect(s.apart(ours.corners[0], ours.corners[1])).toBeCloseTo(200, 0);
  });

  test("a ChArUco board is OpenCV's own, and says its resolution", async () => {
    const folder = scratch();
    writeFileSync(`${folder}/board.json`, JSON.stringify({ ...s.CHARUCO, markerSize: 0.018 }));
    await run(folder, 'tags', 'print', 'board.png', '--board', 'board.json', '--dpi', 101.6, '--margin-mm', 0);
    const theirs =
      'cv2.aruco.CharucoBoard_create(7, 6, 120, 72, cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50)).draw((840, 720))';
    expect(
      python(`print((cv2.absdiff(cv2.imread(sys.argv[1], 0), ${theirs}) > 128).mean())`, `${folder}/board.png`),
    ).toBeLessThan(0.005);
    const probed = execFileSync('ffprobe', [
      '-v',
      'error',
      '-err_detect',
      'crccheck+explode',
      '-show_entries',
      'frame=width,pix_fmt',
      '-of',
      'csv=p=0',
      `${folder}/board.png`,
    ]);
    expect(String(probed).trim()).toBe('840,gray');
    const png = readFileSync(`${folder}/board.png`);
    expect(png.readUInt32BE(png.indexOf('pHYs') + 4)).toBe(4000);
  });

  test("a ring board's SVG has its true size in a browser", async () => {
    const folder = scratch();
    await run(
      folder,
      'rings',
      'gen-target',
      '--rows',
      5,
      '--long_row_cols=5',
      '--margin-mm',
      4,
      '--out_dir',
      'out',
      '--dpi',
      96,
    );
    const flags = [
      '--headless',
      '--no-sandbox',
      '--disable-background-networking',
      '--host-resolver-rules=MAP * ~NOTFOUND',
      `--user-data-dir=${folder}/profile`,
    ];
    await start('chromium', [
      ...flags,
      `--screenshot=${folder}/shot.png`,
      '--window-size=600,600',
      `file://${folder}/out/target_print.svg`,
    ]).done;
    for (const image of ['shot.png', 'out/target_print.png']) {
      const { homography, detected_markers: markers } = (
        await run(folder, 'rings', 'detect', '--image', image, '--target', 'out/board_spec.json')
      ).json;
      expect(markers.map(({ id }) => id)).toEqual([...Array(23).keys()]);
      expect(homography[0][0]).toBeCloseTo(96 / 25.4, 1);
    }
    expect((await framewire(['rings', 'gen-target', '--out-dir', 'out'], { cwd: folder }).done).log).toMatch(
      'was left alone',
    );
    expect((await run(folder, 'rings', 'board-info', '--target', 'out/board_spec.json', '--json')).json).toMatchObject({
      markers: 23,
      rows: 5,
    });
    expect((await run(folder, 'rings', 'decode-test', '--word', '0x06BA', '--json')).json).toMatchObject({
      id: 0,
      rotation: 1,
      distance: 0,
    });
    expect((await run(folder, 'rings', 'codebook-info', '--profile', 'extended', '--json')).json).toMatchObject({
      codewords: 2180,
    });
  });
});

test('tags and rings in a live stream reach the commands, and by nodes a socket, /events, an overlay and a log', async () => {
  const [folder, camera] = [scratch(), s.lens(640, 360, 500)];
  const canvas = new s.Canvas(camera).draw(drawRingBoard(RINGS, { marginMm: 5 }), s.place(camera, [440, 180], 1.5));
  s.addTag(canvas, 9, [140, 180], 100, { tilt: 30 });
  const picture = canvas.expose();
  const [socket] = await s.show(() => [picture], { calibration: camera });
  writeFileSync(`${folder}/rings.json`, JSON.stringify(RINGS));
  const { tags } = (await run(folder, 'tags', 'detect', socket, '-f', 2, '--size', '10cm')).json;
  expect(tags[0].pose.translation[2]).toBeCloseTo(0.5, 2);
  expect(
    (await run(folder, 'rings', 'detect', socket, '-f', 1, '--target', 'rings.json')).json.detections,
  ).toHaveLength(45);

  const nodes = {
    camera: { type: 'source', device: `socket:${socket}` },
    tags: { type: 'tags', input: 'camera', size: '100mm', profile: 'high_accuracy' },
    rings: { type: 'rings', input: 'camera', board: 'rings.json', diameter: [20, 50] },
    drawn: { type: 'overlay', inputs: { video: 'camera', results: 'tags' } },
    ...Object.fromEntries(
      ['tags', 'rings', 'drawn'].map((input) => [
        `${input}-out`,
        { type: 'socket', input, path: `${folder}/${input}.sock` },
      ]),
    ),
    log: { type: 'log', inputs: { tags: 'tags' }, path: `${folder}/run.mcap` },
    page: { type: 'http', input: 'camera', port: 0 },
  };
  writeFileSync(`${folder}/graph.json`, JSON.stringify({ control: { path: `${folder}/control.sock` }, nodes }));
  const daemon = framewire(['run', `${folder}/graph.json`]);
  const [address] = await daemon.says(/http:\/\/127\.0\.0\.1:\d+/);
  const first = async (name) => (await (await join(`${folder}/${name}.sock`)).next()).json();
  expect(await first('tags')).toMatchObject({
    detections: [{ label: 9, name: 'tag36h11:9' }],
    tags: [{ pose: { ambiguous: false } }],
  });
  expect((await first('rings')).detected_markers).toHaveLength(45);
  let text = '';
  for await (const chunk of (await fetch(`${address}/events?node=tags`)).body)
    if ((text += Buffer.from(chunk)).includes('"corners"')) break;
  expect(text).toMatch('tag36h11:9');
  const drawn = await join(`${folder}/drawn.sock`, { mode: 'latest' });
  await eventually(async () => {
    const frame = await drawn.next();
    const coloured = frame.read(({ planes }) => planes[1].some((chroma) => Math.abs(chroma - 128) > 30));
    frame.release();
    expect(coloured).toBe(true);
  });
  await daemon.stop();
  expect(readFileSync(`${folder}/run.mcap`).includes('tag36h11:9')).toBe(true);
});

describeUnless(MISSING, 'calibrate', () => {
  test.for([
    ['an AprilGrid', s.APRILGRID, drawTagBoard],
    ['a ChArUco board', s.CHARUCO, drawTagBoard],
    ['rings', RINGS, drawRingBoard],
  ])('from a folder of pictures of %s, for a source to take', async ([, board, draw]) => {
    const folder = scratch();
    mkdirSync(`${folder}/photos`);
    writeFileSync(`${folder}/board.json`, JSON.stringify(board));
    [...viewsOf(draw(board, { marginMm: 8 }), 8), new s.Canvas(CAMERA).expose()].forEach((picture, at) =>
      savePng(`${folder}/photos/${at}.png`, picture),
    );
    const { stdout, log } = await run(folder, 'calibrate', 'photos', '--board', 'board.json');
    expect(stdout).toMatch(/camera.yaml: an error of 0\.\d+ px RMS, from 8 views\n +fx +4\d\d\.\d\d +± /);
    expect(log).toMatch('8.png" shows too little of the board');
    await expectCamera(`${folder}/camera.yaml`);
    await run(
      folder,
      'stream',
      `${folder}/s.sock`,
      '-d',
      'test',
      '-r',
      '480x360',
      '-f',
      1,
      '--calibration',
      'camera.yaml',
    );
  });

  test.for([1, 2])('live, with %i cameras, until it has enough', { timeout: 120_000 }, async (cameras) => {
    const folder = scratch();
    writeFileSync(`${folder}/board.json`, JSON.stringify(s.APRILGRID));
    const views = [0, 30].slice(0, cameras).map((shift) => viewsOf(drawTagBoard(s.APRILGRID), 16, shift));
    let shown = 0;
    const sockets = await s.show(() => views.map((each) => each[Math.floor(shown / cameras / 8) % 16], shown++));
    const { stdout, log } = await run(folder, 'calibrate', ...sockets, '--board', 'board.json');
    expect(log).toMatch(/1 view, covering \d+%.*\n +[#. ]+\n/);
    await expectCamera(`${folder}/${cameras === 1 ? 'camera' : 'right'}.yaml`);
    if (cameras === 2) expect(stdout).toMatch(/The cameras are (29\.[89]|30\.[01])\d ± 0\.\d+ mm apart/);
  });

  test('a board that never moves is one view, which is refused at Ctrl-C', async () => {
    const [folder, pictures] = [scratch(), viewsOf(drawTagBoard(s.APRILGRID), 1)];
    writeFileSync(`${folder}/board.json`, JSON.stringify(s.APRILGRID));
    const command = framewire(['calibrate', ...(await s.show(() => pictures)), '--board', 'board.json'], {
      cwd: folder,
    });
    await command.says(/1 view/);
    expect(await command.stop('SIGINT')).toMatchObject({
      code: 2,
      log: expect.stringMatching('there are 1, and it takes at least 3'),
    });
    expect(existsSync(`${folder}/camera.yaml`)).toBe(false);
  });

  test("from a file of points, with OpenCV's result", async () => {
    const [folder, random] = [scratch(), s.generator(1)];
    const places = Array.from({ length: 35 }, (_, at) => [20 * (at % 7) - 60, 20 * Math.floor(at / 7) - 40]);
    const views = Array.from({ length: 8 }, (_, at) =>
      s.place(CAMERA, [150 + 25 * at, 130 + 50 * (at % 3)], 1.3, { tilt: 35, axis: 77 * at }),
    ).map((placement) =>
      places.map((point) => s.pixelOf(CAMERA, placement, point).map((each) => each + 0.3 * random())),
    );
    writeFileSync(
      `${folder}/points.json`,
      JSON.stringify({
        image_size: [480, 360],
        board_points_m: places.map((point) => point.map((mm) => mm / 1000)),
        views,
      }),
    );
    const [{ error, parameters }] = (await run(folder, 'calibrate', 'points.json', '--json')).json.cameras;
    const [theirs, fx] = python(
      `import numpy as np\np = json.load(open(sys.argv[1]))\nr = cv2.calibrateCamera([np.float32([b + [0] for b in p['board_points_m']])] * 8, np.float32(p['views']), (480, 360), None, None)\nprint([r[0], r[1][0, 0]])`,
      `${folder}/points.json`,
    );
    expect(error).toBeLessThanOrEqual(1.001 * theirs);
    expect(Math.abs(parameters.fx.value - fx)).toBeLessThan(0.1 * parameters.fx.deviation);
  });
});
