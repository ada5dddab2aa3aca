#include "store.h"

#include <errno.h>
#include <fcntl.h>
#include <gst/allocators/allocators.h>
#include <linux/udmabuf.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "../../core/dma-heap.h"
#include "core.h"
#include "origin.h"

#define SPARE_US (2 * G_USEC_PER_SEC)

struct _GfwStore {
  GstAllocator parent;
  char* name;
  // A dma-heap or /dev/udmabuf. -1 for memfds.
  int device;
  gboolean automatic;
  GstAllocator *dmabufs, *memfds;
  // The rest is under the object's lock. `spare` has the newest first, so that consumers have few buffers to map.
  GQueue spare;
  guint buffers;
  guint64 bytes;
  gboolean closed;
};

typedef struct {
  GfwStore* store;
  GstMemory* memory;
  const GfwOrigin* origin;
  gsize size;
  framewire_memory kind;
  gint64 spare_since;
} Block;

G_DEFINE_TYPE(GfwStore, gfw_store, GST_TYPE_ALLOCATOR)
static G_DEFINE_QUARK(framewire_block, block)

    static int allocate(GfwStore* self, gsize size, framewire_memory kind) {
  if (kind == FRAMEWIRE_MEMORY_MEMFD) return fwc_memfd_new("framewire-frame", size);
  if (g_str_has_prefix(self->name, "heap:")) {
    fwc_heap_request request = {.length = size, .open_flags = O_RDWR | O_CLOEXEC};
    return TEMP_FAILURE_RETRY(ioctl(self->device, FWC_HEAP_ALLOCATE, &request)) < 0 ? -1 : (int)request.fd;
  }
  int memfd = fwc_memfd_new("framewire-udmabuf", size);
  if (memfd < 0) return -1;
  struct udmabuf_create request = {.memfd = memfd, .flags = UDMABUF_FLAGS_CLOEXEC, .size = size};
  int fd = TEMP_FAILURE_RETRY(ioctl(self->device, UDMABUF_CREATE, &request));
  int cause = errno;
  close(memfd);
  errno = cause;
  return fd;
}

static void on_block_freed(gpointer data) {
  Block* block = data;
  GST_OBJECT_LOCK(block->store);
  block->store->buffers--;
  block->store->bytes -= block->size;
  GST_OBJECT_UNLOCK(block->store);
  gst_object_unref(block->store);
  g_free(block);
}

// Runs when the last reference to a memory goes. False keeps it alive.
static gboolean on_memory_unused(GstMiniObject* memory) {
  Block* block = gst_mini_object_get_qdata(memory, block_quark());
  GfwStore* self = block->store;
  GST_OBJECT_LOCK(self);
  gboolean keep = !self->closed && !g_atomic_int_get(&block->origin->abandoned);
  if (keep) {
    gst_mini_object_ref(memory);
    block->spare_since = g_get_monotonic_time();
    g_queue_push_head(&self->spare, block);
  }
  GST_OBJECT_UNLOCK(self);
  return !keep;
}

static void discard(gpointer data) {
  GstMemory* memory = ((Block*)data)->memory;
  GST_MINI_OBJECT(memory)->dispose = NULL;
  gst_memory_unref(memory);
}

static GstMemory* new_block(GfwStore* self, gsize size, framewire_memory kind) {
  int fd = allocate(self, size, kind);
  if (fd < 0) return NULL;
  GstAllocator* wrapper = kind == FRAMEWIRE_MEMORY_DMABUF ? self->dmabufs : self->memfds;
  GstMemory* memory = gst_fd_allocator_alloc(wrapper, fd, size, GST_FD_MEMORY_FLAG_KEEP_MAPPED);
  GfwOrigin* origin = gfw_origin_of(memory);
  GstMapInfo map;
  // This mapping stays, and after the seal it is the only one that can write.
  if (!origin || !gst_memory_map(memory, &map, GST_MAP_READWRITE)) {
    gst_memory_unref(memory);
    errno = origin ? ENOMEM : ENOTSUP;
    return NULL;
  }
  gst_memory_unmap(memory, &map);
  if (kind == FRAMEWIRE_MEMORY_MEMFD) fwc_memfd_seal(fd);
  origin->store = self;

  Block* block = g_new(Block, 1);
  *block = (Block){.store = gst_object_ref(self), .memory = memory, .origin = origin, .size = size, .kind = kind};
  gst_mini_object_set_qdata(GST_MINI_OBJECT(memory), block_quark(), block, on_block_freed);
  GST_MINI_OBJECT(memory)->dispose = on_memory_unused;
  GST_OBJECT_LOCK(self);
  self->buffers++;
  self->bytes += size;
  GST_OBJECT_UNLOCK(self);
  return memory;
}

framewire_memory gfw_store_kind(GfwStore* self, framewire_memory wanted) {
  return self->device < 0 || (self->automatic && wanted == FRAMEWIRE_MEMORY_MEMFD) ? FRAMEWIRE_MEMORY_MEMFD
                                                                                   : FRAMEWIRE_MEMORY_DMABUF;
}

