// Reports a run of frames, under VideoStream's keys.
import { plural } from '../base/text.js';
import { summarize } from '../media/description.js';
import type { Measurement } from '../nodes/meter/figures.js';
import type { Context } from './context.js';
import type { MetricsFlags } from './flags.js';
import { table, toJson } from './render.js';

const round = (value: number): number => Math.round(value * 100) / 100;

interface Figures extends Measurement {
  dropped: number;
  milliseconds: number;
  fps: number;
  megabits: number;
}

function asJson({ description, latencyUs, ...figures }: Figures): object {
  const { width, height, format, memory } = description ?? {};
  return {
    frames_processed: figures.frames,
    bytes_processed: figures.bytes,
    duration_ms: Math.round(figures.milliseconds),
    throughput_fps: round(figures.fps),
    bandwidth_mbps: round(figures.megabits),
    ...Object.fromEntries(Object.entries(latencyUs).map(([key, us]) => [`latency_${key}_us`, us])),
    dropped_frames: figures.dropped,
    width,
    height,
    format,
    memory,
  };
}

function asText(figures: Figures, detailed: boolean, more: string | undefined): string {
  const { description, frames, fps, dropped } = figures;
  const what = description
    ? ` of ${summarize({ ...description, rate: undefined })}${more ? '' : ` in ${description.memory}`}`
    : '';
  const summary = `${plural(frames, 'frame')}${what}, ${fps.toFixed(1)} fps, ${dropped} dropped${more ? `, ${more}` : ''}`;
  if (!detailed) return summary;
  const latencies = Object.entries(figures.latencyUs).map(([key, us]) => `${key} ${us}`);
  const rows = [
    ['Duration', `${(figures.milliseconds / 1000).toFixed(2)} s`],
    ['Bandwidth', `${figures.megabits.toFixed(1)} Mbit/s`],
    ['Latency (µs)', latencies.join(', ')],
  ];
  return `${summary}\n${table(rows, '  ')}`;
}

export class Report {
  readonly #measure: () => Measurement;
  readonly #dropped: () => number;
  readonly #byCaptureTime: boolean;
  #mark = { frames: 0, time: performance.now() };

  /** `byCaptureTime` is for a stream that may come faster than it was captured. */
  constructor(measure: () => Measurement, dropped: () => number, { byCaptureTime = false } = {}) {
    this.#measure = measure;
    this.#dropped = dropped;
    this.#byCaptureTime = byCaptureTime;
  }

  /** A progress line, with the rate since the last one. */
  progress(): string {
    const { frames, description, dropped } = this.#figures();
    const mark = { frames, time: performance.now() };
    const fps = ((frames - this.#mark.frames) * 1000) / (mark.time - this.#mark.time);
    this.#mark = mark;
    if (!description) return 'Waiting for frames';
    const { width, height, format } = description;
    return `${width}x${height} ${format}  ${plural(frames, 'frame')}  ${fps.toFixed(0)} fps  ${dropped} dropped`;
  }

  /** Prints reports as the flags ask, and returns the function that prints the last one. */
  start(
    { json, quiet, terminal }: Context,
    flags: MetricsFlags,
    stream: NodeJS.WriteStream = process.stdout,
    more?: () => { json: object; text: string },
  ): () => void {
    const { metricsInterval: interval = Infinity } = flags;
    const detailed = flags.metrics ?? interval !== Infinity;
    if (!json && !detailed && quiet) return () => undefined;
    const text = (): string =>
      json
        ? toJson({ ...asJson(this.#figures()), ...more?.().json })
        : asText(this.#figures(), detailed, more?.().text);
    const timer =
      interval === Infinity ? undefined : setInterval(() => terminal.printOrDrop(text(), stream), interval).unref();
    return () => {
      clearInterval(timer);
      terminal.printOrDrop(text(), stream);
    };
  }

  #figures(): Figures {
    const measured = this.#measure();
    const { frames, bytes } = measured;
    const milliseconds = this.#byCaptureTime ? measured.capturedMs : measured.publishedMs;
    const fps = milliseconds > 0 ? ((frames - 1) * 1000) / milliseconds : 0;
    const [megabits, description] =
      frames > 0 ? [(fps * bytes * 8) / frames / 1e6, measured.description] : [0, undefined];
    return { ...measured, description, milliseconds, fps, megabits, dropped: this.#dropped() };
  }
}
