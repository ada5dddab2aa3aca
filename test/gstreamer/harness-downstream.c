// Plays the element that takes buffers from the fakesink called "out", and keeps them by number.
//   meta                     says from now on that it takes video meta
//   pull                     describes the next buffer; null at the end of the stream
//   read NUMBER              its bytes in base 64
//   write NUMBER             fills it with 255
//   slice NUMBER             keeps only a slice of a slice of its memory, as parsers and payloaders do
//   free NUMBER
//   latency
#include "harness.h"

static GstElement* sink;
static GPtrArray* kept;
// A sample without a buffer is the end of the stream. An appsink would keep the last buffer that it gave out.
static GAsyncQueue* samples;

static GstPadProbeReturn intercept(GstPad* pad, GstPadProbeInfo* probe, G_GNUC_UNUSED gpointer data) {
  if (!GST_IS_BUFFER(probe->data)) {
    if (GST_EVENT_TYPE(probe->data) == GST_EVENT_EOS)
      g_async_queue_push(samples, gst_sample_new(NULL, NULL, NULL, NULL));
    return GST_PAD_PROBE_OK;
  }
  g_autoptr(GstCaps) caps = gst_pad_get_current_caps(pad);
  GstSample* sample = gst_sample_new(probe->data, caps, NULL, NULL);
  gst_buffer_unref(probe->data);
  g_async_queue_push(samples, sample);
  return GST_PAD_PROBE_HANDLED;
}

static GstPadProbeReturn offer_meta(G_GNUC_UNUSED GstPad* pad, GstPadProbeInfo* probe, G_GNUC_UNUSED gpointer data) {
  GstQuery* query = GST_PAD_PROBE_INFO_QUERY(probe);
  if (GST_QUERY_TYPE(query) != GST_QUERY_ALLOCATION) return GST_PAD_PROBE_OK;
  gst_query_add_allocation_meta(query, GST_VIDEO_META_API_TYPE, NULL);
  return GST_PAD_PROBE_HANDLED;
}

void downstream_start(GstElement* pipeline) {
  sink = gst_bin_get_by_name(GST_BIN(pipeline), "out");
  kept = g_ptr_array_new();
  samples = g_async_queue_new_full((GDestroyNotify)gst_mini_object_unref);
  g_autoptr(GstPad) pad = sink ? gst_element_get_static_pad(sink, "sink") : NULL;
  if (pad) gst_pad_add_probe(pad, GST_PAD_PROBE_TYPE_DATA_DOWNSTREAM, intercept, NULL, NULL);
}

// Buffers outlive their pipeline.
void downstream_stop(void) {
  gst_clear_object(&sink);
  for (guint i = 0; i < kept->len; i++) gst_clear_buffer((GstBuffer**)&kept->pdata[i]);
  g_ptr_array_unref(kept);
  g_async_queue_unref(samples);
}

static const char* kind_of(GstMemory* memory) {
  return gst_is_dmabuf_memory(memory) ? "dmabuf" : gst_is_fd_memory(memory) ? "fd" : "plain";
}

static gboolean pull(void) {
  g_autoptr(GstSample) sample = g_async_queue_pop(samples);
  if (!gst_sample_get_buffer(sample)) return ANSWER("null");
  GstBuffer* buffer = gst_buffer_ref(gst_sample_get_buffer(sample));
  g_autofree char* caps = gst_caps_to_string(gst_sample_get_caps(sample));
  guint64 capture = 0;
  gst_structure_get_uint64(gst_custom_meta_get_structure(gst_buffer_get_custom_meta(buffer, "FramewireMeta")),
                           "timestamp", &capture);
  const GstVideoMeta* meta = gst_buffer_get_video_meta(buffer);
  g_print("{\"number\":%u,\"caps\":\"%s\",\"memory\":\"%s\",\"memories\":%u,\"object\":\"%p\",", kept->len, caps,
          kind_of(gst_buffer_peek_memory(buffer, 0)), gst_buffer_n_memory(buffer), gst_buffer_peek_memory(buffer, 0));
  g_print("\"sequence\":%" G_GUINT64_FORMAT ",\"time\":\"%" G_GUINT64_FORMAT "\",\"capture\":\"%" G_GUINT64_FORMAT
          "\",",
          GST_BUFFER_OFFSET(buffer), GST_BUFFER_PTS(buffer) + gst_element_get_base_time(sink), capture);
  g_print("\"discont\":%d,\"planes\":[", GST_BUFFER_IS_DISCONT(buffer));
  for (guint i = 0; meta && i < meta->n_planes; i++) {
    g_print("%s{\"offset\":%" G_GSIZE_FORMAT ",\"stride\":%d}", i ? "," : "", meta->offset[i], meta->stride[i]);
  }
  g_ptr_array_add(kept, buffer);
  return ANSWER("]}");
}

static gboolean read_bytes(GstBuffer* buffer) {
  g_autofree guchar* bytes = NULL;
  gsize size;
  gst_buffer_extract_dup(buffer, 0, gst_buffer_get_size(buffer), (gpointer*)&bytes, &size);
  g_autofree char* text = g_base64_encode(bytes, size);
  return ANSWER("\"%s\"", text);
}

static gboolean latency(void) {
  g_autoptr(GstQuery) query = gst_query_new_latency();
  g_autoptr(GstPad) pad = gst_element_get_static_pad(sink, "sink");
  gboolean live;
  GstClockTime least;
  g_assert_true(gst_pad_peer_query(pad, query));
  gst_query_parse_latency(query, &live, &least, NULL);
  return ANSWER("{\"live\":%d,\"ms\":%" G_GUINT64_FORMAT "}", live, least / GST_MSECOND);
}

gboolean downstream_command(const char* verb, const char* rest) {
  if (g_str_equal(verb, "pull")) return pull();
  if (g_str_equal(verb, "latency")) return latency();
  if (g_str_equal(verb, "meta")) {
    g_autoptr(GstPad) pad = gst_element_get_static_pad(sink, "sink");
    gst_pad_add_probe(pad, GST_PAD_PROBE_TYPE_QUERY_DOWNSTREAM, offer_meta, NULL, NULL);
    return ANSWER("true");
  }
  GstBuffer** buffer = (GstBuffer**)&kept->pdata[atoi(rest)];
  if (g_str_equal(verb, "read")) return read_bytes(*buffer);
  if (g_str_equal(verb, "write")) {
    *buffer = gst_buffer_make_writable(*buffer);
    gst_buffer_memset(*buffer, 0, 255, gst_buffer_get_size(*buffer));
  } else if (g_str_equal(verb, "slice")) {
    g_autoptr(GstBuffer) whole = *buffer;
    g_autoptr(GstBuffer) part = gst_buffer_copy_region(whole, GST_BUFFER_COPY_MEMORY, 8, 100);
    *buffer = gst_buffer_copy_region(part, GST_BUFFER_COPY_MEMORY, 8, 10);
  } else if (g_str_equal(verb, "free")) {
    gst_clear_buffer(buffer);
  } else {
    return FALSE;
  }
  return ANSWER("true");
}