GstMemory* gfw_store_take(GfwStore* self, gsize size, framewire_memory wanted) {
  gsize page = sysconf(_SC_PAGESIZE), capacity = GST_ROUND_UP_N(MAX(size, 1), page);
  framewire_memory kind = gfw_store_kind(self, wanted);
  GstMemory* memory = NULL;
  GSList* stale = NULL;
  gint64 now = g_get_monotonic_time();

  GST_OBJECT_LOCK(self);
  for (GList* link = self->spare.head; link; link = link->next) {
    Block* block = link->data;
    if (block->size != capacity || block->kind != kind) continue;
    memory = block->memory;
    g_queue_delete_link(&self->spare, link);
    break;
  }
  while (self->spare.tail && now - ((Block*)self->spare.tail->data)->spare_since > SPARE_US) {
    stale = g_slist_prepend(stale, g_queue_pop_tail(&self->spare));
  }
  GST_OBJECT_UNLOCK(self);
  g_slist_free_full(stale, discard);

  if (!memory) memory = new_block(self, capacity, kind);
  if (!memory) return NULL;
  GST_MINI_OBJECT_FLAG_UNSET(memory, GST_MEMORY_FLAG_READONLY);
  gst_memory_resize(memory, -(gssize)memory->offset, size);
  return memory;
}

const char* gfw_store_name(GfwStore* self) { return self->name; }

void gfw_store_usage(GfwStore* self, guint* buffers, guint64* bytes) {
  GST_OBJECT_LOCK(self);
  *buffers = self->buffers;
  *bytes = self->bytes;
  GST_OBJECT_UNLOCK(self);
}

void gfw_store_close(GfwStore* self) {
  GST_OBJECT_LOCK(self);
  self->closed = TRUE;
  GQueue spare = self->spare;
  g_queue_init(&self->spare);
  GST_OBJECT_UNLOCK(self);
  g_queue_clear_full(&spare, discard);
}

// False, with errno set, if this kind of memory cannot be had.
static gboolean choose(GfwStore* self, const char* name) {
  g_free(self->name);
  self->name = g_strdup(name);
  if (g_str_equal(name, "memfd")) return TRUE;
  gboolean heap = g_str_has_prefix(name, "heap:");
  g_autofree char* path = heap ? g_strconcat("/dev/dma_heap/", name + strlen("heap:"), NULL) : g_strdup("/dev/udmabuf");
  self->device = open(path, (heap ? O_RDONLY : O_RDWR) | O_CLOEXEC);
  return self->device >= 0;
}

GfwStore* gfw_store_new(const char* memory, GError** error) {
  if (!g_regex_match_simple("^(auto|memfd|udmabuf|heap:[^/.][^/]{0,254})\\z", memory, 0, 0)) {
    g_set_error(error, GST_RESOURCE_ERROR, GST_RESOURCE_ERROR_SETTINGS,
                "The memory must be auto, heap:NAME, udmabuf or memfd, not \"%s\".", memory);
    return NULL;
  }
  g_autoptr(GfwStore) self = gst_object_ref_sink(g_object_new(gfw_store_get_type(), NULL));
  self->automatic = g_str_equal(memory, "auto");
  if (self->automatic ? choose(self, "heap:system") || choose(self, "udmabuf") || choose(self, "memfd")
                      : choose(self, memory)) {
    return g_steal_pointer(&self);
  }
  g_set_error(error, GST_RESOURCE_ERROR, GST_RESOURCE_ERROR_OPEN_READ_WRITE,
              "Cannot use the memory \"%s\": %s. Try memory=auto; \"framewire info\" shows what this user can use.",
              memory, g_strerror(errno));
  return NULL;
}

static GstMemory* store_alloc(GstAllocator* allocator, gsize size, GstAllocationParams* params) {
  gsize prefix = (params->prefix + params->align) & ~params->align;
  GstMemory* memory = gfw_store_take(GFW_STORE(allocator), prefix + size + params->padding, FRAMEWIRE_MEMORY_DMABUF);
  // Upstream carries on in ordinary memory. The sink then has to copy, and revokes a frame to do so.
  if (!memory) return gst_allocator_alloc(NULL, size, params);
  gst_memory_resize(memory, prefix, size);
  return memory;
}

static void store_finalize(GObject* object) {
  GfwStore* self = GFW_STORE(object);
  if (self->device >= 0) close(self->device);
  gst_object_unref(self->dmabufs);
  gst_object_unref(self->memfds);
  g_free(self->name);
  G_OBJECT_CLASS(gfw_store_parent_class)->finalize(object);
}

static void gfw_store_init(GfwStore* self) {
  self->device = -1;
  self->dmabufs = gst_dmabuf_allocator_new();
  self->memfds = gst_fd_allocator_new();
}

static void gfw_store_class_init(GfwStoreClass* klass) {
  G_OBJECT_CLASS(klass)->finalize = store_finalize;
  GST_ALLOCATOR_CLASS(klass)->alloc = store_alloc;
}
