#include "allocator.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/dma-buf.h>
#include <linux/udmabuf.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "dma-heap.h"

#define HEAP_PREFIX "heap:"
/// MREMAP_DONTUNMAP, which older headers lack.
#define DONT_UNMAP 4

/// Best first. The CMA heap has had several names, and is scarce, so it comes after the system's.
static const char* const KINDS[] = {
    "heap:system", "heap:default_cma_region", "heap:linux,cma", "heap:reserved", "heap:default-pool", "udmabuf",
    "memfd",
};
enum { FIRST_CMA = 1, HEAP_COUNT = 5, KIND_COUNT = sizeof KINDS / sizeof *KINDS };

static void close_keeping_errno(int fd) {
  int cause = errno;
  if (fd >= 0) close(fd);
  errno = cause;
}

static int from_heap(const char* name, size_t size) {
  char path[32 + FW_MAX_MEMORY_NAME];
  snprintf(path, sizeof path, "/dev/dma_heap/%s", name);
  int heap = open(path, O_RDONLY | O_CLOEXEC);
  if (heap < 0) return -1;
  fwc_heap_request request = {.length = size, .open_flags = O_RDWR | O_CLOEXEC};
  bool failed = TEMP_FAILURE_RETRY(ioctl(heap, FWC_HEAP_ALLOCATE, &request)) < 0;
  close_keeping_errno(heap);
  return failed ? -1 : (int)request.fd;
}

static int from_udmabuf(size_t size) {
  int device = open("/dev/udmabuf", O_RDWR | O_CLOEXEC);
  int pages = device < 0 ? -1 : fwc_memfd_new("framewire-udmabuf", size);
  struct udmabuf_create request = {.memfd = (uint32_t)pages, .flags = UDMABUF_FLAGS_CLOEXEC, .size = size};
  int fd = pages < 0 ? -1 : (int)TEMP_FAILURE_RETRY(ioctl(device, UDMABUF_CREATE, &request));
  close_keeping_errno(pages);
  close_keeping_errno(device);
  return fd;
}

static bool is_heap(const char* name) { return strncmp(name, HEAP_PREFIX, strlen(HEAP_PREFIX)) == 0; }

bool fw_allocate(const fw_allocator* allocator, size_t size, fwc_memory* memory) {
  bool memfd = allocator->kind == FRAMEWIRE_MEMORY_MEMFD;
  int fd = memfd                      ? fwc_memfd_new("framewire-frame", size)
           : is_heap(allocator->name) ? from_heap(allocator->name + strlen(HEAP_PREFIX), size)
                                      : from_udmabuf(size);
  void* address = fd < 0 ? MAP_FAILED : mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_POPULATE, fd, 0);
  if (address == MAP_FAILED) {
    close_keeping_errno(fd);
    return false;
  }
  // From here on, only this mapping can write to a memfd.
  if (memfd) fwc_memfd_seal(fd);
  *memory = (fwc_memory){.count = 1, .regions = {{fd, size, address}}};
  return true;
}

void fw_memory_free(const fwc_memory* memory) {
  for (uint32_t i = 0; i < memory->count; i++) {
    if (memory->regions[i].address) munmap(memory->regions[i].address, memory->regions[i].size);
    close(memory->regions[i].fd);
  }
}

void fw_memory_sync(const fwc_memory* memory, bool start) {
  struct dma_buf_sync sync = {DMA_BUF_SYNC_RW | (start ? DMA_BUF_SYNC_START : DMA_BUF_SYNC_END)};
  while (ioctl(memory->regions[0].fd, DMA_BUF_IOCTL_SYNC, &sync) < 0 && (errno == EINTR || errno == EAGAIN)) continue;
}

/// A sealed memfd cannot be mapped for writing again, so the mapping that it has is duplicated.
static void* map_again(void* address, size_t size, int fd, framewire_memory kind) {
  if (kind != FRAMEWIRE_MEMORY_MEMFD) return mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_POPULATE, fd, 0);
  // From Linux 5.13 on the page tables can move too, which saves a fault for each page of the next frame.
  void* moved = mremap(address, size, size, MREMAP_MAYMOVE | DONT_UNMAP, NULL);
  return moved != MAP_FAILED ? moved : mremap(address, 0, size, MREMAP_MAYMOVE);
}

