import type { StreamDescription } from '../../media/description.js';
import type { Stream } from '../../memory/stream.js';
import type { Distribution } from '../../native/core.js';

/** A whole run of frames. */
export interface Measurement {
  description: StreamDescription | undefined;
  frames: number;
  /** Bytes of picture data, without padding. */
  bytes: number;
  /** From the first frame to the last, by their times of capture and of arrival. */
  capturedMs: number;
  publishedMs: number;
  /** Microseconds. The percentiles are right to 3%. */
  latencyUs: Record<'min' | 'max' | 'avg' | 'p50' | 'p95' | 'p99', number>;
}

function percentile({ buckets, min }: Distribution, rank: number): number {
  let seen = 0;
  return Math.max(min, buckets.find(({ count }) => (seen += count) >= rank)?.from ?? 0);
}

export function measure(stream: Stream): Measurement {
  const { rate, bytes, capturedMs, publishedMs } = stream.totals();
  const { latency } = stream.histograms();
  // Frames may have come between the two calls.
  const count = latency.buckets.reduce((total, bucket) => total + bucket.count, 0);
  const at = (share: number): number => Math.round(percentile(latency, share * count));
  const min = Math.round(latency.min);
  const max = Math.round(latency.max);
  const avg = Math.round(latency.sum / (count || 1));
  const latencyUs = { min, max, avg, p50: at(0.5), p95: at(0.95), p99: at(0.99) };
  return { description: stream.description, frames: rate.frames, bytes, capturedMs, publishedMs, latencyUs };
}
