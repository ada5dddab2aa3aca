// Tags beside apriltag and OpenCV, rings, and calibration beside OpenCV, on renders whose truth is known.
import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { loadImage } from 'framewire/image';
import {
  calibrateCamera,
  type GreyImage,
  RingDetector,
  type RingOptions,
  type Tag,
  TagDetector,
  type View,
} from 'framewire/markers';
import { median, missed, type Plan, printTable, ROOT, start, sum } from '../processes.js';
import {
  addRings,
  Canvas,
  generator,
  HARD_SETS,
  lens,
  type Point,
  scatterTags,
  TAG_MM,
  type TrueTag,
} from '../scenes.js';

const PYTHON = '/usr/bin/python3';
const CAMERA = lens(1280, 720, 1000);
const SETS = [
  { sides: [32, 120], blur: 0.8, noise: 2 },
  { sides: [12, 24], blur: 0.6, noise: 2 },
  { sides: [32, 120], blur: 2, noise: 6 },
] as const;

type Ask = <T>(...request: unknown[]) => Promise<T>;
type Seen = Pick<Tag, 'id' | 'pose'> & { corners: readonly Point[] };
type Finder = (picture: GreyImage) => Promise<{ ms: number; tags: Seen[] }>;

const apart = (a: Point, b: Point = a): number => Math.hypot(a[0] - b[0], a[1] - b[1]);
const mean = (values: readonly number[]): number => sum(values) / values.length;

/** With the CPU time of all threads, which takes in the garbage collector's. */
function timed<T>(work: () => T): T & { ms: number } {
  const began = process.cpuUsage();
  const result = work();
  const { user, system } = process.cpuUsage(began);
  return { ...result, ms: (user + system) / 1000 };
}

async function findersFor(ask: Ask, path: string): Promise<Record<string, Finder>> {
  const peer =
    (which: number): Finder =>
    (picture) => (writeFileSync(path, picture.data), ask('detect', path, picture.width, which));
  const ours = async (profile: string, decimate = 1): Promise<Finder> => {
    const detector = await TagDetector.open({ profile, decimate });
    return (picture) => Promise.resolve(timed(() => detector.detect(picture)));
  };
  return {
    apriltag: peer(1),
    standard: await ours('standard'),
    high_accuracy: await ours('high_accuracy'),
    'apriltag, decimate 2': peer(2),
    'standard, decimate 2': await ours('standard', 2),
    'OpenCV, subpix': peer(0),
  };
}

const matchOf = <T extends Seen>(truth: readonly T[], { id, corners }: Seen): T | undefined =>
  truth.find((each) => each.id === id && mean(each.corners.map((corner, at) => apart(corner, corners[at]))) < 4);

/** From a pose to the truth, in the tag's frame: a translation in metres, and a small rotation. */
function errorOf(
  rotation: readonly (readonly number[])[],
  translation: readonly number[],
  { placement: { x, y, middle } }: TrueTag,
): number[] {
  const inTag = (vector: readonly number[]): number[] =>
    [0, 1, 2].map((axis) => sum(vector.map((each, at) => each * (rotation[at]?.[axis] ?? 0))));
  const [[, xy = 0, xz = 0], [yx = 0, , yz = 0]] = [inTag(x), inTag(y)];
  return [...inTag(middle.map((each, at) => each / 1000 - (translation[at] ?? 0))), yz, -xz, (xy - yx) / 2];
}

/** The squared Mahalanobis length, by Gaussian elimination. */
function lengthBy([first, ...rest]: readonly (readonly number[])[], [error = 0, ...errors]: readonly number[]): number {
  if (!first) return 0;
  const [pivot = 1, ...row] = first;
  const reduced = rest.map(([lead = 0, ...others]) => others.map((each, at) => each - (lead * (row[at] ?? 0)) / pivot));
  return (
    error ** 2 / pivot +
    lengthBy(
      reduced,
      errors.map((each, at) => each - (error * (row[at] ?? 0)) / pivot),
    )
  );
}

