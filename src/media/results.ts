// Results, such as detections, are a stream like any other. Each frame is one JSON document, with the origin of the
// picture that it describes.
import { arrangeCompressed, describe, type StreamDescription } from './description.js';
import type { Frame } from './frame.js';
import type { PointMap } from './view.js';

export const RESULTS_FORMAT = 'JSON';
export const MAX_RESULT_BYTES = 2 ** 20;

export function isResults(description: Pick<StreamDescription, 'format'> | undefined): boolean {
  return description?.format === RESULTS_FORMAT;
}

/**
 * Describes a stream of results. It takes the size, the rate and the view of the pictures that the results are about,
 * if there are any.
 */
export function describeResults(pictures: StreamDescription | undefined, inCameraView = false): StreamDescription {
  const { width = 1, height = 1, rate: fps, view, undistorted } = pictures ?? {};
  return describe(
    { width, height, fps, format: RESULTS_FORMAT, view: inCameraView ? undefined : view, undistorted },
    arrangeCompressed(0).planes,
    { kind: 'memfd' },
  );
}

/** Something has come into the picture, or has gone. */
export interface ResultEvent {
  type: 'start' | 'end';
  name: string;
  track?: number;
  zone?: string;
}

/** The picture that a document is about. */
export type ResultSubject = Pick<Frame, 'sequence' | 'sourceSequence' | 'timestamp' | 'width' | 'height'>;

/** What every detector's document has, around what is its own. docs/vision.md explains the keys. */
export interface Envelope {
  sequence: number;
  source_sequence: number;
  timestamp: string;
  width: number;
  height: number;
  detections: readonly object[];
  events: readonly ResultEvent[] | undefined;
}

export function envelopeOf<Body extends Pick<Envelope, 'detections'>>(
  { sequence, sourceSequence, timestamp, width, height }: ResultSubject,
  body: Body,
  events: readonly ResultEvent[],
): Envelope & Body {
  const head = { sequence, source_sequence: sourceSequence, timestamp: String(timestamp), width, height };
  return { ...head, ...body, events: events.length > 0 ? events : undefined };
}

/** A point in shares of the picture's width and height, and for a keypoint its score. */
export type Place = readonly [x: number, y: number, score?: number];

/** One entry of a document's `detections`, as far as outputs use it. */
export interface Finding extends Record<'xmin' | 'ymin' | 'xmax' | 'ymax', number> {
  label: number;
  name: string;
  score?: number;
  track?: number;
  zone?: string;
  corners?: Place[];
  keypoints?: Place[];
}

const MAX_FINDINGS = 1000;
const MAX_PLACES = 256;

const fieldsOf = (value: unknown): Partial<Record<string, unknown>> =>
  typeof value === 'object' && value !== null ? value : {};
const numberOf = (value: unknown): number | undefined => (Number.isFinite(value) ? (value as number) : undefined);
const isPlace = (value: unknown): value is Place =>
  Array.isArray(value) && value.length >= 2 && value.every(Number.isFinite);
const placesOf = (value: unknown): Place[] | undefined =>
  Array.isArray(value) ? value.slice(0, MAX_PLACES).filter(isPlace) : undefined;

/** The document in a frame of results. Undefined if the frame was revoked, or is not JSON. */
export function documentOf(frame: Frame): Partial<Record<string, unknown>> | undefined {
  try {
    return fieldsOf(frame.json());
  } catch {
    return undefined;
  }
}

/** Any node may have made the document, so nothing in it is taken for granted. An entry with no box has the whole picture. */
export function findingsOf(document: Partial<Record<string, unknown>> | undefined): Finding[] {
  const list = document?.['detections'];
  return (Array.isArray(list) ? list.slice(0, MAX_FINDINGS) : []).map(fieldsOf).map((entry) => {
    const { label, name = label, zone } = entry;
    const [xmin = 0, ymin = 0, xmax = 1, ymax = 1, score, track] = [
      'xmin',
      'ymin',
      'xmax',
      'ymax',
      'score',
      'track',
    ].map((key) => numberOf(entry[key]));
    return {
      xmin,
      ymin,
      xmax,
      ymax,
      score,
      track,
      label: Math.abs(Math.trunc(numberOf(label) ?? 0)),
      name: typeof name === 'string' || typeof name === 'number' ? String(name) : '',
      zone: typeof zone === 'string' ? zone : undefined,
      corners: placesOf(entry['corners']),
      keypoints: placesOf(entry['keypoints']),
    };
  });
}

/** A finding as another stream of its camera shows it. Undefined if it lies outside that picture. */
export function moveFinding(finding: Finding, map: PointMap | undefined): Finding | undefined {
  if (!map) return finding;
  const [left, top] = map(finding.xmin, finding.ymin);
  const [right, bottom] = map(finding.xmax, finding.ymax);
  const xmin = Math.max(0, Math.min(left, right));
  const xmax = Math.min(1, Math.max(left, right));
  const ymin = Math.max(0, Math.min(top, bottom));
  const ymax = Math.min(1, Math.max(top, bottom));
  if (xmin >= xmax || ymin >= ymax) return undefined;
  const move = ([x, y, ...score]: Place): Place => [...map(x, y), ...score];
  const { corners, keypoints } = finding;
  return { ...finding, xmin, ymin, xmax, ymax, corners: corners?.map(move), keypoints: keypoints?.map(move) };
}

/** An entry of a document's `tags`, with its corners and its centre moved. Both are in pixels. */
export function moveTag(tag: unknown, move: (pixel: Place) => Place): object {
  const fields = fieldsOf(tag);
  const { center, corners } = fields;
  return { ...fields, corners: placesOf(corners)?.map(move), center: isPlace(center) ? move(center) : undefined };
}
