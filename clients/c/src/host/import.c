// Buffers that a program got elsewhere. A framewire_buffer is a block that belongs to no pool.
#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "../link.h"
#include "state.h"

/// The index in `memory` of a plane's descriptor, which is duplicated the first time. -1, with errno, if it cannot be.
static int adopt(fwc_memory* memory, int originals[FW_MAX_FDS], int fd) {
  for (uint32_t i = 0; i < memory->count; i++) {
    if (originals[i] == fd) return (int)i;
  }
  int copy = fcntl(fd, F_DUPFD_CLOEXEC, 0);
  if (copy < 0) return -1;
  originals[memory->count] = fd;
  memory->regions[memory->count].fd = copy;
  return (int)memory->count++;
}

/// Puts the given planes in place of the picture's own.
static framewire_status lay_out(framewire_host* host, const framewire_plane* planes, fw_picture* picture,
                                fwc_memory* memory) {
  framewire_format* format = &picture->format;
  int originals[FW_MAX_FDS];
  for (uint32_t i = 0; i < format->plane_count; i++) {
    int at = adopt(memory, originals, planes[i].fd);
    if (at < 0 && errno != EBADF) return fw_host_shortage(host);
    int kind = at < 0 ? 0 : fw_memory_kind(memory->regions[at].fd, &memory->regions[at].size);
    if (kind == 0 || (i > 0 && kind != (int)format->memory)) {
      return fw_fail(host->error, FRAMEWIRE_INVALID_ARGUMENT,
                     "Imported descriptors must be open, and all be dma-bufs, or all be memfds with F_SEAL_SHRINK.");
    }
    format->memory = (framewire_memory)kind;
    framewire_layout* layout = &format->planes[i];
    layout->descriptor = (uint32_t)at;
    layout->stride = format->compressed ? 0 : planes[i].stride;
    uint64_t whole = memory->regions[at].size, offset = planes[i].offset;
    uint64_t span = format->compressed ? 1 : (uint64_t)layout->stride * (layout->rows - 1) + layout->row_bytes;
    if (layout->stride < layout->row_bytes || offset + span > whole || offset + span > INT32_MAX) {
      return fw_fail(host->error, FRAMEWIRE_INVALID_ARGUMENT,
                     "Plane %u has %u rows of %u bytes, which with the stride %u and the offset %u do not fit its "
                     "descriptor of %llu bytes. Check the size, the stride and the offset.",
                     i, layout->rows, layout->row_bytes, layout->stride, planes[i].offset, (unsigned long long)whole);
    }
    uint64_t padded = format->compressed ? INT32_MAX : (uint64_t)layout->stride * layout->rows;
    picture->offsets[i] = planes[i].offset;
    picture->sizes[i] = (uint32_t)(padded < whole - offset ? padded : whole - offset);
  }
  return FRAMEWIRE_OK;
}

framewire_status framewire_host_import(framewire_host* host, const framewire_plane* planes, size_t count,
                                       uint64_t modifier, framewire_buffer** buffer) {
  *buffer = NULL;
  framewire_status status = fw_host_require_open(host);
  if (status != FRAMEWIRE_OK) return status;
  fw_picture picture;
  memcpy(&picture, &host->picture, sizeof picture);
  if (!planes || count != picture.format.plane_count) {
    return fw_fail(host->error, FRAMEWIRE_INVALID_ARGUMENT, "%s has %u planes. Give one entry for each, not %zu.",
                   picture.format.name, picture.format.plane_count, count);
  }
  picture.format.modifier = modifier;
  fwc_memory memory = {0};
  if ((status = lay_out(host, planes, &picture, &memory)) != FRAMEWIRE_OK) {
    fw_memory_free(&memory);
    return status;
  }
  if (!(*buffer = (framewire_buffer*)fw_block_new(host, NULL, &picture, &memory))) return fw_host_shortage(host);
  // A host with no pool has had no format to tell consumers. If this fails, the first frame tells them.
  if (!host->pool && host->acquired == 0) fw_listener_set_format(host->listener, &picture.format, host->source);
  return FRAMEWIRE_OK;
}

framewire_status framewire_buffer_acquire(framewire_buffer* buffer, int timeout_ms, framewire_writable_frame** frame) {
  *frame = NULL;
  if (!buffer) return FRAMEWIRE_INVALID_ARGUMENT;
  fw_block* block = (fw_block*)buffer;
  framewire_host* host = block->host;
  framewire_status status = fw_host_require_open(host);
  if (status != FRAMEWIRE_OK) return status;
  fwc_use use;
  for (uint64_t start = fwc_now(); (use = fwc_buffer_state(block->buffer)) == FWC_IN_USE;) {
    if (fw_is_overdue(start, timeout_ms)) {
      return fw_fail(host->error, FRAMEWIRE_TIMEOUT,
                     "The buffer's last frame is still held. Use another buffer, or wait for longer.");
    }
    if (!fw_pause()) {
      return fw_fail(host->error, FRAMEWIRE_INTERRUPTED, "A signal arrived while waiting for the buffer. Call again.");
    }
  }
  if (use == FWC_ABANDONED) {
    return fw_fail(host->error, FRAMEWIRE_BUFFER_ABANDONED,
                   "A host that shared this buffer on has gone, and its consumers may still read it. Close the "
                   "buffer, never fill it again, and import a new one.");
  }
  fwc_buffer_pin(block->buffer);
  *frame = fw_block_lend(block);
  return FRAMEWIRE_OK;
}

void framewire_buffer_close(framewire_buffer* buffer) {
  if (!buffer) return;
  fw_block* block = (fw_block*)buffer;
  framewire_host* host = block->host;
  pthread_mutex_lock(&host->lock);
  block->closed = true;
  // The end of this pin, or of a lease that outlasts it, has the listener's thread free the block.
  fwc_buffer_pin(block->buffer);
  fwc_buffer_unpin(block->buffer);
  pthread_mutex_unlock(&host->lock);
  fw_host_unref(host);
}
