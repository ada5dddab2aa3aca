// The calls of ION, the allocator that vendor kernels have in place of dma-heaps. They have been the same since
// Linux 4.12. ION was a staging driver, so no distribution installs its header.
#pragma once

#include <sys/ioctl.h>

#include <cstdint>

namespace framewire {

struct IonAllocation {
  uint64_t length;
  uint32_t heap_mask, flags;
  // The kernel sets this field.
  uint32_t fd;
  uint32_t unused;
};

struct IonHeap {
  char name[32];
  uint32_t type, id, reserved[3];
};

struct IonQuery {
  uint32_t count, padding;
  uint64_t heaps;
  uint32_t reserved[2];
};

constexpr unsigned long kIonAllocate = _IOWR('I', 0, IonAllocation);
constexpr unsigned long kIonQuery = _IOWR('I', 8, IonQuery);
constexpr uint32_t kIonCached = 1;
// A heap's id is a bit of `heap_mask`.
constexpr uint32_t kMostIonHeaps = 32;

}  // namespace framewire
