// Gives detections ids that last, by the ByteTrack method (Zhang and others, 2022): tracks are matched to the confident
// detections first, and those that are left to the doubtful ones, which is what a half-hidden object gives.
// Boxes no longer overlap when a model is slow, so tracks that are still left are matched by distance.
import { assign } from './assignment.js';
import { type Box, clamp, type Detection } from '../decode/results.js';

/** Detections down to this score are used to keep a track going. */
export const LEAST_TRACKED_SCORE = 0.1;
/** Seconds for which an unseen track is kept: one that was heading out of the picture, and one that may be hidden. */
const KEPT_SECONDS = { leaving: 2, hidden: 8 };
/** A hidden track is also kept for this many pictures, and a track with a single detection for that many. */
const KEPT_PICTURES = { hidden: 3, unconfirmed: 1 };
/** With this many seconds between pictures a visitor may be in only one of them, so one detection makes a track. */
const SPARSE_SECONDS = 1;
/**
 * How far from its course an object may turn up, in its own lengths: at once, and for each second since it was seen.
 * One that was standing, or has been seen only once, may have run off at three lengths a second. That holds only for
 * a few `pictures`, as more would have shown it on its way. `seconds` is where the reach stops growing.
 */
const REACH = { atOnce: 0.5, withCourse: 1, withoutCourse: 3, pictures: 2, seconds: 2.5 };
/** The most by which an object goes farther along its course than was predicted. */
const MAX_HASTE = 2;
/** Below this many of its lengths a second, an object is standing. */
const STANDING = 0.25;
/** The most by which an object's length changes between two sightings. */
const MAX_GROWTH = 2;
/** The least overlap of a track with a confident detection, with a doubtful one, and of a new track with its second. */
const OVERLAPS = { confident: 0.2, doubtful: 0.5, second: 0.3 };
/** Standard deviations for each thirtieth of a second, as shares of the box's size. */
const POSITION_NOISE = 1 / 20;
const SPEED_NOISE = 1 / 160;
const MAX_TRACKS = 256;

/** A Kalman filter for one coordinate that moves steadily. */
class Axis {
  value: number;
  #speed = 0;
  /** The variances of the value and the speed, and their covariance. */
  #spread: [number, number, number];

  constructor(value: number, size: number) {
    this.value = value;
    this.#spread = [(2 * POSITION_NOISE * size) ** 2, (10 * SPEED_NOISE * size) ** 2, 0];
  }

  predict(steps: number, size: number): void {
    const [value, speed, both] = this.#spread;
    this.value += steps * this.#speed;
    const grown = value + steps * (2 * both + steps * speed + (POSITION_NOISE * size) ** 2);
    this.#spread = [grown, speed + steps * (SPEED_NOISE * size) ** 2, both + steps * speed];
  }

  correct(measured: number, size: number): void {
    const [value, speed, both] = this.#spread;
    const total = value + (POSITION_NOISE * size) ** 2 + 1e-12;
    const error = measured - this.value;
    this.value += (value / total) * error;
    this.#speed += (both / total) * error;
    this.#spread = [value - (value * value) / total, speed - (both * both) / total, both - (value * both) / total];
  }
}

type Four<T> = readonly [x: T, y: T, width: T, height: T];
const centred = ({ xmin, ymin, xmax, ymax }: Box): Four<number> => [
  (xmin + xmax) / 2,
  (ymin + ymax) / 2,
  xmax - xmin,
  ymax - ymin,
];

/** How the pictures are taken. */
export interface Sampling {
  /** The picture's width over its height. */
  aspect?: number;
  /** Seconds until the next picture can be looked at, at the soonest. */
  interval?: number;
}

class Track {
  /** Given with its second detection, so that a single false one is no object. */
  id: number | undefined;
  missed = { seconds: 0, pictures: 0 };
  readonly label: number;
  readonly #axes: Axis[];
  #size: readonly number[];
  /** The centre of its last detection. */
  #seenAt: readonly number[];

  constructor(first: Detection) {
    const values = centred(first);
    this.label = first.label;
    this.#size = values.slice(2);
    this.#seenAt = values.slice(0, 2);
    this.#axes = values.map((value, index) => new Axis(value, this.#size[index % 2] ?? 0));
  }

