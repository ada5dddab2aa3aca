// A document of results as ROS's own messages: detections as vision_msgs, and the poses of tags as TF.
import { CdrWriter } from '@foxglove/cdr';
import { sum } from '../../media/description.js';
import { type Finding, findingsOf, type Place } from '../../media/results.js';
import type { PointMap } from '../../media/view.js';
import { bytesOf, type RosHeader, writeHeader, writeText } from './ros-messages.js';

type Document = Partial<Record<string, unknown>>;

interface Size {
  readonly width: number;
  readonly height: number;
}

/** A stream's frame of TF. For results, the rest leads from the picture that they were found in to that frame's picture. */
export interface Placement {
  readonly frameId: string;
  readonly size?: Size;
  /** In shares of the pictures. It gives NaN for a point that the lens cannot see. */
  readonly point?: PointMap;
  /** 3x3 by rows. It is a rotation, or between mirrored pictures a reflection. */
  readonly axes?: readonly number[];
}

type Box = Pick<Finding, 'xmin' | 'ymin' | 'xmax' | 'ymax'>;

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

/** A 3x3 matrix times another, or times a vector. All are by rows. */
export function multiply(left: readonly number[], right: readonly number[]): number[] {
  const columns = right.length / 3;
  return right.map((_, at) => {
    const row = 3 * Math.floor(at / columns);
    return sum([0, 1, 2].map((k) => (left[row + k] ?? 0) * (right[k * columns + (at % columns)] ?? 0)));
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

/** A reflection would leave the tag's axes left-handed, so its x axis is then reversed. */
function turned(pose: Pose, { axes }: Placement): Pose {
  if (!axes) return pose;
  const [a = 1, b = 0, c = 0, d = 0, e = 1, f = 0, g = 0, h = 0, i = 1] = axes;
  const hand = Math.sign(a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g));
  const signs = [hand, 1, 1, 1, hand, hand];
  const sign = (at: number): number => signs[at] ?? 1;
  return {
    rotation: multiply(axes, pose.rotation).map((value, at) => value * sign(at % 3)),
    translation: multiply(axes, pose.translation),
    covariance: pose.covariance?.map((value, at) => value * sign(at % 6) * sign(Math.floor(at / 6))),
  };
}

/** A box is cut to the picture. One that lies wholly outside is kept as it is, so that no detection is lost. */
function placed(finding: Finding, { point }: Placement): Box {
  if (!point) return finding;
  const { xmin, ymin, xmax, ymax, corners } = finding;
  // A lens bends the sides, so their middles count too.
  const outline =
    corners?.length === 4
      ? corners
      : [xmin, (xmin + xmax) / 2, xmax].flatMap((x) => [ymin, (ymin + ymax) / 2, ymax].map((y): Place => [x, y]));
  const points = outline.map(([x, y]) => point(x, y)).filter((each) => each.every(Number.isFinite));
  if (points.length === 0) return { xmin: 0, ymin: 0, xmax: 0, ymax: 0 };
  const around = (cut: (share: number) => number): Box => {
    const xs = points.map(([x]) => cut(x));
    const ys = points.map(([, y]) => cut(y));
    return { xmin: Math.min(...xs), ymin: Math.min(...ys), xmax: Math.max(...xs), ymax: Math.max(...ys) };
  };
  const inside = around((share) => Math.max(0, Math.min(1, share)));
  return inside.xmin < inside.xmax && inside.ymin < inside.ymax ? inside : around((share) => share);
}

function writePose(out: CdrWriter, { translation, rotation }: Pose): void {
  for (const value of [...translation, ...quaternionOf(rotation)]) out.float64(value);
}

/** A Detection2DArray, in the pixels of the placement's picture, or else of the results' own. Undefined without `detections`. */
export function encodeDetections(
  header: RosHeader,
  document: Document,
  { width, height }: Size,
  placement: Placement,
): Buffer | undefined {
  if (!Array.isArray(document['detections'])) return undefined;
  // Another program's stream of results may state the picture's size in its documents alone.
  const size = placement.size ?? document;
  const [across = width, down = height] = numbersOf([size.width, size.height], 2) ?? [];
  const findings = findingsOf(document);
  const tags = tagsOf(document);
  const out = writeHeader(new CdrWriter({ size: 1024 }), header).sequenceLength(findings.length);
  findings.forEach((finding, at) => {
    const { name, score = 1, track } = finding;
    const { xmin, ymin, xmax, ymax } = placed(finding, placement);
    const tag = tags[at]?.name === name ? tags[at] : undefined;
    const pose = tag?.pose ? turned(tag.pose, placement) : NO_POSE;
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
export function encodeTransforms(header: RosHeader, document: Document, placement: Placement): Buffer | undefined {
  const targets = [...tagsOf(document), { name: 'board', pose: poseOf(document['board']) }];
  const posed = targets.flatMap(({ name, pose }) => (pose ? [{ name, pose: turned(pose, placement) }] : []));
  if (posed.length === 0) return undefined;
  const out = new CdrWriter({ size: 1024 }).sequenceLength(posed.length);
  for (const { name, pose } of posed) writePose(writeText(writeHeader(out, header), name), pose);
  return bytesOf(out);
}
