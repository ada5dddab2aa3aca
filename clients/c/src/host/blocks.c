// A host's buffers: the pool that a program draws into, and the life of each block.
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "state.h"

#define DEFAULT_BUDGET (UINT64_C(256) << 20)

enum { LEAST_BUFFERS = 2, USUAL_BUFFERS = 3, DEFAULT_LEAST_BUFFERS = 8, MAX_BUFFERS = 256 };

// ---- These need the host's lock ----

static void free_pool_if_spent(framewire_host* host, fw_pool* pool) {
  if (!pool || pool == host->pool || pool->count > 0) return;
  fwc_pool_free(pool->buffers);
  free(pool);
}

static void free_block(fw_block* block) {
  fwc_list_remove(&block->link);
  fwc_buffer_free(block->buffer);
  fw_memory_free(&block->memory);
  if (block->pool) block->pool->count--;
  free_pool_if_spent(block->host, block->pool);
  free(block);
}

/// The buffers of the pool before come back through fw_host_on_returned, each as soon as nobody holds it.
static void replace_pool(framewire_host* host, fw_pool* pool) {
  fw_pool* earlier = host->pool;
  host->pool = pool;
  if (!earlier) return;
  host->revoked += fwc_pool_revoked(earlier->buffers);
  fwc_pool_close(earlier->buffers);
  free_pool_if_spent(host, earlier);
}

// ---- The rest take it ----

fw_block* fw_block_new(framewire_host* host, fw_pool* pool, const fw_picture* picture, const fwc_memory* memory) {
  fw_block* block = malloc(sizeof *block);
  pthread_mutex_lock(&host->lock);
  fwc_buffer* buffer = block ? fwc_buffer_new(host->core, pool ? pool->buffers : NULL, memory, (uintptr_t)block) : NULL;
  if (buffer) {
    *block = (fw_block){.host = host, .pool = pool, .buffer = buffer, .memory = *memory, .id = ++host->blocks_made};
    memcpy(&block->picture, picture, sizeof *picture);
    fwc_list_append(&host->blocks, &block->link);
    if (pool) pool->count++;
    if (!pool) host->references++;
  }
  pthread_mutex_unlock(&host->lock);
  if (buffer) return block;
  fw_memory_free(memory);
  free(block);
  errno = ENOMEM;
  return NULL;
}

void fw_host_on_returned(void* context, uintptr_t tag) {
  framewire_host* host = context;
  fw_block* block = (fw_block*)tag;
  if (!block) return;
  pthread_mutex_lock(&host->lock);
  if (block->pool || (block->closed && fwc_buffer_state(block->buffer) != FWC_IN_USE)) free_block(block);
  pthread_mutex_unlock(&host->lock);
}

void fw_host_describe(void* context, fw_source_figures* figures) {
  // The name has to outlast the lock, as the program may replace the pool at any moment.
  static _Thread_local char memory[FW_MAX_MEMORY_NAME + 1];
  framewire_host* host = context;
  pthread_mutex_lock(&host->lock);
  const fw_pool* pool = host->pool;
  strcpy(memory, pool ? pool->allocator.name : "imported");
  *figures = (fw_source_figures){
      .id = host->source[0] ? host->source : "program",
      .device = program_invocation_short_name,
      .memory = memory,
      .budget = pool ? pool->budget : 0,
      .revoked = host->revoked + (pool ? fwc_pool_revoked(pool->buffers) : 0),
  };
  FWC_EACH(fw_block, block, &host->blocks, link) {
    figures->buffers++;
    for (uint32_t i = 0; i < block->memory.count; i++) figures->bytes += block->memory.regions[i].size;
  }
  pthread_mutex_unlock(&host->lock);
}

void fw_host_unref(framewire_host* host) {
  pthread_mutex_lock(&host->lock);
  bool last = --host->references == 0;
  if (last) replace_pool(host, NULL);
  for (fw_block* block; last && (block = FWC_FIRST(&host->blocks, fw_block, link));) free_block(block);
  pthread_mutex_unlock(&host->lock);
  if (!last) return;
  if (host->core) fwc_core_free(host->core);
  pthread_mutex_destroy(&host->lock);
  free(host);
}

