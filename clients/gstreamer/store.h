// An allocator of shareable memory. It reuses what comes back, and frees what has lain unused for two seconds.
#pragma once

#include "format.h"

G_DECLARE_FINAL_TYPE(GfwStore, gfw_store, GFW, STORE, GstAllocator)

// `memory` is auto, memfd, udmabuf or heap:NAME.
GfwStore* gfw_store_new(const char* memory, GError** error);

// NULL, with errno set, when there is no memory. Where the choice was left open, it gives a memfd if one is `wanted`.
GstMemory* gfw_store_take(GfwStore* store, gsize size, framewire_memory wanted);

// The kind that `gfw_store_take` would give.
framewire_memory gfw_store_kind(GfwStore* store, framewire_memory wanted);
const char* gfw_store_name(GfwStore* store);
void gfw_store_usage(GfwStore* store, guint* buffers, guint64* bytes);

// From now on nothing is reused, as consumers that outlive their host may still be reading.
void gfw_store_close(GfwStore* store);

// A pool of video buffers from the store, to offer upstream. It never makes upstream wait.
GstBufferPool* gfw_store_pool_new(GfwStore* store);
