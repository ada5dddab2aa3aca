// What is behind a piece of fd memory. It is found out once, and kept with the memory.
#pragma once

#include <sys/types.h>

#include "format.h"

typedef struct {
  framewire_memory kind;
  dev_t device;
  ino_t inode;
  guint64 size;
  // The store that made it, if one did. Only for comparing.
  gconstpointer store;
  // Atomic. Set once the memory has been freed.
  gint gone;
  // Atomic. Set once a reader is left who can no longer report back. The memory must never be filled again.
  gint abandoned;
} GfwOrigin;

// NULL unless the memory is a dma-buf, or a memfd that cannot shrink. The result lasts as long as the memory.
GfwOrigin* gfw_origin_of(GstMemory* memory);

static inline GfwOrigin* gfw_origin_ref(GfwOrigin* origin) { return g_atomic_rc_box_acquire(origin); }
static inline void gfw_origin_unref(GfwOrigin* origin) { g_atomic_rc_box_release(origin); }

static inline gboolean gfw_origin_same(const GfwOrigin* a, const GfwOrigin* b) {
  return a->device == b->device && a->inode == b->inode;
}