static framewire_status plan_pool(fw_pool* pool, uint64_t bytes, const char* memory, uint64_t budget, char* error) {
  uint64_t usual = DEFAULT_LEAST_BUFFERS * bytes;
  pool->budget = budget ? budget : usual > DEFAULT_BUDGET ? usual : DEFAULT_BUDGET;
  pool->limit = (uint32_t)(pool->budget / bytes < MAX_BUFFERS ? pool->budget / bytes : MAX_BUFFERS);
  if (pool->limit >= LEAST_BUFFERS) return fw_allocator_choose(&pool->allocator, memory, (size_t)bytes, error);
  return fw_fail(
      error, FRAMEWIRE_INVALID_ARGUMENT,
      "The budget is too small for two frames. Raise it to at least %llu bytes, or choose a smaller picture.",
      (unsigned long long)(LEAST_BUFFERS * bytes));
}

static framewire_status new_pool(framewire_host* host, size_t bytes, const char* memory, uint64_t budget,
                                 fw_pool** result) {
  fw_pool* pool = calloc(1, sizeof *pool);
  framewire_status status = pool ? plan_pool(pool, bytes, memory, budget, host->error) : fw_host_shortage(host);
  if (status == FRAMEWIRE_OK) {
    pool->buffers = fwc_pool_new(host->core, (fwc_pool_options){.usual = USUAL_BUFFERS}, 0);
    if (!pool->buffers) status = fw_host_shortage(host);
  }
  if (status != FRAMEWIRE_OK) {
    free(pool);
    return status;
  }
  fwc_pool_set_relay_limit(pool->buffers, (pool->limit - LEAST_BUFFERS) / 2);
  *result = pool;
  return FRAMEWIRE_OK;
}

framewire_status fw_host_use(framewire_host* host, const fw_picture* picture, const char* memory, uint64_t budget) {
  fw_pool* pool = NULL;
  if (strcmp(memory, "imported") != 0) {
    framewire_status status = new_pool(host, picture->bytes, memory, budget, &pool);
    if (status != FRAMEWIRE_OK) return status;
  }
  pthread_mutex_lock(&host->lock);
  replace_pool(host, pool);
  pthread_mutex_unlock(&host->lock);
  memcpy(&host->picture, picture, sizeof *picture);
  if (pool) host->picture.format.memory = pool->allocator.kind;
  snprintf(host->memory_option, sizeof host->memory_option, "%s", memory);
  host->budget_option = budget;
  return FRAMEWIRE_OK;
}

/// False, with errno set, if there is no memory. At the budget errno is 0.
static bool grow(framewire_host* host) {
  fw_pool* pool = host->pool;
  pthread_mutex_lock(&host->lock);
  bool full = pool->count >= pool->limit;
  pthread_mutex_unlock(&host->lock);
  fwc_memory memory;
  errno = 0;
  return !full && fw_allocate(&pool->allocator, host->picture.bytes, &memory) &&
         fw_block_new(host, pool, &host->picture, &memory);
}

static bool program_holds_every_buffer(framewire_host* host) {
  pthread_mutex_lock(&host->lock);
  bool all = host->pool->acquired >= host->pool->count;
  pthread_mutex_unlock(&host->lock);
  return all;
}

static bool needs_syncs(const fw_block* block) {
  return block->pool && block->picture.format.memory == FRAMEWIRE_MEMORY_DMABUF;
}

