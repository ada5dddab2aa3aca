// Measures a run of frames in constant memory, and reports it under VideoStream's keys.
import { createHistogram } from 'node:perf_hooks';
import { plural } from '../base/text.js';
import { packedSize, type StreamDescription, sum, summarize } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { now } from '../media/time.js';
import type { Graph } from '../pipeline/graph.js';
import type { NodeType } from '../pipeline/node.js';
import type { Context } from './context.js';
import type { MetricsFlags } from './flags.js';
import { table, toJson } from './render.js';

const round = (value: number): number => Math.round(value * 100) / 100;

export class Meter {
  frames = 0;
  description: StreamDescription | undefined;
  /** In nanoseconds. */
  readonly #latency = createHistogram();
  readonly #dropped: () => number;
  readonly #byCaptureTime: boolean;
  #bytes = 0;
  #first = 0;
  #last = 0;
  #mark = { frames: 0, time: performance.now() };

  /** `byCaptureTime` is for a stream that may come faster than it was captured. */
  constructor(dropped: () => number, { byCaptureTime = false } = {}) {
    this.#byCaptureTime = byCaptureTime;
    this.#dropped = dropped;
  }

  record(frame: Frame, latency: bigint): void {
    const description = (this.description = frame.description);
    this.#last = this.#byCaptureTime ? Number(frame.timestamp) / 1e6 : performance.now();
    if (this.frames++ === 0) this.#first = this.#last;
    this.#bytes += description.compressed ? (frame.planes[0]?.size ?? 0) : packedSize(description.planes);
    this.#latency.record(Math.max(1, Number(latency)));
  }

  /** A progress line, with the rate since the last one. */
  progress(): string {
    const mark = { frames: this.frames, time: performance.now() };
    const fps = ((mark.frames - this.#mark.frames) * 1000) / (mark.time - this.#mark.time);
    this.#mark = mark;
    if (!this.description) return 'Waiting for frames';
    const { width, height, format } = this.description;
    return `${width}x${height} ${format}  ${plural(this.frames, 'frame')}  ${fps.toFixed(0)} fps  ${this.#dropped()} dropped`;
  }

  /** Prints reports as the flags ask, and returns the function that prints the last one. */
  report(
    context: Context,
    flags: MetricsFlags,
    stream: NodeJS.WriteStream = process.stdout,
    more?: () => { json: object; text: string },
  ): () => void {
    const { metricsInterval: interval = Infinity } = flags;
    const detailed = flags.metrics ?? interval !== Infinity;
    const print = (): void => {
      if (context.json) context.terminal.print(toJson({ ...this.#metrics(), ...more?.().json }), stream);
      else if (detailed || !context.quiet) context.terminal.print(this.#text(detailed, more?.().text), stream);
    };
    const timer = interval === Infinity ? undefined : setInterval(print, interval).unref();
    return () => {
      clearInterval(timer);
      print();
    };
  }

  get #fps(): number {
    return this.#last > this.#first ? ((this.frames - 1) * 1000) / (this.#last - this.#first) : 0;
  }

  get #megabits(): number {
    return this.frames > 0 ? (this.#fps * this.#bytes * 8) / this.frames / 1e6 : 0;
  }

  #microseconds(): Record<'min' | 'max' | 'avg' | 'p50' | 'p95' | 'p99', number> {
    const all = this.#latency;
    const us = (nanoseconds: number): number => (this.frames > 0 ? Math.round(nanoseconds / 1000) : 0);
    const [p50, p95, p99] = [us(all.percentile(50)), us(all.percentile(95)), us(all.percentile(99))];
    return { min: us(all.min), max: us(all.max), avg: us(all.mean), p50, p95, p99 };
  }

  #metrics(): object {
    const { width, height, format, memory } = this.description ?? {};
    return {
      frames_processed: this.frames,
      bytes_processed: this.#bytes,
      duration_ms: Math.round(this.#last - this.#first),
      throughput_fps: round(this.#fps),
      bandwidth_mbps: round(this.#megabits),
      ...Object.fromEntries(Object.entries(this.#microseconds()).map(([key, us]) => [`latency_${key}_us`, us])),
      dropped_frames: this.#dropped(),
      ...{ width, height, format, memory },
    };
  }

  #text(detailed: boolean, more: string | undefined): string {
    const { description } = this;
    const what = description
      ? ` of ${summarize({ ...description, rate: undefined })}${more ? '' : ` in ${description.memory}`}`
      : '';
    const summary = `${plural(this.frames, 'frame')}${what}, ${this.#fps.toFixed(1)} fps, ${this.#dropped()} dropped${more ? `, ${more}` : ''}`;
    if (!detailed) return summary;
    const latencies = Object.entries(this.#microseconds()).map(([key, us]) => `${key} ${us}`);
    const rows = [
      ['Duration', `${((this.#last - this.#first) / 1000).toFixed(2)} s`],
      ['Bandwidth', `${this.#megabits.toFixed(1)} Mbit/s`],
      ['Latency (µs)', latencies.join(', ')],
    ];
    return `${summary}\n${table(rows, '  ')}`;
  }
}

/** Measures the time from capture until the nodes before it have had the frame. */
export function meterNode(meter: Meter): NodeType {
  const ignore = (): void => undefined;
  const frame = (given: Frame): void => meter.record(given, now() - given.timestamp);
  return {
    type: 'meter',
    open: ({ output }) => Promise.resolve({ sink: { format: ignore, lost: ignore, frame, end: () => output.end() } }),
  };
}

/** The sum of one counter over a graph's nodes. */
export function total(graph: Graph, key: string): number {
  return sum(graph.status().map((node) => Number(node[key] ?? 0)));
}
