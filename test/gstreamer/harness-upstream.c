// Plays the element that feeds the pipeline's free pad. Raw frames are filled with the low byte of their number.
//   caps MEMORY CAPS         starts a format, whose frames are in
//       offered              the pool that downstream offers
//       plain                ordinary memory
//       fixed                a pool of memfds, as many as downstream asks for and two more, as v4l2src's is
//       unasked              such a pool of four, with no question to downstream
//       undeclared           the same, whose configuration says nothing of it, as libcamerasrc's is
//       wrapped              two memfds by turns, in new memory each time, with a stride of 80
//       fresh                a new memfd each time
//   push COUNT               answers with the flow's name: "starved" if the pool had no buffer
//   bytes HEX                pushes those, flagged as a delta unit
//   eos, flush
//   keyframes                how many were asked for
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "harness.h"

static GstPad* pad;
static GstBufferPool* pool;
static GstAllocator *memfds, *wrapper;
static GType undeclared_pool;
static GstVideoInfo info;
static char memory[16];
static int ring[2];
static guint frames, keyframes;

static int new_memfd(gsize size) {
  int fd = memfd_create("upstream", MFD_ALLOW_SEALING);
  g_assert_true(ftruncate(fd, size) == 0 && fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK) == 0);
  return fd;
}

static GstMemory* allocate(G_GNUC_UNUSED GstAllocator* self, gsize size, G_GNUC_UNUSED GstAllocationParams* params) {
  return gst_fd_allocator_alloc(wrapper, new_memfd(size), size, GST_FD_MEMORY_FLAG_NONE);
}

static void init_class(gpointer klass, G_GNUC_UNUSED gpointer data) { GST_ALLOCATOR_CLASS(klass)->alloc = allocate; }

static gboolean set_blank_config(GstBufferPool* self, GstStructure* config) {
  GstBufferPoolClass* parent = g_type_class_peek_parent(G_OBJECT_GET_CLASS(self));
  gboolean accepted = parent->set_config(self, config);
  gst_buffer_pool_config_set_params(config, NULL, 0, 0, 0);
  return accepted;
}

static void init_pool_class(gpointer klass, G_GNUC_UNUSED gpointer data) {
  GST_BUFFER_POOL_CLASS(klass)->set_config = set_blank_config;
}

static gboolean on_event(G_GNUC_UNUSED GstPad* self, G_GNUC_UNUSED GstObject* parent, GstEvent* event) {
  keyframes += gst_video_event_is_force_key_unit(event);
  gst_event_unref(event);
  return TRUE;
}

void upstream_start(GstElement* pipeline) {
  g_autoptr(GstPad) peer = gst_element_get_static_pad(pipeline, "sink");
  if (!peer) return;
  GType type = g_type_register_static_simple(GST_TYPE_ALLOCATOR, "Memfds", sizeof(GstAllocatorClass), init_class,
                                             sizeof(GstAllocator), NULL, 0);
  memfds = gst_object_ref_sink(g_object_new(type, NULL));
  undeclared_pool = g_type_register_static_simple(GST_TYPE_BUFFER_POOL, "UndeclaredPool", sizeof(GstBufferPoolClass),
                                                  init_pool_class, sizeof(GstBufferPool), NULL, 0);
  wrapper = gst_fd_allocator_new();
  for (int i = 0; i < 2; i++) ring[i] = new_memfd(1 << 16);
  pad = gst_object_ref_sink(gst_pad_new("upstream", GST_PAD_SRC));
  gst_pad_set_event_function(pad, on_event);
  gst_pad_link(pad, peer);
  gst_pad_set_active(pad, TRUE);
}

static void drop_pool(void) {
  if (pool) gst_buffer_pool_set_active(pool, FALSE);
  gst_clear_object(&pool);
}

void upstream_stop(void) {
  drop_pool();
  gst_clear_object(&pad);
  gst_clear_object(&memfds);
  gst_clear_object(&wrapper);
}

static gboolean is(const char* kind) { return g_str_equal(memory, kind); }

