// The source that is a V4L2 capture queue: wait, dequeue, publish, and give the driver another buffer.
#include <errno.h>
#include <linux/dma-buf.h>
#include <linux/videodev2.h>
#include <poll.h>
#include <string.h>
#include <sys/ioctl.h>

#include "parser.h"
#include "source.h"

/// A driver's time that is older than this cannot be right.
#define MAX_AGE (60 * FWC_SECOND)

/// The most buffers that a driver is given at once.
enum { MAX_QUEUED = 64 };

typedef struct capture {
  fwc_source source;
  fwc_v4l2_options options;
  /// The buffers that the driver has, each with its index.
  struct {
    fwc_buffer* buffer;
    uint32_t index;
  } queued[MAX_QUEUED];
  uint32_t queued_count;
  /// For imported memory: the buffer that each index had last. It is only compared, as it may have been freed.
  const fwc_buffer* last_at[MAX_QUEUED];
  /// A bit for each index that may still have a buffer which the pool has freed, and the pool's count of those.
  uint64_t stale;
  uint32_t freed;
  /// For a source that copies: the driver's own buffers.
  fwc_memory mapped[MAX_QUEUED];
  fwc_parser* parser;
  /// When the camera counts as stalled, unless a good frame comes first.
  uint64_t deadline;
  bool has_sequence, needs_keyframe;
  uint32_t last_sequence;
} capture;

/// A v4l2_buffer with its planes. The single-planar API's one plane is presented as planes[0].
typedef struct driver_buffer {
  struct v4l2_buffer buffer;
  struct v4l2_plane planes[VIDEO_MAX_PLANES];
} driver_buffer;

static int call(const capture* self, unsigned long request, void* argument) {
  int result;
  do {
    result = ioctl(self->options.fd, request, argument);
  } while (result < 0 && errno == EINTR);
  return result;
}

static void describe(const capture* self, driver_buffer* it, uint32_t index, uint32_t plane_count) {
  *it = (driver_buffer){.buffer = {.type = self->options.type, .memory = self->options.memory, .index = index}};
  if (!V4L2_TYPE_IS_MULTIPLANAR(self->options.type)) return;
  it->buffer.m.planes = it->planes;
  it->buffer.length = plane_count;
}

/// `memory` is what the driver imports, and NULL for a buffer of its own.
static bool enqueue(capture* self, uint32_t index, const fwc_memory* memory) {
  driver_buffer it;
  bool by_address = self->options.memory == V4L2_MEMORY_USERPTR;
  describe(self, &it, index, memory ? memory->count : VIDEO_MAX_PLANES);
  for (uint32_t i = 0; memory && i < memory->count; i++) {
    it.planes[i].length = (uint32_t)memory->regions[i].size;
    if (by_address) it.planes[i].m.userptr = (uintptr_t)memory->regions[i].address;
    if (!by_address) it.planes[i].m.fd = memory->regions[i].fd;
  }
  if (memory && !V4L2_TYPE_IS_MULTIPLANAR(self->options.type)) {
    it.buffer.length = it.planes[0].length;
    if (by_address) it.buffer.m.userptr = it.planes[0].m.userptr;
    if (!by_address) it.buffer.m.fd = it.planes[0].m.fd;
  }
  return call(self, VIDIOC_QBUF, &it.buffer) == 0 ||
         fwc_source_end_with(&self->source, FWC_SOURCE_FAILED, "VIDIOC_QBUF");
}

/// A buffer gets its last index again where it can, since the kernel has to attach and map one that is new to an index.
/// But an index keeps its last buffer's memory alive. So after the pool has freed a buffer, each index is used once.
static uint32_t choose_index(capture* self, const fwc_buffer* buffer) {
  uint32_t count = self->options.indices, chosen = count, freed = self->source.pool->freed;
  uint64_t taken = 0;
  if (freed != self->freed) self->stale = UINT64_MAX;
  self->freed = freed;
  for (uint32_t i = 0; i < self->queued_count; i++) taken |= UINT64_C(1) << self->queued[i].index;
  for (uint32_t i = 0; i < count; i++) {
    uint32_t index = (self->last_sequence + i) % count;
    if (taken >> index & 1) continue;
    bool stale = self->stale >> index & 1;
    if (stale || chosen == count || self->last_at[index] == buffer) chosen = index;
    if (stale) break;
  }
  self->stale &= ~(UINT64_C(1) << chosen);
  self->last_at[chosen] = buffer;
  return chosen;
}

static bool refill(capture* self) {
  fwc_source* source = &self->source;
  if (self->options.mapped) {
    if (!source->spare) source->spare = fwc_pool_take(source->pool, true);
    return true;
  }
  while (self->queued_count < self->options.target) {
    fwc_buffer* buffer = fwc_pool_take(source->pool, self->queued_count < self->options.floor);
    if (!buffer) break;
    bool imported = self->options.indices > 0;
    uint32_t index = imported ? choose_index(self, buffer) : buffer->memory.index;
    self->queued[self->queued_count].buffer = buffer;
    self->queued[self->queued_count++].index = index;
    if (!enqueue(self, index, imported ? &buffer->memory : NULL)) return false;
  }
  return true;
}

