// Buffers, and the pools that keep them. Rule 1 is here: a buffer is free only when no pin or lease is left.
// So is rule 3: which frame is revoked, and when.
#include <sys/eventfd.h>

#include "private.h"

static void notify(fwc_pool* pool) {
  if (!pool->wanted) return;
  pool->wanted = false;
  if (pool->waker >= 0) {
    eventfd_write(pool->waker, 1);
  } else {
    fwc_post(&pool->object, FWC_POOL_AVAILABLE);
  }
}

static void keep(fwc_pool* pool, fwc_buffer* buffer) {
  fwc_list_append(&pool->free, &buffer->link);
  pool->free_count++;
  notify(pool);
}

/// Gives the owner the buffers that have been free the longest.
static void return_free_buffers(fwc_pool* pool, uint32_t count) {
  for (; count > 0; count--) {
    fwc_buffer* buffer = FWC_FIRST(&pool->free, fwc_buffer, link);
    fwc_list_remove(&buffer->link);
    pool->free_count--;
    fwc_post(&buffer->object, FWC_BUFFER_RETURNED);
  }
}

static bool in_use(const fwc_buffer* buffer) { return buffer->pins > 0 || !fwc_list_empty(&buffer->leases); }

/// A consumer compares its slot's generation after reading. So a lease cannot be lost unnoticed, however it was lost.
static void next_generation(fwc_buffer* buffer) {
  FWC_EACH(fwc_slot, slot, &buffer->slots, by_buffer) slot->socket->page[FW_PAGE_GENERATIONS + slot->number]++;
}

void fwc_buffer_settle(fwc_buffer* buffer) {
  fwc_pool* pool = buffer->pool;
  if (buffer->pins > 0) return;
  // With only leases left it could be revoked, which is news to somebody who waits.
  if (pool) notify(pool);
  if (in_use(buffer)) return;
  next_generation(buffer);
  buffer->lossless = false;
  fwc_list_remove(&buffer->link);
  if (pool) pool->busy_count--;
  if (pool && !pool->closed && !buffer->abandoned) {
    keep(pool, buffer);
  } else {
    fwc_post(&buffer->object, FWC_BUFFER_RETURNED);
  }
}

static void pin(fwc_buffer* buffer) {
  // An owner that uses an abandoned buffer again has decided that it is safe.
  if (!in_use(buffer)) buffer->abandoned = false;
  if (buffer->pool && !in_use(buffer)) {
    fwc_list_append(&buffer->pool->busy, &buffer->link);
    buffer->pool->busy_count++;
  }
  buffer->pins++;
}

/// Returns whether anybody held the frame.
static bool revoke_leases(fwc_buffer* buffer) {
  bool held = false;
  // The pin keeps it from settling while its leases go.
  buffer->pins++;
  next_generation(buffer);
  for (fwc_lease* lease; (lease = FWC_FIRST(&buffer->leases, fwc_lease, by_buffer));) {
    held |= lease->held;
    fwc_lease_revoke(lease);
  }
  buffer->pins--;
  fwc_buffer_settle(buffer);
  return held;
}

/// Sets each consumer's tally to the number of the pool's frames that it holds.
static void tally_holders(fwc_pool* pool) {
  FWC_EACH(fwc_buffer, buffer, &pool->busy, link) {
    FWC_EACH(fwc_lease, lease, &buffer->leases, by_buffer) lease->consumer->tally = 0;
  }
  FWC_EACH(fwc_buffer, buffer, &pool->busy, link) {
    FWC_EACH(fwc_lease, lease, &buffer->leases, by_buffer) lease->consumer->tally += lease->held;
  }
}

/// A tap's only frame is about to be taken. If the owner had pinned all other buffers, the source would otherwise take
/// each frame back as soon as it had published it.
static bool is_next_for_a_tap(const fwc_buffer* buffer) {
  FWC_EACH(fwc_lease, lease, &buffer->leases, by_buffer) {
    if (lease->consumer->kind == FWC_TAP && lease->held && lease->consumer->tally == 1) return true;
  }
  return false;
}