async function benchTags(ask: Ask, finders: Record<string, Finder>, scenes: number, path: string): Promise<void> {
  const rows: (string | number)[][] = [];
  const poses: string[][] = [];
  for (const [set, { sides, blur, noise }] of SETS.entries()) {
    const pictures: { picture: GreyImage; truth: TrueTag[] }[] = [];
    for (let index = 0; index < scenes; index++) {
      await ask('background', path, index, CAMERA.width, CAMERA.height);
      const canvas = new Canvas(CAMERA, readFileSync(path));
      const truth = scatterTags(canvas, sides, generator(100 * set + index));
      pictures.push({ picture: canvas.expose(blur, noise, index), truth });
    }
    const name = `${sides.join(' to ')} px, blur ${blur}, noise ${noise}`;
    const figures = new Map<string, { found: number; error: number; ms: number }>();
    const theirs: number[] = [];
    for (const [finder, find] of Object.entries(finders)) {
      for (const { picture } of finder.startsWith('apriltag') ? [] : [...pictures, ...pictures]) await find(picture);
      const [errors, times]: [number[], number[]] = [[], []];
      let wrong = 0;
      for (const { picture, truth } of pictures) {
        const { ms, tags } = await find(picture);
        times.push(ms);
        wrong += tags.filter(({ id }) => !truth.some((each) => each.id === id)).length;
        for (const tag of tags) {
          const real = matchOf(truth, tag);
          if (real) errors.push(mean(real.corners.map((corner, at) => apart(corner, tag.corners[at]) ** 2)));
          if (!real || finder !== 'apriltag') continue;
          const { fx, cx, cy } = CAMERA;
          theirs.push(
            Math.hypot(
              ...errorOf(await ask('rotation', tag.corners, [fx, 0, cx, 0, fx, cy, 0, 0, 1]), [], real).slice(3),
            ),
          );
        }
      }
      const own = { found: errors.length, error: Math.sqrt(mean(errors)), ms: mean(times) };
      const peer = figures.set(finder, own).get(finder.endsWith('2') ? 'apriltag, decimate 2' : 'apriltag') ?? own;
      const [errorLimit = Infinity, cpuLimit = Infinity] =
        { standard: [1, 0.5], high_accuracy: [0.8], 'standard, decimate 2': [Infinity, 1] }[finder] ?? [];
      const ratio = (key: 'error' | 'ms', digits: number, limit: number): string =>
        missed(`${own[key].toFixed(digits)} (${(own[key] / peer[key]).toFixed(2)}x)`, own[key] <= limit * peer[key]);
      const found = missed(`${own.found} of ${15 * scenes}`, errorLimit === Infinity || own.found >= peer.found);
      rows.push([name, finder, found, wrong, ratio('error', 3, errorLimit), ratio('ms', 1, cpuLimit)]);
    }
    const exact = await TagDetector.open({ profile: 'high_accuracy', size: TAG_MM / 1000, calibration: CAMERA });
    const own = pictures.flatMap(({ picture, truth }) =>
      exact.detect(picture).tags.flatMap((tag) => {
        const [real, { pose }] = [matchOf(truth, tag), tag];
        return real && pose ? [{ ...pose, off: errorOf(pose.rotation, pose.translation, real) }] : [];
      }),
    );
    const [mine, other] = [median(own.map(({ off }) => Math.hypot(...off.slice(3)))), median(theirs)];
    const lengths = own.flatMap(({ ambiguous, covariance, off }) =>
      covariance && !ambiguous ? [lengthBy(covariance, off)] : [],
    );
    const degrees = [mine, other].map((angle) => ((angle * 180) / Math.PI).toFixed(3));
    const length = missed(
      `${mean(lengths).toFixed(1)}, of ${lengths.length}`,
      mean(lengths) >= 3 && mean(lengths) <= 12,
    );
    poses.push([name, ...degrees, missed((mine / other).toFixed(2), mine <= 0.7 * other), length]);
  }
  console.log(`\ntag36h11 at 1280x720, ${scenes} renders a set. Ratios are to apriltag at the same decimation.\n`);
  printTable(['Set', 'Detector', 'Found', 'Wrong', 'Corner RMS, px', 'CPU, ms'], rows);
  console.log(
    '\nMedian rotation error in degrees, and the mean squared Mahalanobis error of poses that are not ambiguous.\n',
  );
  printTable(['Set', 'high_accuracy', 'apriltag', 'Ratio', 'Mahalanobis'], poses);
}