framewire_writable_frame* fw_block_lend(fw_block* block) {
  framewire_host* host = block->host;
  const fw_picture* picture = &block->picture;
  pthread_mutex_lock(&host->lock);
  host->references++;
  if (block->pool) block->pool->acquired++;
  pthread_mutex_unlock(&host->lock);
  memcpy(&block->format, &picture->format, sizeof block->format);
  block->published = false;
  block->ledger.client = 0;
  block->frame = (framewire_writable_frame){
      .format = &block->format,
      .timestamp = fwc_now(),
      .source = host->source,
      .source_sequence = host->acquired++,
      .keyframe = !picture->format.inter_frame,
      .calibration = picture->format.calibration,
      .buffer_id = block->id,
  };
  fw_clear_view(block->frame.view);
  for (uint32_t i = 0; i < picture->format.plane_count; i++) {
    const framewire_layout* layout = &picture->format.planes[i];
    uint32_t at = layout->descriptor;
    if (block->pool) block->frame.planes[i] = block->memory.regions[at].address + picture->offsets[i];
    block->frame.sizes[i] = picture->sizes[i];
    block->frame.layout[i] = (framewire_plane){block->memory.regions[at].fd, picture->offsets[i], picture->sizes[i],
                                               layout->stride, block->memory.regions[at].size};
  }
  if (needs_syncs(block)) fw_memory_sync(&block->memory, true);
  return &block->frame;
}

void fw_block_seal(fw_block* block) {
  if (needs_syncs(block) && !block->published) fw_memory_sync(&block->memory, false);
  block->published = true;
}

framewire_status framewire_host_acquire(framewire_host* host, framewire_writable_frame** frame) {
  *frame = NULL;
  framewire_status status = fw_host_require_open(host);
  if (status != FRAMEWIRE_OK) return status;
  if (!host->pool) {
    return fw_fail(
        host->error, FRAMEWIRE_INVALID_ARGUMENT,
        "A host of the memory \"imported\" has no pool. Acquire a frame from a buffer that it has imported.");
  }
  // The pool revokes a frame only when it cannot grow, and in an unpaced run waits for its consumers instead.
  fwc_pool* buffers = host->pool->buffers;
  fwc_buffer* buffer = fwc_pool_take(buffers, false);
  bool stuck = !buffer && !grow(host);
  int cause = stuck ? errno : 0;
  if (!buffer) buffer = fwc_pool_take(buffers, stuck);
  while (!buffer && host->unpaced && !program_holds_every_buffer(host)) {
    if (!fw_pause()) {
      return fw_fail(host->error, FRAMEWIRE_INTERRUPTED, "A signal arrived while waiting for a buffer. Call again.");
    }
    buffer = fwc_pool_take(buffers, !grow(host));
  }
  if (!buffer && cause) {
    errno = cause;
    return fw_host_shortage(host);
  }
  if (!buffer) {
    return fw_fail(host->error, FRAMEWIRE_NO_RESOURCES,
                   "The program holds every buffer. Release each frame once it is published, or raise the budget.");
  }
  *frame = fw_block_lend((fw_block*)fwc_buffer_tag(buffer));
  return FRAMEWIRE_OK;
}

/// The child of a fork has none of the host's threads, one of which may have held a lock.
static bool is_inherited(const fw_block* block) { return block->host->generation != fw_fork_generation(); }

framewire_status framewire_host_detach(framewire_writable_frame* frame) {
  fw_block* block = (fw_block*)frame;
  if (!frame || !block->pool || block->detached || is_inherited(block)) return FRAMEWIRE_OK;
  fw_block_seal(block);
  uint8_t* address = block->memory.regions[0].address;
  if (!fw_memory_move(&block->memory, block->picture.format.memory)) return FRAMEWIRE_NO_RESOURCES;
  block->detached = address;
  return FRAMEWIRE_OK;
}

void framewire_host_release(framewire_writable_frame* frame) {
  fw_block* block = (fw_block*)frame;
  if (!frame || is_inherited(block)) return;
  framewire_host* host = block->host;
  fw_block_seal(block);
  if (block->detached) munmap(block->detached, (size_t)block->memory.regions[0].size);
  block->detached = NULL;
  pthread_mutex_lock(&host->lock);
  if (block->pool) block->pool->acquired--;
  fwc_buffer_unpin(block->buffer);
  pthread_mutex_unlock(&host->lock);
  fw_host_unref(host);
}