/// Frames that merely wait go first, and then the oldest frame of whoever holds the most. Revoking takes a frame from
/// all who hold it, so each frame is judged by its most modest holder. One that only the greedy hold goes before one
/// that they share with a consumer who holds little.
static fwc_buffer* choose_frame_to_revoke(fwc_pool* pool) {
  fwc_buffer* chosen = NULL;
  uint32_t highest = 0;
  tally_holders(pool);
  FWC_EACH(fwc_buffer, buffer, &pool->busy, link) {
    if (buffer->pins > 0 || buffer->lossless || is_next_for_a_tap(buffer)) continue;
    uint32_t fewest = UINT32_MAX;
    FWC_EACH(fwc_lease, lease, &buffer->leases, by_buffer) {
      if (lease->held && lease->consumer->tally < fewest) fewest = lease->consumer->tally;
    }
    if (fewest <= highest) continue;
    highest = fewest;
    chosen = buffer;
  }
  return chosen;
}

static bool revoke_one(fwc_pool* pool) {
  fwc_buffer* buffer = choose_frame_to_revoke(pool);
  if (buffer) pool->revoked += revoke_leases(buffer);
  return buffer != NULL;
}

static bool holds_from(const fwc_consumer* consumer, const fwc_pool* pool) {
  FWC_EACH(fwc_lease, lease, &consumer->held, by_consumer) {
    if (lease->buffer && lease->buffer->pool == pool) return true;
  }
  return false;
}

/// Reads the releases that nobody has woken up for.
static void collect_releases(fwc_pool* pool) {
  FWC_EACH(fwc_socket, socket, &pool->object.core->sockets, link) {
    FWC_EACH(fwc_consumer, consumer, &socket->consumers, link) {
      if (holds_from(consumer, pool)) fwc_connection_collect(consumer, 0);
    }
  }
}

fwc_buffer* fwc_pool_acquire(fwc_pool* pool, bool urgent) {
  if (pool->closed) return NULL;
  pool->wanted = false;
  if (pool->free_count == 0) collect_releases(pool);
  if (pool->free_count == 0 && pool->growable && !pool->growing) {
    pool->growing = true;
    fwc_post(&pool->object, FWC_POOL_SHORT);
  }
  if (pool->free_count == 0 && !pool->growable && urgent) revoke_one(pool);

  fwc_buffer* buffer = FWC_LAST(&pool->free, fwc_buffer, link);
  if (buffer) {
    fwc_list_remove(&buffer->link);
    pool->free_count--;
    pin(buffer);
    buffer->filling = true;
  }
  pool->wanted = !buffer;
  if (pool->free_count < pool->fewest_free) pool->fewest_free = pool->free_count;
  return buffer;
}

bool fwc_pool_can_spare(const fwc_pool* pool) {
  if (!pool || pool->growable || pool->closed) return true;
  uint32_t pinned = 0;
  FWC_EACH(fwc_buffer, buffer, &pool->busy, link) pinned += buffer->pins > 0 && !buffer->filling;
  // One is always allowed, or a node could do no work at the smallest budget.
  return pinned == 0 || pool->free_count + pool->busy_count - pinned > pool->options.reserve;
}

void fwc_pool_tick(fwc_pool* pool) {
  uint32_t count = pool->free_count + pool->busy_count;
  uint32_t surplus = count > pool->options.usual ? count - pool->options.usual : 0;
  if (!pool->closed) return_free_buffers(pool, surplus < pool->fewest_free ? surplus : pool->fewest_free);
  pool->fewest_free = pool->free_count;
}

fwc_pool* fwc_pool_new(fwc_core* core, fwc_pool_options options, uintptr_t tag) {
  fwc_pool* pool = fwc_object_new(core, sizeof *pool, tag);
  if (!pool) return NULL;
  pool->options = options;
  pool->waker = -1;
  fwc_list_init(&pool->free);
  fwc_list_init(&pool->busy);
  fwc_lock(&pool->object);
  fwc_list_append(&core->pools, &pool->link);
  fwc_unlock(&pool->object);
  return pool;
}

void fwc_pool_set_growable(fwc_pool* pool, bool growable) {
  fwc_lock(&pool->object);
  pool->growable = growable;
  pool->growing = false;
  notify(pool);
  fwc_unlock(&pool->object);
}