  predict(seconds: number): void {
    // What is hidden goes on moving, but is not taken to go on growing.
    const moving = this.missed.pictures > 0 ? this.#axes.slice(0, 2) : this.#axes;
    moving.forEach((axis, index) => axis.predict(30 * seconds, this.#size[index % 2] ?? 0));
    this.missed = { seconds: this.missed.seconds + seconds, pictures: this.missed.pictures + 1 };
  }

  correct(detection: Detection): void {
    const values = centred(detection);
    this.#size = values.slice(2);
    this.#seenAt = values.slice(0, 2);
    this.missed = { seconds: 0, pictures: 0 };
    this.#axes.forEach((axis, index) => axis.correct(values[index] ?? 0, this.#size[index % 2] ?? 0));
  }

  overlap({ xmin, ymin, xmax, ymax, label }: Detection): number {
    const [x = 0, y = 0, width = 0, height = 0] = this.#axes.map(({ value }) => value);
    const across = Math.min(xmax, x + width / 2) - Math.max(xmin, x - width / 2);
    const down = Math.min(ymax, y + height / 2) - Math.max(ymin, y - height / 2);
    if (label !== this.label || !(across > 0 && down > 0)) return 0;
    return (across * down) / (width * height + (xmax - xmin) * (ymax - ymin) - across * down);
  }

  /**
   * From 0, out of reach, to 1. The object may have stopped on its course, or have hurried along it, so the distance
   * is to that stretch.
   */
  nearness(detection: Detection, aspect: number): number {
    const [x, y, width, height] = centred(detection);
    const [fromX = 0, fromY = 0] = this.#seenAt;
    const [toX = 0, toY = 0] = this.#axes.map(({ value }) => value);
    const [ownWidth = 0, ownHeight = 0] = this.#size;
    const length = Math.max(ownWidth * aspect, ownHeight);
    const growth = Math.max(width * aspect, height) / length;
    if (detection.label !== this.label || !(growth < MAX_GROWTH && growth > 1 / MAX_GROWTH)) return 0;
    const course = { x: (toX - fromX) * aspect, y: toY - fromY };
    const moved = { x: (x - fromX) * aspect, y: y - fromY };
    const along = clamp((moved.x * course.x + moved.y * course.y) / (course.x ** 2 + course.y ** 2), 0, MAX_HASTE);
    const distance = Math.hypot(moved.x - along * course.x, moved.y - along * course.y);
    const { seconds, pictures } = this.missed;
    const hasCourse = Math.hypot(course.x, course.y) > STANDING * length * seconds;
    const speed = hasCourse || pictures > REACH.pictures ? REACH.withCourse : REACH.withoutCourse;
    const reach = length * (REACH.atOnce + speed * Math.min(seconds, REACH.seconds));
    return Math.max(0, 1 - distance / reach);
  }

  /** Whether it may yet be seen again. */
  get lasts(): boolean {
    const { seconds, pictures } = this.missed;
    if (this.id === undefined) return pictures <= KEPT_PICTURES.unconfirmed;
    const leaving = this.#axes.slice(0, 2).some(({ value }) => value < 0 || value > 1);
    if (leaving) return seconds <= KEPT_SECONDS.leaving;
    return seconds <= KEPT_SECONDS.hidden || pictures <= KEPT_PICTURES.hidden;
  }
}

/** How well a detection suits a track. At 0 or less they are not matched. */
type Gain = (track: Track, detection: Detection) => number;

const overlapping =
  (least: number): Gain =>
  (track, detection) =>
    track.overlap(detection) - least;

export class Tracker {
  readonly #score: number;
  #tracks: Track[] = [];
  #time: bigint | undefined;
  #lastId = 0;

  /** A detection of this `score` or more is confident. */
  constructor(score: number) {
    this.#score = Math.fround(score);
  }

  /** The ids of the tracks that may yet be seen again. */
  get alive(): number[] {
    return this.#tracks.flatMap(({ id }) => id ?? []);
  }

  /** Whether a detection waits for a second one to make it a track. */
  get unsure(): boolean {
    return this.#tracks.some(({ id }) => id === undefined);
  }

  forget(): void {
    this.#tracks = [];
  }

  /** Gives the id of each detection that is part of a track. */
  update(
    detections: readonly Detection[],
    timestamp: bigint,
    { aspect = 1, interval = 0 }: Sampling = {},
  ): Map<Detection, number> {
    const seconds = Math.max(0, Number(timestamp - (this.#time ?? timestamp)) / 1e9);
    this.#time = timestamp;
    for (const track of this.#tracks) track.predict(seconds);
    const ids = new Map<Detection, number>();
    const match = (tracks: readonly Track[], given: readonly Detection[], gainOf: Gain): void => {
      const open = tracks.filter(({ missed }) => missed.pictures > 0);
      const free = given.filter((each) => !ids.has(each)).slice(0, MAX_TRACKS);
      const gains = open.map((track) => free.map((each) => Math.max(0, gainOf(track, each))));
      for (const [row, column] of assign(gains)) {
        const track = open[row];
        const detection = free[column];
        if (!track || !detection) continue;
        track.correct(detection);
        ids.set(detection, (track.id ??= ++this.#lastId));
      }
    };
    const confident = detections.filter(({ score }) => score >= this.#score);
    const known = this.#tracks.filter(({ id }) => id !== undefined);
    const fresh = this.#tracks.filter(({ id }) => id === undefined);
    const doubtful = detections.filter(({ score }) => score < this.#score);
    const recent = known.filter(({ missed }) => missed.pictures <= KEPT_PICTURES.hidden);
    match(known, confident, overlapping(OVERLAPS.confident));
    match(recent, doubtful, overlapping(OVERLAPS.doubtful));
    match(fresh, confident, overlapping(OVERLAPS.second));
    match(this.#tracks, confident, (track, detection) => track.nearness(detection, aspect));
    this.#tracks = this.#tracks.filter(({ lasts }) => lasts);
    for (const detection of confident.filter((each) => !ids.has(each)).slice(0, MAX_TRACKS - this.#tracks.length)) {
      const track = new Track(detection);
      this.#tracks.push(track);
      if (interval >= SPARSE_SECONDS) ids.set(detection, (track.id = ++this.#lastId));
    }
    return ids;
  }
}
