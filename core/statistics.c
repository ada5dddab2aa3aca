// Rates and histograms. They are kept as frames pass, so that reading them changes nothing and needs no timer.
#include "private.h"

enum { SUB_BUCKET_BITS = 5, SUB_BUCKETS = 1 << SUB_BUCKET_BITS };

uint64_t fwc_bucket_start(uint32_t bucket) {
  if (bucket < SUB_BUCKETS) return bucket;
  return (uint64_t)(SUB_BUCKETS + bucket % SUB_BUCKETS) << (bucket / SUB_BUCKETS - 1);
}

void fwc_histogram_add(fwc_histogram* histogram, uint64_t value) {
  uint64_t microseconds = value / 1000, bucket = microseconds;
  if (microseconds >= SUB_BUCKETS) {
    uint64_t shift = (uint64_t)(63 - __builtin_clzll(microseconds) - SUB_BUCKET_BITS);
    bucket = shift * SUB_BUCKETS + (microseconds >> shift);
  }
  histogram->counts[bucket < FWC_BUCKETS ? bucket : FWC_BUCKETS - 1]++;
  histogram->sum += value;
  if (value < histogram->min) histogram->min = value;
  if (value > histogram->max) histogram->max = value;
}

/// The last whole window, or at first the one that is under way.
static const struct fwc_window* latest(const fwc_gauge* gauge) {
  return gauge->previous.frames > 0 ? &gauge->previous : &gauge->current;
}

/// For three intervals, and at least two seconds. Until an interval is known, any gap counts as one.
static bool is_silent(const fwc_gauge* gauge, uint64_t now) {
  const struct fwc_window* window = latest(gauge);
  if (window->frames == 0) return gauge->frames == 0;
  uint64_t gap = now - gauge->last;
  return gap > 2 * FWC_SECOND && gap > 3 * ((window->end - window->start) / window->frames);
}

void fwc_gauge_count(fwc_gauge* gauge, const fwc_frame_info* info) {
  uint64_t now = info->published;
  if (is_silent(gauge, now)) {
    gauge->previous = gauge->current = (struct fwc_window){.start = now};
  } else {
    gauge->current.frames++;
    gauge->current.end = now;
    if (now > info->timestamp) gauge->current.latency += now - info->timestamp;
  }
  gauge->frames++;
  gauge->last = now;
  if (now - gauge->current.start < FWC_SECOND) return;
  gauge->previous = gauge->current;
  gauge->current = (struct fwc_window){.start = now};
}

fwc_rate fwc_gauge_read(const fwc_gauge* gauge) {
  const struct fwc_window* window = latest(gauge);
  fwc_rate rate = {.frames = gauge->frames};
  if (window->end <= window->start || is_silent(gauge, fwc_now())) return rate;
  rate.fps = (double)window->frames * (double)FWC_SECOND / (double)(window->end - window->start);
  rate.latency_us = (double)window->latency / (double)window->frames / 1000;
  return rate;
}
