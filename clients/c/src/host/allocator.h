// The kinds of memory that a host's pool can be of. They have the names and the order of src/memory/allocators.ts.
#ifndef FRAMEWIRE_ALLOCATOR_H
#define FRAMEWIRE_ALLOCATOR_H

#include "../error.h"
#include "core.h"

enum { FW_MAX_MEMORY_NAME = 5 + 255 };

typedef struct fw_allocator {
  /// "memfd", "udmabuf" or "heap:NAME".
  char name[FW_MAX_MEMORY_NAME + 1];
  framewire_memory kind;
} fw_allocator;

/// Finds the first kind that `option` stands for and that gives a buffer of `size` bytes.
framewire_status fw_allocator_choose(fw_allocator* allocator, const char* option, size_t size, char* error);

/// Allocates one descriptor, and maps it for writing. False, with errno set, if it cannot.
bool fw_allocate(const fw_allocator* allocator, size_t size, fwc_memory* memory);

/// Unmaps and closes every descriptor.
void fw_memory_free(const fwc_memory* memory);

/// Starts or ends the CPU's access to a dma-buf that it may write to.
void fw_memory_sync(const fwc_memory* memory, bool start);

/// Maps a pool's buffer at a new address. The old one, which the caller must unmap, keeps showing the same bytes, and
/// what is written there stays in this process. False, with errno set, if the old address still leads to the buffer.
bool fw_memory_move(fwc_memory* memory, framewire_memory kind);

#endif