void fwc_pool_set_relay_limit(fwc_pool* pool, uint32_t limit) {
  fwc_lock(&pool->object);
  pool->relay_limit = limit;
  fwc_unlock(&pool->object);
}

fwc_buffer* fwc_pool_take(fwc_pool* pool, bool urgent) {
  fwc_lock(&pool->object);
  fwc_buffer* buffer = fwc_pool_acquire(pool, urgent);
  fwc_unlock(&pool->object);
  return buffer;
}

bool fwc_pool_revoke(fwc_pool* pool) {
  fwc_lock(&pool->object);
  uint32_t before = pool->busy_count;
  collect_releases(pool);
  bool freed = pool->busy_count < before || revoke_one(pool);
  fwc_unlock(&pool->object);
  return freed;
}

uint64_t fwc_pool_revoked(fwc_pool* pool) {
  fwc_lock(&pool->object);
  uint64_t revoked = pool->revoked;
  fwc_unlock(&pool->object);
  return revoked;
}

void fwc_pool_close(fwc_pool* pool) {
  fwc_lock(&pool->object);
  pool->closed = true;
  pool->wanted = false;
  return_free_buffers(pool, pool->free_count);
  fwc_unlock(&pool->object);
}

void fwc_pool_free(fwc_pool* pool) {
  fwc_lock(&pool->object);
  fwc_list_remove(&pool->link);
  fwc_unlock(&pool->object);
  fwc_object_free(&pool->object);
}

fwc_buffer* fwc_buffer_new(fwc_core* core, fwc_pool* pool, const fwc_memory* memory, uintptr_t tag) {
  fwc_buffer* buffer = fwc_object_new(core, sizeof *buffer, tag);
  if (!buffer) return NULL;
  buffer->pool = pool;
  buffer->memory = *memory;
  fwc_list_init(&buffer->link);
  fwc_list_init(&buffer->leases);
  fwc_list_init(&buffer->slots);
  fwc_lock(&buffer->object);
  if (pool && !pool->closed) keep(pool, buffer);
  fwc_unlock(&buffer->object);
  return buffer;
}

void fwc_buffer_free(fwc_buffer* buffer) {
  fwc_lock(&buffer->object);
  if (in_use(buffer)) {
    FWC_EACH(fwc_lease, lease, &buffer->leases, by_buffer) fwc_lease_set_pinned(lease, false);
    buffer->pins = 0;
    revoke_leases(buffer);
  }
  if (!fwc_list_empty(&buffer->link)) {
    buffer->pool->free_count--;
    buffer->pool->fewest_free = 0;
    fwc_list_remove(&buffer->link);
  }
  if (buffer->pool) buffer->pool->freed++;
  for (fwc_slot* slot; (slot = FWC_FIRST(&buffer->slots, fwc_slot, by_buffer));) fwc_slot_retire(slot);
  fwc_unlock(&buffer->object);
  fwc_object_free(&buffer->object);
}

void fwc_buffer_set_memory(fwc_buffer* buffer, const fwc_memory* memory) {
  fwc_lock(&buffer->object);
  buffer->memory = *memory;
  fwc_unlock(&buffer->object);
}

uintptr_t fwc_buffer_tag(const fwc_buffer* buffer) { return buffer->object.tag; }

void fwc_buffer_pin(fwc_buffer* buffer) {
  fwc_lock(&buffer->object);
  pin(buffer);
  fwc_unlock(&buffer->object);
}

void fwc_buffer_unpin(fwc_buffer* buffer) {
  fwc_lock(&buffer->object);
  buffer->pins--;
  fwc_buffer_settle(buffer);
  fwc_unlock(&buffer->object);
}

fwc_use fwc_buffer_state(fwc_buffer* buffer) {
  fwc_lock(&buffer->object);
  fwc_use use = in_use(buffer) ? FWC_IN_USE : buffer->abandoned ? FWC_ABANDONED : FWC_UNUSED;
  fwc_unlock(&buffer->object);
  return use;
}

void fwc_buffer_revoke(fwc_buffer* buffer) {
  fwc_lock(&buffer->object);
  if (in_use(buffer)) revoke_leases(buffer);
  fwc_unlock(&buffer->object);
}