/// A memfd's pages are copied only as they are written to. A dma-buf has no such mapping, and is copied at once.
static void* map_privately(const fwc_memory* memory, framewire_memory kind) {
  size_t size = (size_t)memory->regions[0].size;
  void* own = MAP_FAILED;
  if (kind == FRAMEWIRE_MEMORY_MEMFD)
    own = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE, memory->regions[0].fd, 0);
  if (own != MAP_FAILED) return own;
  own = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
  if (own == MAP_FAILED) return own;
  fw_memory_sync(memory, true);
  memcpy(own, memory->regions[0].address, size);
  fw_memory_sync(memory, false);
  return own;
}

bool fw_memory_move(fwc_memory* memory, framewire_memory kind) {
  void* address = memory->regions[0].address;
  size_t size = (size_t)memory->regions[0].size;
  void* own = map_privately(memory, kind);
  void* shared = own == MAP_FAILED ? MAP_FAILED : map_again(address, size, memory->regions[0].fd, kind);
  // One step replaces the old mapping, so another thread never finds a hole there.
  if (shared != MAP_FAILED && mremap(own, size, size, MREMAP_MAYMOVE | MREMAP_FIXED, address) != MAP_FAILED) {
    memory->regions[0].address = shared;
    return true;
  }
  int cause = errno;
  if (shared != MAP_FAILED) munmap(shared, size);
  if (own != MAP_FAILED) munmap(own, size);
  errno = cause;
  return false;
}

static bool try_kind(fw_allocator* allocator, const char* name, size_t size) {
  fwc_memory sample;
  snprintf(allocator->name, sizeof allocator->name, "%s", name);
  allocator->kind = strcmp(name, "memfd") == 0 ? FRAMEWIRE_MEMORY_MEMFD : FRAMEWIRE_MEMORY_DMABUF;
  if (!fw_allocate(allocator, size, &sample)) return false;
  fw_memory_free(&sample);
  return true;
}

static bool names_one_kind(const char* option) {
  if (!is_heap(option)) return strcmp(option, "memfd") == 0 || strcmp(option, "udmabuf") == 0;
  return option[strlen(HEAP_PREFIX)] && strlen(option) <= FW_MAX_MEMORY_NAME && !strchr(option, '/');
}

framewire_status fw_allocator_choose(fw_allocator* allocator, const char* option, size_t size, char* error) {
  const char* const* names = KINDS;
  size_t count = 1;
  if (strcmp(option, "auto") == 0) {
    count = KIND_COUNT;
  } else if (strcmp(option, "heap") == 0) {
    count = HEAP_COUNT;
  } else if (strcmp(option, "heap:cma") == 0) {
    names += FIRST_CMA;
    count = HEAP_COUNT - FIRST_CMA;
  } else if (names_one_kind(option)) {
    names = &option;
  } else {
    return fw_fail(error, FRAMEWIRE_INVALID_ARGUMENT,
                   "The memory must be auto, heap, heap:NAME, udmabuf, memfd or imported, not \"%.40s\".", option);
  }
  int cause = ENOENT;
  for (size_t i = 0; i < count; i++) {
    if (try_kind(allocator, names[i], size)) return FRAMEWIRE_OK;
    if (errno != ENOENT) cause = errno;
  }
  const char* why = cause == ENOENT   ? "this kernel does not have it"
                    : cause == EACCES ? "this user may not open it"
                                      : strerror(cause);
  const char* remedy = cause == ENOENT || cause == EACCES
                           ? "Try the memory \"auto\"; \"framewire info\" shows what this user can use"
                           : "Free some memory, or raise the limit on files (ulimit -n)";
  return fw_fail(error, FRAMEWIRE_NO_RESOURCES, "Cannot allocate frames from \"%s\": %s. %s.", option, why, remedy);
}