/** A tag counts if its id is right and its corners are near. Light and ink move every detector's corners. */
async function benchHardSets(ask: Ask, finders: Record<string, Finder>, scenes: number, path: string): Promise<void> {
  const camera = lens(800, 480, 640);
  const names = ['standard', 'apriltag', 'OpenCV, subpix'];
  const rows: (string | number)[][] = [];
  for (const [set, { blur = 0.8, noise = 2, inkSpread = 0, jpeg, ...faults }] of Object.entries(HARD_SETS)) {
    const errors = names.map((): number[] => []);
    let wrong = 0;
    for (let index = 0; index < scenes; index++) {
      await ask('background', path, index, camera.width, camera.height);
      const canvas = new Canvas(camera, readFileSync(path));
      canvas.inkSpread = inkSpread;
      const truth = scatterTags(canvas, [24, 80], generator(100 * rows.length + index));
      writeFileSync(path, canvas.expose(blur, noise, index, faults).data);
      if (jpeg) await ask('recompress', path, camera.width, jpeg);
      const picture = { width: camera.width, height: camera.height, data: readFileSync(path) };
      for (const [at, name] of names.entries()) {
        for (const tag of (await (finders[name] as Finder)(picture)).tags) {
          const real = matchOf(truth, tag);
          if (real) errors[at]?.push(mean(real.corners.map((corner, index) => apart(corner, tag.corners[index]) ** 2)));
          else if (at === 0) wrong++;
        }
      }
    }
    const [own = 0, ...peers] = errors.map(({ length }) => length);
    const rms = errors.map((squares) => Math.sqrt(mean(squares)).toFixed(2)).join(', ');
    rows.push([set, missed(String(own), own >= Math.max(...peers)), ...peers, missed(String(wrong), wrong === 0), rms]);
  }
  console.log(`\nTags of 24 to 80 px as cameras and printers spoil them, ${15 * scenes} a set.\n`);
  printTable(['Set', ...names, 'Wrong', 'Corner RMS of each, px'], rows);
}

/** Small and blurred tags are the likeliest to be misread. */
async function benchWrongIds(ask: Ask, frames: number, path: string): Promise<void> {
  const [detector, random, camera] = [await TagDetector.open(), generator(5), lens(400, 240, 400)];
  let [found, wrong, invented] = [0, 0, 0];
  const [empty, full] = [Math.ceil((frames * 5) / 3), Math.ceil(frames * 1.5)];
  for (let index = 0; index < Math.max(empty, full); index++) {
    const zoom = 1 + Math.floor(4 * random());
    await ask('background', path, index, zoom * camera.width, zoom * camera.height);
    const [photo, left, top] = [
      readFileSync(path),
      Math.floor((zoom - 1) * 400 * random()),
      Math.floor((zoom - 1) * 240 * random()),
    ];
    const canvas = new Canvas(
      camera,
      new Uint8Array(400 * 240).map(
        (_, at) => photo[(top + Math.floor(at / 400)) * zoom * 400 + left + (at % 400)] ?? 0,
      ),
    );
    invented += detector.detect(canvas.expose(0.3, 12 * random(), index)).tags.length;
    if (index >= full) continue;
    const truth = scatterTags(canvas, [12, 36], random);
    const { tags } = detector.detect(canvas.expose(0.4 + 0.6 * random(), 8 * random(), index));
    found += tags.length;
    wrong += tags.filter((tag) => !matchOf(truth, tag)).length;
  }
  console.log(
    `\nWrong: ${missed(`${wrong} of ${found} tags that were found, and ${invented} in ${empty} frames with none`, wrong + invented === 0)}.`,
  );
}

/** Gives the views of its sharp renders through a lens. */
async function benchRings(scenes: number): Promise<View[]> {
  const [plain, bent] = [lens(1280, 960, 1100), lens(1280, 960, 1100, -0.15)];
  const cases: [
    name: string,
    camera: typeof plain,
    blur: number,
    options: RingOptions,
    recall: number,
    error: number,
  ][] = [
    ['blur 0.8', plain, 0.8, {}, 1, 0.06],
    ['blur 3', plain, 3, {}, 0.97, 0.25],
    ['k1 -0.15, with its calibration', bent, 0.8, { calibration: bent }, 1, 0.08],
    ['k1 -0.15, self-undistorted', bent, 0.8, { selfUndistort: true }, 1, 0.08],
  ];
  const [rows, views]: [(string | number)[][], View[]] = [[], []];
  for (const [name, camera, blur, options, recall, limit] of cases) {
    const [detector, random] = [await RingDetector.open(options), generator(7)];
    const [errors, times]: [number[], number[]] = [[], []];
    for (let index = 0; index < scenes; index++) {
      const canvas = new Canvas(camera);
      const truth = addRings(canvas, 32, {
        spin: 90 * index + 24 * random() - 12,
        tilt: 10 + 20 * random(),
        axis: 137 * index,
      });
      const picture = canvas.expose(blur, 2, index);
      for (let warm = 0; warm < (times.length + rows.length ? 1 : 10); warm++) detector.detect(picture);
      const { ms, detected_markers: markers } = timed(() => detector.detect(picture));
      times.push(ms);
      errors.push(...markers.flatMap(({ id, center }) => (id === undefined ? [] : [apart(center, truth[id])])));
      if (options.calibration)
        views.push(markers.flatMap(({ board_xy_mm: board, center: image }) => (board ? [{ board, image }] : [])));
    }
    const right = errors.filter((error) => error < 8);
    const found = missed(`${right.length} of ${203 * scenes}`, right.length >= recall * 203 * scenes);
    rows.push([
      name,
      found,
      errors.length - right.length,
      missed(mean(right).toFixed(3), mean(right) <= limit),
      median(times).toFixed(0),
    ]);
  }
  console.log(`\nRing markers of 32 px at 1280x960, ${scenes} renders a set.\n`);
  printTable(['Set', 'Found', 'Wrong', 'Mean centre error, px', 'CPU, ms'], rows);
  return views;
}

