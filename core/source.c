// A source's thread, and the source that is only a timer.
#include "source.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

void* fwc_source_new(fwc_pool* pool, size_t size, uintptr_t tag) {
  fwc_source* source = fwc_object_new(pool->object.core, size, tag);
  if (!source) return NULL;
  source->pool = pool;
  source->wake = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
  if (source->wake < 0) {
    free(source);
    return NULL;
  }
  fwc_lock(&source->object);
  pool->waker = source->wake;
  fwc_unlock(&source->object);
  return source;
}

short fwc_source_wait(fwc_source* source, int fd, uint64_t deadline) {
  struct pollfd watched[] = {{source->wake, POLLIN, 0}, {fd, POLLIN | POLLPRI, 0}};
  uint64_t now = fwc_now(), left = deadline > now ? deadline - now : 0;
  struct timespec timeout = {(time_t)(left / FWC_SECOND), (long)(left % FWC_SECOND)};
  ppoll(watched, fd < 0 ? 1 : 2, deadline ? &timeout : NULL, NULL);
  eventfd_t count;
  if (watched[0].revents) eventfd_read(source->wake, &count);
  return watched[1].revents;
}

void fwc_source_publish(fwc_source* source, fwc_buffer* buffer, fwc_frame_info* info, uint32_t dropped, bool copied) {
  source->lost += dropped + !info;
  if (info) {
    info->wall_clock = fwc_wall_clock(info->timestamp);
    // What comes before a stream's first frame is no part of it.
    info->lost = source->status.frames > 0 ? source->lost : 0;
    source->lost = 0;
  }
  fwc_lock(&source->object);
  source->status.dropped += dropped + !info;
  if (info && !source->stopping && fwc_stream_offer(source->stream, buffer, *info, true) >= 0) {
    source->status.copies += copied;
    if (source->status.frames++ == 0) fwc_post(&source->object, FWC_SOURCE_STARTED);
  }
  buffer->pins--;
  fwc_buffer_settle(buffer);
  fwc_unlock(&source->object);
}

bool fwc_source_end_with(fwc_source* source, fwc_source_end end, const char* call) {
  int error = errno;
  fwc_lock(&source->object);
  source->status.end = end;
  source->status.error = error;
  source->status.call = call;
  fwc_unlock(&source->object);
  return false;
}

static bool is_stopping(fwc_source* source) {
  fwc_lock(&source->object);
  bool stopping = source->stopping;
  fwc_unlock(&source->object);
  return stopping;
}

static void* run(void* argument) {
  fwc_source* source = argument;
  while (!is_stopping(source) && source->step(source)) continue;
  fwc_lock(&source->object);
  fwc_post(&source->object, FWC_SOURCE_STOPPED);
  fwc_unlock(&source->object);
  return NULL;
}

bool fwc_source_start(fwc_source* source, fwc_stream* stream) {
  source->stream = stream;
  if (fwc_thread_start(&source->thread, "fw-source", run, source)) return true;
  source->stream = NULL;
  return false;
}

void fwc_source_stop(fwc_source* source) {
  fwc_lock(&source->object);
  source->stopping = true;
  fwc_unlock(&source->object);
  eventfd_write(source->wake, 1);
}

void fwc_source_read(fwc_source* source, fwc_source_status* status) {
  fwc_lock(&source->object);
  *status = source->status;
  fwc_unlock(&source->object);
}

void fwc_source_free(fwc_source* source) {
  fwc_source_stop(source);
  if (source->stream) pthread_join(source->thread, NULL);
  if (source->spare) fwc_buffer_unpin(source->spare);
  fwc_lock(&source->object);
  if (source->dispose) source->dispose(source);
  source->pool->waker = -1;
  fwc_unlock(&source->object);
  close(source->wake);
  fwc_object_free(&source->object);
}

// ---- The timer ----

typedef struct timer {
  fwc_source source;
  fwc_frame_info info;
  /// Frame times are counted from `origin`, as a sum of rounded intervals would drift.
  uint64_t origin, turn;
  double interval;
} timer;

static bool tick(fwc_source* source) {
  timer* self = (timer*)source;
  if (!source->spare) source->spare = fwc_pool_take(source->pool, true);
  if (self->origin == 0) self->origin = fwc_now();
  uint64_t due = self->origin + (uint64_t)((double)self->turn * self->interval);
  fwc_source_wait(source, -1, source->spare ? due : 0);
  uint64_t now = fwc_now();
  if (!source->spare || now < due) return true;

  // As with a camera, the turns that were missed are dropped. A burst of frames would overrun the consumers.
  uint64_t missed = (uint64_t)((double)(now - due) / self->interval);
  self->turn += missed;
  self->info.timestamp = self->origin + (uint64_t)((double)self->turn * self->interval);
  self->info.source_sequence = (uint32_t)self->turn++;
  fwc_source_publish(source, source->spare, &self->info, (uint32_t)missed, false);
  source->spare = NULL;
  return true;
}

fwc_source* fwc_source_new_timer(fwc_pool* pool, double fps, const fwc_frame_info* layout, uintptr_t tag) {
  timer* self = fwc_source_new(pool, sizeof *self, tag);
  if (!self) return NULL;
  self->source.step = tick;
  self->info = *layout;
  self->interval = (double)FWC_SECOND / fps;
  return &self->source;
}
