// What any thread may do with a frame.
#include <errno.h>
#include <linux/dma-buf.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#include "link.h"

static bool map(fw_buffer* buffer, uint32_t index) {
  if (atomic_load_explicit(&buffer->regions[index].address, memory_order_acquire)) return true;
  size_t size = buffer->regions[index].size;
  uint8_t* none = NULL;
  uint8_t* address = mmap(NULL, size, PROT_READ, MAP_SHARED | MAP_POPULATE, buffer->regions[index].fd, 0);
  if (address == MAP_FAILED) return false;
  // Another thread may have got there first.
  if (!atomic_compare_exchange_strong(&buffer->regions[index].address, &none, address)) munmap(address, size);
  return true;
}

/// Syncs the first `count` descriptors, and returns how many of them it could.
static uint32_t sync_regions(const fw_buffer* buffer, uint32_t count, uint64_t edge) {
  struct dma_buf_sync sync = {edge | DMA_BUF_SYNC_READ};
  for (uint32_t i = 0; buffer->dmabuf && i < count; i++) {
    while (ioctl(buffer->regions[i].fd, DMA_BUF_IOCTL_SYNC, &sync) < 0) {
      if (errno != EINTR && errno != EAGAIN) return i;
    }
  }
  return count;
}

framewire_status framewire_read_begin(const framewire_frame* frame, const uint8_t* planes[FRAMEWIRE_MAX_PLANES]) {
  fw_buffer* buffer = ((const fw_lease*)frame)->buffer;
  const framewire_format* format = frame->format;
  for (int i = 0; i < FRAMEWIRE_MAX_PLANES; i++) planes[i] = NULL;
  if (format->secure) {
    errno = EPERM;
    return FRAMEWIRE_FRAME_UNREADABLE;
  }
  if (framewire_revoked(frame)) return FRAMEWIRE_FRAME_REVOKED;
  for (uint32_t i = 0; i < buffer->count; i++) {
    if (!map(buffer, i)) return FRAMEWIRE_FRAME_UNREADABLE;
  }
  uint32_t started = sync_regions(buffer, buffer->count, DMA_BUF_SYNC_START);
  if (started < buffer->count) {
    int cause = errno;
    sync_regions(buffer, started, DMA_BUF_SYNC_END);
    errno = cause;
    return FRAMEWIRE_FRAME_UNREADABLE;
  }
  for (uint32_t i = 0; i < format->plane_count; i++) {
    planes[i] = buffer->regions[format->planes[i].descriptor].address + frame->planes[i].offset;
  }
  return FRAMEWIRE_OK;
}

framewire_status framewire_read_end(const framewire_frame* frame) {
  const fw_buffer* buffer = ((const fw_lease*)frame)->buffer;
  bool synced = sync_regions(buffer, buffer->count, DMA_BUF_SYNC_END) == buffer->count;
  if (framewire_revoked(frame)) return FRAMEWIRE_FRAME_REVOKED;
  return synced ? FRAMEWIRE_OK : FRAMEWIRE_FRAME_UNREADABLE;
}

bool framewire_revoked(const framewire_frame* frame) {
  fw_lease* lease = (fw_lease*)frame;
  fw_link* link = lease->link;
  // The pixels must have been read before the generation is.
  atomic_thread_fence(memory_order_acquire);
  if (link->page[FW_PAGE_GENERATIONS + lease->slot] == lease->generation) return false;
  lease->found_revoked = true;
  if (lease->group == link->group) link->broken_group = lease->group;
  return true;
}

void framewire_release(const framewire_frame* frame) {
  if (frame) fw_lease_release((fw_lease*)frame, false);
}
