// Gives detections ids that last, by the ByteTrack method (Zhang and others, 2022): tracks are matched to the confident
// detections first, and those that are left to the doubtful ones, which is what a half-hidden object gives.
import { assign } from './assignment.js';
import type { Box, Detection } from '../decode/results.js';

/** Detections down to this score are used to keep a track going. */
export const LEAST_TRACKED_SCORE = 0.1;
/** A track that has not been seen is kept for this many seconds, and at least for this many pictures. */
const KEPT_SECONDS = 2;
const KEPT_PICTURES = 3;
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

class Track {
  /** Given with its second detection, so that a single false one is no object. */
  id: number | undefined;
  missed = { seconds: 0, pictures: 0 };
  readonly label: number;
  readonly #axes: Axis[];
  #size: readonly number[];

  constructor(first: Detection) {
    const values = centred(first);
    this.label = first.label;
    this.#size = values.slice(2);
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
}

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

  forget(): void {
    this.#tracks = [];
  }

  /** Gives the id of each detection that is part of a track. */
  update(detections: readonly Detection[], timestamp: bigint): Map<Detection, number> {
    const seconds = Math.max(0, Number(timestamp - (this.#time ?? timestamp)) / 1e9);
    this.#time = timestamp;
    for (const track of this.#tracks) track.predict(seconds);
    const ids = new Map<Detection, number>();
    const match = (tracks: readonly Track[], given: readonly Detection[], least: number): void => {
      const open = tracks.filter(({ missed }) => missed.pictures > 0);
      const free = given.filter((each) => !ids.has(each)).slice(0, MAX_TRACKS);
      const gains = open.map((track) => free.map((each) => Math.max(0, track.overlap(each) - least)));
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
    match(known, confident, OVERLAPS.confident);
    match(
      known.filter(({ missed }) => missed.pictures === 1),
      detections.filter(({ score }) => score < this.#score),
      OVERLAPS.doubtful,
    );
    match(
      this.#tracks.filter(({ id }) => id === undefined),
      confident,
      OVERLAPS.second,
    );
    const lasting = this.#tracks.filter(
      ({ id, missed }) => id !== undefined && (missed.seconds <= KEPT_SECONDS || missed.pictures <= KEPT_PICTURES),
    );
    const born = confident.filter((each) => !ids.has(each)).map((each) => new Track(each));
    this.#tracks = [...lasting, ...born].slice(0, MAX_TRACKS);
    return ids;
  }
}