static fwc_buffer* unqueue(capture* self, uint32_t index) {
  for (uint32_t i = 0; i < self->queued_count; i++) {
    if (self->queued[i].index != index) continue;
    fwc_buffer* buffer = self->queued[i].buffer;
    self->queued[i] = self->queued[--self->queued_count];
    return buffer;
  }
  return NULL;
}

/// The driver's time, unless that is on another clock or cannot be right. Then it is the present.
static uint64_t capture_time(const struct v4l2_buffer* buffer) {
  uint64_t claimed = (uint64_t)buffer->timestamp.tv_sec * FWC_SECOND + (uint64_t)buffer->timestamp.tv_usec * 1000;
  uint64_t now = fwc_now();
  bool monotonic = (buffer->flags & V4L2_BUF_FLAG_TIMESTAMP_MASK) == V4L2_BUF_FLAG_TIMESTAMP_MONOTONIC;
  return monotonic && claimed <= now && now - claimed < MAX_AGE ? claimed : now;
}

/// Finds the planes in this filling. False if the driver filled less than a whole frame.
static bool locate_planes(const capture* self, const driver_buffer* it, const fwc_memory* memory,
                          fwc_frame_info* info) {
  for (uint32_t i = 0; i < self->options.plane_count; i++) {
    uint32_t descriptor = self->options.planes[i].descriptor;
    uint64_t offset = (uint64_t)it->planes[descriptor].data_offset + self->options.planes[i].offset;
    uint64_t end = it->planes[descriptor].bytesused;
    if (end > memory->regions[descriptor].size) end = memory->regions[descriptor].size;
    if (end <= offset || end - offset < self->options.planes[i].least) return false;
    info->planes[i].offset = (uint32_t)offset;
    info->planes[i].size =
        (uint32_t)(end - offset < self->options.planes[i].size ? end - offset : self->options.planes[i].size);
  }
  return true;
}

/// Copies a frame out of the driver's buffer. A compressed one is parsed on the way.
static fwc_parsed copy(capture* self, const fwc_memory* from, const fwc_memory* to, fwc_frame_info* info) {
  if (self->parser) {
    size_t size = to->regions[0].size;
    const uint8_t* bytes = from->regions[0].address + info->planes[0].offset;
    fwc_parsed parsed = fwc_parser_parse(self->parser, bytes, info->planes[0].size, to->regions[0].address, &size);
    info->planes[0].offset = 0;
    info->planes[0].size = (uint32_t)size;
    info->keyframe = parsed == FWC_KEYFRAME;
    return parsed;
  }
  for (uint32_t i = 0; i < self->options.plane_count; i++) {
    uint32_t descriptor = self->options.planes[i].descriptor, offset = self->options.planes[i].offset;
    const uint8_t* bytes = from->regions[descriptor].address + info->planes[i].offset;
    memcpy(to->regions[descriptor].address + offset, bytes, info->planes[i].size);
    info->planes[i].offset = offset;
  }
  return info->keyframe ? FWC_KEYFRAME : FWC_DELTA_FRAME;
}

/// The frames that the driver skipped before this one. As a signed difference, it is right across a wrap, and ignores
/// a driver that repeats a number or goes back.
static uint32_t count_gap(capture* self, uint32_t sequence) {
  int32_t step = self->has_sequence ? (int32_t)(sequence - self->last_sequence) : 1;
  self->has_sequence = true;
  self->last_sequence = sequence;
  return step > 1 ? (uint32_t)step - 1 : 0;
}

/// vb2 does no cache work for imported dma-bufs, so a device that reads the frame next would see older bytes. There is
/// no START before this END, since that could discard the very lines that are to be written.
static void write_back(const fwc_memory* memory) {
  for (uint32_t i = 0; i < memory->count; i++) {
    struct dma_buf_sync sync = {.flags = DMA_BUF_SYNC_END | DMA_BUF_SYNC_WRITE};
    while (ioctl(memory->regions[i].fd, DMA_BUF_IOCTL_SYNC, &sync) < 0 && (errno == EINTR || errno == EAGAIN)) continue;
  }
}

