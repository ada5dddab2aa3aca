// The call that allocates from a dma-heap. Its header came with Linux 5.6, and the build must work with 5.4's.
#pragma once

#include <stdint.h>
#include <sys/ioctl.h>

typedef struct fwc_heap_request {
  uint64_t length;
  /// The kernel sets it.
  uint32_t fd;
  uint32_t open_flags;
  uint64_t heap_flags;
} fwc_heap_request;

#define FWC_HEAP_ALLOCATE _IOWR('H', 0, fwc_heap_request)
