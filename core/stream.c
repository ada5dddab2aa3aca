// A stream of frames: its format, its limit, its statistics, and the sockets and taps that it feeds.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "private.h"

/// A frame whose time is the duration itself, less a rounding, is past the limit.
#define DURATION_SLACK (FWC_SECOND / 1000)

void fwc_format_assign(fwc_format** place, fwc_format* format) {
  if (format) format->references++;
  if (*place && --(*place)->references == 0) free(*place);
  *place = format;
}

static void reach_limit(fwc_stream* stream) {
  stream->limit.reached = true;
  fwc_post(&stream->object, FWC_STREAM_LIMIT);
}

static bool is_within_limit(fwc_stream* stream, uint64_t timestamp) {
  if (stream->limit.reached) return false;
  if (stream->limit.count++ == 0) {
    stream->limit.first = timestamp;
  } else if (stream->limit.duration > 0 && timestamp + DURATION_SLACK > stream->limit.first + stream->limit.duration) {
    reach_limit(stream);
  }
  return !stream->limit.reached;
}

static void count(fwc_stream* stream, const fwc_frame_info* info) {
  fwc_stream_stats* stats = &stream->stats;
  if (stream->gauge.frames == 0) {
    stats->first_timestamp = info->timestamp;
    stats->first_published = info->published;
  } else if (info->timestamp > stats->last_timestamp) {
    fwc_histogram_add(&stream->interval, info->timestamp - stats->last_timestamp);
  }
  stats->last_timestamp = info->timestamp;
  stats->last_published = info->published;
  if (stream->format) stats->bytes += stream->format->compressed ? info->planes[0].size : stream->format->frame_bytes;
  fwc_histogram_add(&stream->latency, info->published > info->timestamp ? info->published - info->timestamp : 0);
  fwc_gauge_count(&stream->gauge, info);
}

// Every frame that leaves a host goes this way.
int64_t fwc_stream_offer(fwc_stream* stream, fwc_buffer* buffer, fwc_frame_info info, bool to_taps) {
  if (!is_within_limit(stream, info.timestamp)) return -1;
  if (!stream->format) buffer = NULL;
  if (buffer) {
    buffer->filling = false;
    buffer->lossless |= stream->format->unpaced;
  }
  info.sequence = stream->gauge.frames;
  info.published = fwc_now();
  FWC_EACH(fwc_socket, socket, &stream->sockets, by_stream) fwc_socket_begin_frame(socket, buffer, info);
  FWC_EACH(fwc_socket, socket, &stream->sockets, by_stream) fwc_socket_finish_frame(socket, buffer, info);
  stream->stats.lost += info.lost;
  info.lost = (uint32_t)stream->stats.lost;
  if (to_taps) {
    FWC_EACH(fwc_consumer, tap, &stream->taps, link) fwc_consumer_offer(tap, buffer, stream->format, 0, &info);
  }
  count(stream, &info);
  if (stream->limit.count == stream->limit.frames) reach_limit(stream);
  return (int64_t)info.sequence;
}

int64_t fwc_stream_publish(fwc_stream* stream, fwc_buffer* buffer, const fwc_frame_info* info) {
  fwc_lock(&stream->object);
  int64_t sequence = fwc_stream_offer(stream, buffer, *info, false);
  fwc_unlock(&stream->object);
  return sequence;
}

bool fwc_stream_set_format(fwc_stream* stream, const uint8_t* message, size_t length, const char* summary) {
  fwc_format* format =
      length >= FW_LEAST_FORMAT_BYTES && length <= FW_MAX_FORMAT_BYTES ? calloc(1, sizeof *format) : NULL;
  if (!format) return false;
  format->compressed = message[4] & 1;
  format->inter_frame = message[4] & 2;
  format->unpaced = message[4] & 8;
  for (int i = 0; i < FW_MAX_PLANES; i++) {
    format->frame_bytes += (uint64_t)fw_get32(message + 56 + 16 * i) * fw_get32(message + 60 + 16 * i);
  }
  format->length = length;
  memcpy(format->message, message, length);
  snprintf(format->summary, sizeof format->summary, "%s", summary);
  fwc_lock(&stream->object);
  fwc_format_assign(&stream->format, format);
  FWC_EACH(fwc_socket, socket, &stream->sockets, by_stream) fwc_socket_set_format(socket, format);
  fwc_unlock(&stream->object);
  return true;
}

void fwc_stream_limit(fwc_stream* stream, uint64_t frames, uint64_t duration) {
  fwc_lock(&stream->object);
  stream->limit.frames = frames;
  stream->limit.duration = duration;
  stream->limit.count = 0;
  stream->limit.reached = false;
  fwc_unlock(&stream->object);
}

void fwc_stream_read(fwc_stream* stream, fwc_stream_stats* stats, fwc_histogram histograms[2]) {
  fwc_lock(&stream->object);
  *stats = stream->stats;
  stats->rate = fwc_gauge_read(&stream->gauge);
  if (histograms) {
    histograms[0] = stream->latency;
    histograms[1] = stream->interval;
  }
  fwc_unlock(&stream->object);
}

fwc_stream* fwc_stream_new(fwc_core* core, uintptr_t tag) {
  fwc_stream* stream = fwc_object_new(core, sizeof *stream, tag);
  if (!stream) return NULL;
  fwc_list_init(&stream->sockets);
  fwc_list_init(&stream->taps);
  stream->latency.min = stream->interval.min = UINT64_MAX;
  return stream;
}

void fwc_stream_free(fwc_stream* stream) {
  fwc_lock(&stream->object);
  while (!fwc_list_empty(&stream->sockets)) fwc_list_remove(stream->sockets.next);
  while (!fwc_list_empty(&stream->taps)) fwc_list_remove(stream->taps.next);
  fwc_format_assign(&stream->format, NULL);
  fwc_unlock(&stream->object);
  fwc_object_free(&stream->object);
}