static bool publish(capture* self, driver_buffer* it) {
  fwc_source* source = &self->source;
  uint32_t index = it->buffer.index;
  bool copying = self->options.mapped != NULL;
  fwc_buffer* buffer = copying ? source->spare : unqueue(self, index);
  if (!buffer || (copying && index >= self->options.indices)) {
    errno = EINVAL;
    return fwc_source_end_with(source, FWC_SOURCE_FAILED, "VIDIOC_DQBUF");
  }
  source->spare = NULL;
  if (!V4L2_TYPE_IS_MULTIPLANAR(self->options.type)) it->planes[0].bytesused = it->buffer.bytesused;
  fwc_frame_info info = {
      .timestamp = capture_time(&it->buffer),
      .source_sequence = it->buffer.sequence,
      .keyframe = !self->options.inter_frame || (it->buffer.flags & V4L2_BUF_FLAG_KEYFRAME),
  };
  const fwc_memory* filled = copying ? &self->mapped[index] : &buffer->memory;
  bool good = !(it->buffer.flags & V4L2_BUF_FLAG_ERROR) && locate_planes(self, it, filled, &info);
  if (good && self->options.cpu_filled) write_back(filled);
  fwc_parsed parsed = good && copying ? copy(self, filled, &buffer->memory, &info) : FWC_DELTA_FRAME;
  uint32_t gap = count_gap(self, it->buffer.sequence);
  self->needs_keyframe |= self->parser && gap > 0;
  if (parsed == FWC_NO_PICTURE) {
    source->spare = buffer;
    source->lost += gap;
  } else {
    good &= parsed != FWC_DAMAGED;
    if (good) self->deadline = fwc_now() + self->options.stall_timeout;
    // After a missing or damaged picture, a parsed stream resumes at a keyframe.
    self->needs_keyframe = self->parser && (!good || (self->needs_keyframe && !info.keyframe));
    fwc_source_publish(source, buffer, good && !self->needs_keyframe ? &info : NULL, gap, copying && !self->parser);
  }
  return !copying || enqueue(self, index, NULL);
}

static bool step(fwc_source* source) {
  capture* self = (capture*)source;
  if (!refill(self)) return false;
  // A driver with too few buffers is waiting for this program to release its frames, which is no stall.
  bool starved = self->options.mapped ? !source->spare : self->queued_count < self->options.floor;
  if (self->deadline == 0) self->deadline = fwc_now() + self->options.stall_timeout + self->options.start_up;
  bool timed = self->options.stall_timeout > 0 && !starved;
  short events =
      fwc_source_wait(source, self->options.mapped && starved ? -1 : self->options.fd, timed ? self->deadline : 0);
  if (starved) self->deadline = fwc_now() + self->options.stall_timeout;

  if (events & POLLPRI) {
    struct v4l2_event event = {0};
    if (call(self, VIDIOC_DQEVENT, &event) < 0 && errno != ENOENT) {
      return fwc_source_end_with(source, FWC_SOURCE_FAILED, "VIDIOC_DQEVENT");
    }
    if (event.type == V4L2_EVENT_SOURCE_CHANGE) return fwc_source_end_with(source, FWC_SOURCE_CHANGED, NULL);
  }
  if (events & ~POLLPRI) {
    // Once for each poll, and not until EAGAIN: some drivers count even a call that fails as a frame.
    driver_buffer it;
    describe(self, &it, 0, VIDEO_MAX_PLANES);
    if (call(self, VIDIOC_DQBUF, &it.buffer) == 0) {
      if (!publish(self, &it)) return false;
    } else if (errno != EAGAIN || (events & ~(POLLIN | POLLPRI))) {
      return fwc_source_end_with(source, FWC_SOURCE_FAILED, errno == EAGAIN ? NULL : "VIDIOC_DQBUF");
    }
  }
  return !timed || fwc_now() < self->deadline || fwc_source_end_with(source, FWC_SOURCE_STALLED, NULL);
}

bool fwc_source_prime(fwc_source* source) {
  capture* self = (capture*)source;
  for (uint32_t index = 0; self->options.mapped && index < self->options.indices; index++) {
    if (!enqueue(self, index, NULL)) return false;
  }
  return refill(self);
}

static void dispose(fwc_source* source) {
  capture* self = (capture*)source;
  while (self->queued_count > 0) {
    fwc_buffer* buffer = self->queued[--self->queued_count].buffer;
    buffer->pins--;
    fwc_buffer_settle(buffer);
  }
  fwc_parser_free(self->parser);
}

fwc_source* fwc_source_new_v4l2(fwc_pool* pool, const fwc_v4l2_options* options, uintptr_t tag) {
  fwc_parser* parser = options->parse ? fwc_parser_new(options->parse) : NULL;
  capture* self = parser || !options->parse ? fwc_source_new(pool, sizeof *self, tag) : NULL;
  if (!self) {
    fwc_parser_free(parser);
    return NULL;
  }
  self->source.step = step;
  self->source.dispose = dispose;
  self->parser = parser;
  self->options = *options;
  if (self->options.indices > MAX_QUEUED) self->options.indices = MAX_QUEUED;
  uint32_t most = self->options.indices > 0 ? self->options.indices : MAX_QUEUED;
  if (self->options.target > most) self->options.target = most;
  if (options->mapped) memcpy(self->mapped, options->mapped, self->options.indices * sizeof *self->mapped);
  return &self->source;
}
