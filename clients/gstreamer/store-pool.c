// The pool keeps no buffers of its own. The store reuses their memory, which lets it grow and shrink.
#include "store.h"

G_DECLARE_FINAL_TYPE(GfwStorePool, gfw_store_pool, GFW, STORE_POOL, GstVideoBufferPool)

struct _GfwStorePool {
  GstVideoBufferPool parent;
  GfwStore* store;
};

G_DEFINE_TYPE(GfwStorePool, gfw_store_pool, GST_TYPE_VIDEO_BUFFER_POOL)

static gboolean set_config(GstBufferPool* pool, GstStructure* config) {
  GstAllocationParams params;
  gst_buffer_pool_config_get_allocator(config, NULL, &params);
  gst_buffer_pool_config_set_allocator(config, GST_ALLOCATOR(GFW_STORE_POOL(pool)->store), &params);
  return GST_BUFFER_POOL_CLASS(gfw_store_pool_parent_class)->set_config(pool, config);
}

static gboolean nothing_to_do(G_GNUC_UNUSED GstBufferPool* pool) { return TRUE; }

static GstFlowReturn acquire_buffer(GstBufferPool* pool, GstBuffer** buffer, GstBufferPoolAcquireParams* params) {
  if (GST_BUFFER_POOL_IS_FLUSHING(pool)) return GST_FLOW_FLUSHING;
  return GST_BUFFER_POOL_GET_CLASS(pool)->alloc_buffer(pool, buffer, params);
}

static void release_buffer(G_GNUC_UNUSED GstBufferPool* pool, GstBuffer* buffer) { gst_buffer_unref(buffer); }

static void finalize(GObject* object) {
  gst_object_unref(GFW_STORE_POOL(object)->store);
  G_OBJECT_CLASS(gfw_store_pool_parent_class)->finalize(object);
}

static void gfw_store_pool_init(G_GNUC_UNUSED GfwStorePool* self) {}

static void gfw_store_pool_class_init(GfwStorePoolClass* klass) {
  GstBufferPoolClass* pool = GST_BUFFER_POOL_CLASS(klass);
  G_OBJECT_CLASS(klass)->finalize = finalize;
  pool->set_config = set_config;
  pool->start = pool->stop = nothing_to_do;
  pool->acquire_buffer = acquire_buffer;
  pool->release_buffer = release_buffer;
  // A buffer is freed on release, so there is nothing to reset.
  pool->reset_buffer = NULL;
}

GstBufferPool* gfw_store_pool_new(GfwStore* store) {
  GfwStorePool* self = gst_object_ref_sink(g_object_new(gfw_store_pool_get_type(), NULL));
  self->store = gst_object_ref(store);
  return GST_BUFFER_POOL(self);
}