/** Each photo is NAME.png, and has NAME.json with its `tags` or its `board` and `markers`. */
async function benchPhotos(folder: string, finders: Record<string, Finder>): Promise<void> {
  const totals = new Map(Object.keys(finders).map((name) => [name, { listed: 0, others: 0, first: 0, later: 0 }]));
  let listed = 0;
  for (const file of readdirSync(folder).filter((name) => name.endsWith('.json'))) {
    const facts = JSON.parse(readFileSync(`${folder}/${file}`, 'utf8')) as {
      family?: string;
      tags: Seen[];
      board?: string;
      markers?: { id: number; center: Point }[];
    };
    using frame = await loadImage(`${folder}/${file.replace(/json$/, 'png')}`);
    const { width, height, description } = frame;
    const green = (at: number): number =>
      Math.floor(at / width) * (description.planes[0]?.stride ?? 0) + 3 * (at % width) + 1;
    const picture = {
      width,
      height,
      data: frame.read(({ planes }) => new Uint8Array(width * height).map((_, at) => planes[0]?.[green(at)] ?? 0)),
    };
    if (facts.markers) {
      const found = (await RingDetector.open({ board: `${folder}/${facts.board}` }))
        .detect(picture)
        .detected_markers.filter(({ id }) => id !== undefined);
      const right = found.filter(({ id, center }) =>
        facts.markers?.some((each) => each.id === id && apart(center, each.center) < 10),
      );
      console.log(
        `\n${file}: ${right.length} ring markers with the listed id, and ${found.length - right.length} with another.`,
      );
    }
    if (facts.family !== 'tag36h11') continue;
    listed += facts.tags.length;
    for (const [name, total] of totals) {
      const find = finders[name] as Finder;
      const { ms, tags } = await find(picture);
      // The first call at a new size is what one image costs, and the later ones are what a stream does.
      const times: number[] = [];
      while (times.length < 9) times.push((await find(picture)).ms);
      const known = tags.filter((tag) => matchOf(facts.tags, tag)).length;
      total.listed += known;
      total.others += tags.length - known;
      total.first += ms;
      total.later += median(times);
    }
  }
  const peer = totals.get('apriltag')?.later ?? NaN;
  console.log(`\nPhotos, with ${listed} listed tags.\n`);
  printTable(
    ['Detector', 'Listed tags', 'Others', 'CPU of the first call, ms', 'Median of the next 9'],
    [...totals].map(([name, { listed, others, first, later }]) => [
      name,
      listed,
      others,
      first.toFixed(0),
      name === 'standard'
        ? missed(`${later.toFixed(0)} (${(later / peer).toFixed(2)}x)`, later <= 0.5 * peer)
        : later.toFixed(0),
    ]),
  );
}

export default async function markers({ frames, directory, photos }: Plan): Promise<void> {
  if (spawnSync(PYTHON, ['-c', 'import apriltag, cv2, skimage']).status !== 0)
    return console.log('\nMarkers were not measured: install python3-apriltag, python3-opencv and python3-skimage.');
  const [peer, path, scenes] = [
    start(PYTHON, `${ROOT}bench/markers.py`),
    `${directory}/picture`,
    Math.ceil(frames / 50),
  ];
  const ask: Ask = (...request) => (peer.input.write(`${JSON.stringify(request)}\n`), peer.next());
  const finders = await findersFor(ask, path);
  await benchTags(ask, finders, scenes, path);
  await benchHardSets(ask, finders, scenes, path);
  await benchWrongIds(ask, frames, path);
  if (photos) await benchPhotos(photos, finders);
  const views = await benchRings(Math.ceil(scenes / 2));
  if (views.length >= 3) {
    const ours = calibrateCamera(views, { width: 1280, height: 960 });
    const theirs = await ask<{ error: number; values: number[] }>('calibrate', views, 1280, 960);
    const off = Math.max(
      ...Object.values(ours.parameters).map(
        ({ value, deviation }, at) => Math.abs(value - (theirs.values[at] ?? NaN)) / deviation,
      ),
    );
    const ratio = missed((ours.error / theirs.error).toFixed(4), ours.error <= 1.001 * theirs.error);
    console.log(
      `\nCalibrating from those: ${ratio} of OpenCV's error, and within ${missed(off.toFixed(3), off <= 0.1)} standard deviations of its parameters.`,
    );
  }
  peer.stop();
}
