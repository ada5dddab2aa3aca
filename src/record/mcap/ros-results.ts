// A document of results as ROS's own messages: detections as vision_msgs, and the poses of tags as TF.
import { CdrWriter } from '@foxglove/cdr';
import { findingsOf } from '../../media/results.js';
import { bytesOf, type RosHeader, writeHeader, writeText } from './ros-messages.js';

type Document = Partial<Record<string, unknown>>;

interface Pose {
  /** By rows. */
  readonly rotation: number[];
  readonly translation: number[];
  /** 6x6, in the tag's frame. */
  readonly covariance: number[] | undefined;
}

const NO_POSE: Pose = { rotation: [1, 0, 0, 0, 1, 0, 0, 0, 1], translation: [0, 0, 0], covariance: undefined };
const MAX_TAGS = 1000;

const fieldsOf = (value: unknown): Document => (typeof value === 'object' && value !== null ? value : {});

function numbersOf(value: unknown, length: number): number[] | undefined {
  const numbers = Array.isArray(value) ? (value as unknown[]).flat() : [];
  return numbers.length === length && numbers.every(Number.isFinite) ? (numbers as number[]) : undefined;
}

/** Any node may have made the document, so nothing in it is taken for granted. */
function poseOf(owner: unknown): Pose | undefined {
  const pose = fieldsOf(fieldsOf(owner)['pose']);
  const rotation = numbersOf(pose['rotation'], 9);
  const translation = numbersOf(pose['translation'], 3);
  return rotation && translation && { rotation, translation, covariance: numbersOf(pose['covariance'], 36) };
}

/** Each tag's name is FAMILY:ID, as apriltag_ros names its frames. */
function tagsOf({ tags }: Document): { name: string; pose: Pose | undefined }[] {
  return (Array.isArray(tags) ? tags.slice(0, MAX_TAGS) : []).map((tag) => {
    const { family, id } = fieldsOf(tag);
    const named = typeof family === 'string' && typeof id === 'number';
    return { name: named ? `${family}:${id}` : '', pose: named ? poseOf(tag) : undefined };
  });
}

/** x, y, z and w. Each row is a multiple of the quaternion, and the one with the largest diagonal is the most exact. */
function quaternionOf([a = 1, b = 0, c = 0, d = 0, e = 1, f = 0, g = 0, h = 0, i = 1]: number[]): number[] {
  const rows = [
    [1 + a - e - i, b + d, c + g, h - f],
    [b + d, 1 - a + e - i, f + h, c - g],
    [c + g, f + h, 1 - a - e + i, d - b],
    [h - f, c - g, d - b, 1 + a + e + i],
  ];
  const diagonal = rows.map((row, at) => row[at] ?? 0);
  const best = rows[diagonal.indexOf(Math.max(...diagonal))] ?? [];
  const length = Math.hypot(...best) * ((best[3] ?? 0) < 0 ? -1 : 1);
  return best.map((value) => value / length);
}

/** ROS has a pose's covariance about the axes of the parent frame, which is the camera's. */
function covarianceInCamera({ rotation, covariance }: Pose): number[] {
  return Array.from({ length: 36 }, (_, at) => {
    const row = Math.floor(at / 6);
    const column = at % 6;
    let total = 0;
    for (let i = 0; covariance && i < 3; i++) {
      for (let j = 0; j < 3; j++) {
        const own = covariance[6 * (row - (row % 3) + i) + column - (column % 3) + j] ?? 0;
        total += (rotation[3 * (row % 3) + i] ?? 0) * own * (rotation[3 * (column % 3) + j] ?? 0);
      }
    }
    return total;
  });
}

function writePose(out: CdrWriter, { translation, rotation }: Pose): void {
  for (const value of [...translation, ...quaternionOf(rotation)]) out.float64(value);
}

/** A Detection2DArray, in the pixels of a picture of that size. Undefined for a document that has no `detections`. */
export function encodeDetections(
  header: RosHeader,
  document: Document,
  { width, height }: { width: number; height: number },
): Buffer | undefined {
  if (!Array.isArray(document['detections'])) return undefined;
  // Another program's stream of results may state the picture's size in its documents alone.
  const [across = width, down = height] = numbersOf([document['width'], document['height']], 2) ?? [];
  const findings = findingsOf(document);
  const tags = tagsOf(document);
  const out = writeHeader(new CdrWriter({ size: 1024 }), header).sequenceLength(findings.length);
  findings.forEach(({ name, score = 1, track, xmin, ymin, xmax, ymax }, at) => {
    const tag = tags[at]?.name === name ? tags[at] : undefined;
    const pose = tag?.pose ?? NO_POSE;
    writeText(writeHeader(out, header).sequenceLength(1), name).float64(score);
    writePose(out, pose);
    for (const value of covarianceInCamera(pose)) out.float64(value);
    out.float64(((xmin + xmax) / 2) * across).float64(((ymin + ymax) / 2) * down);
    out
      .float64(0)
      .float64((xmax - xmin) * across)
      .float64((ymax - ymin) * down);
    writeText(out, track === undefined ? (tag?.name ?? '') : String(track));
  });
  return bytesOf(out);
}

/** A TFMessage, from the camera's frame to each tag's and to the board's. Undefined where nothing has a pose. */
export function encodeTransforms(header: RosHeader, document: Document): Buffer | undefined {
  const targets = [...tagsOf(document), { name: 'board', pose: poseOf(document['board']) }];
  const posed = targets.flatMap(({ name, pose }) => (pose ? [{ name, pose }] : []));
  if (posed.length === 0) return undefined;
  const out = new CdrWriter({ size: 1024 }).sequenceLength(posed.length);
  for (const { name, pose } of posed) writePose(writeText(writeHeader(out, header), name), pose);
  return bytesOf(out);
}