static void set_caps(GstCaps* caps) {
  GstSegment segment;
  gst_segment_init(&segment, GST_FORMAT_TIME);
  gst_pad_push_event(pad, gst_event_new_stream_start("harness"));
  gst_pad_push_event(pad, gst_event_new_caps(caps));
  gst_pad_push_event(pad, gst_event_new_segment(&segment));
  gst_video_info_from_caps(&info, caps);
  drop_pool();
  if (!is("offered") && !is("fixed") && !is("unasked") && !is("undeclared")) return;

  guint least = 2;
  if (is("offered") || is("fixed")) {
    g_autoptr(GstQuery) query = gst_query_new_allocation(caps, is("offered"));
    g_assert_true(gst_pad_peer_query(pad, query));
    gst_query_parse_nth_allocation_pool(query, 0, &pool, NULL, &least, NULL);
  }
  if (is("undeclared")) pool = gst_object_ref_sink(g_object_new(undeclared_pool, NULL));
  if (is("fixed") || is("unasked")) pool = gst_video_buffer_pool_new();
  GstStructure* config = gst_buffer_pool_get_config(pool);
  gst_buffer_pool_config_set_params(config, caps, info.size, least + 2, is("offered") ? 0 : least + 2);
  if (!is("offered")) gst_buffer_pool_config_set_allocator(config, memfds, NULL);
  g_assert_true(gst_buffer_pool_set_config(pool, config) && gst_buffer_pool_set_active(pool, TRUE));
}

static GstBuffer* next_buffer(void) {
  GstBuffer* buffer = NULL;
  if (pool) {
    gst_buffer_pool_acquire_buffer(pool, &buffer,
                                   &(GstBufferPoolAcquireParams){.flags = GST_BUFFER_POOL_ACQUIRE_FLAG_DONTWAIT});
    return buffer;
  }
  if (!is("wrapped")) return gst_buffer_new_allocate(is("fresh") ? memfds : NULL, info.size, NULL);
  buffer = gst_buffer_new();
  GstMemory* whole = gst_fd_allocator_alloc(wrapper, dup(ring[frames % 2]), 1 << 16, GST_FD_MEMORY_FLAG_NONE);
  gst_memory_resize(whole, 100, 28 + 80 * info.height);
  gst_buffer_append_memory(buffer, whole);
  gst_buffer_add_video_meta_full(buffer, 0, info.finfo->format, info.width, info.height, 1, (gsize[4]){28},
                                 (gint[4]){80});
  return buffer;
}

static gboolean push(int count) {
  GstFlowReturn flow = GST_FLOW_OK;
  for (; count > 0 && flow == GST_FLOW_OK; count--) {
    GstBuffer* buffer = next_buffer();
    if (!buffer) return ANSWER("\"starved\"");
    gst_buffer_memset(buffer, 0, frames++, gst_buffer_get_size(buffer));
    flow = gst_pad_push(pad, buffer);
  }
  return ANSWER("\"%s\"", gst_flow_get_name(flow));
}

static gboolean push_bytes(const char* hex) {
  GstBuffer* buffer = gst_buffer_new_allocate(NULL, strlen(hex) / 2, NULL);
  for (gsize i = 0; hex[2 * i]; i++) {
    gst_buffer_memset(buffer, i, g_ascii_xdigit_value(hex[2 * i]) << 4 | g_ascii_xdigit_value(hex[2 * i + 1]), 1);
  }
  GST_BUFFER_FLAG_SET(buffer, GST_BUFFER_FLAG_DELTA_UNIT);
  return ANSWER("\"%s\"", gst_flow_get_name(gst_pad_push(pad, buffer)));
}

gboolean upstream_command(const char* verb, const char* rest) {
  if (g_str_equal(verb, "push")) return push(atoi(rest));
  if (g_str_equal(verb, "bytes")) return push_bytes(rest);
  if (g_str_equal(verb, "keyframes")) return ANSWER("%u", keyframes);
  if (g_str_equal(verb, "caps")) {
    g_auto(GStrv) words = g_strsplit(rest, " ", 2);
    g_autoptr(GstCaps) caps = gst_caps_from_string(words[1]);
    g_strlcpy(memory, words[0], sizeof memory);
    set_caps(caps);
  } else if (g_str_equal(verb, "eos")) {
    gst_pad_push_event(pad, gst_event_new_eos());
  } else if (g_str_equal(verb, "flush")) {
    gst_pad_push_event(pad, gst_event_new_flush_start());
    gst_pad_push_event(pad, gst_event_new_flush_stop(TRUE));
  } else {
    return FALSE;
  }
  return ANSWER("true");
}
