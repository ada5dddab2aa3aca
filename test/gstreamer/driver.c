// Drives framewiresrc for the conformance suite: see ../clients/driver.js. It is the element downstream, and parks
// the streaming thread after each buffer, so that the source asks for a frame only when the suite does.
#include <gst/allocators/allocators.h>
#include <stdio.h>
#include <sys/stat.h>

#include "../../clients/gstreamer/format.h"

#define MAX_FRAMES 64

typedef struct {
  GstBuffer* buffer;
  framewire_format format;
  guint64 sequence;
  gboolean revoked;
  GstMapInfo maps[FRAMEWIRE_MAX_PLANES];
  gsize starts[FRAMEWIRE_MAX_PLANES];
} Frame;

static GstElement* source;
static GstPad* pad;
static GstBus* bus;
static Frame frames[MAX_FRAMES];
static GString* events;

// Shared with the streaming thread. `outcome` is the answer to everything from the end of the stream on.
static GMutex lock;
static GCond changed;
static gboolean parked, closing;
static GstBuffer* arrived;
static char *stall, *outcome;

static char* failure(const char* code, const char* message) {
  GString* json = g_string_new(NULL);
  g_string_printf(json, "{\"error\":\"%s\",\"message\":\"", code);
  for (; *message; message++) {
    g_string_append_printf(json, strchr("\"\\", *message) || (guchar)*message < ' ' ? "\\u%04x" : "%c", *message);
  }
  return g_string_free(g_string_append(json, "\"}"), FALSE);
}

static void park(void) {
  g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&lock);
  parked = TRUE;
  g_cond_broadcast(&changed);
  while (parked && !closing) g_cond_wait(&changed, &lock);
}

static void conclude(char* answer) {
  g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&lock);
  if (!outcome) outcome = g_steal_pointer(&answer);
  g_free(answer);
  g_cond_broadcast(&changed);
}

// Lets the streaming thread run until it parks again, or the stream is over.
static void run(gboolean resume) {
  g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&lock);
  if (resume) parked = FALSE;
  g_cond_broadcast(&changed);
  while (!parked && !outcome) g_cond_wait(&changed, &lock);
}

static GstFlowReturn on_buffer(G_GNUC_UNUSED GstPad* self, G_GNUC_UNUSED GstObject* parent, GstBuffer* buffer) {
  gst_clear_buffer(&arrived);
  arrived = buffer;
  park();
  return GST_FLOW_OK;
}

static gboolean on_event(G_GNUC_UNUSED GstPad* self, G_GNUC_UNUSED GstObject* parent, GstEvent* event) {
  if (GST_EVENT_TYPE(event) == GST_EVENT_EOS) conclude(g_strdup("{\"end\":true}"));
  gst_event_unref(event);
  return TRUE;
}

static gboolean on_query(GstPad* self, GstObject* parent, GstQuery* query) {
  if (GST_QUERY_TYPE(query) == GST_QUERY_ACCEPT_CAPS) {
    gst_query_set_accept_caps_result(query, TRUE);
  } else if (GST_QUERY_TYPE(query) == GST_QUERY_ALLOCATION) {
    gst_query_add_allocation_meta(query, GST_VIDEO_META_API_TYPE, NULL);
  } else if (GST_QUERY_TYPE(query) == GST_QUERY_CAPS) {
    gst_query_set_caps_result(query, GST_CAPS_ANY);
  } else {
    return gst_pad_query_default(self, parent, query);
  }
  return TRUE;
}

static GstBusSyncReply on_message(G_GNUC_UNUSED GstBus* self, GstMessage* message, G_GNUC_UNUSED gpointer data) {
  const GstStructure* details = gst_message_get_structure(message);
  if (message->type == GST_MESSAGE_ERROR) {
    g_autoptr(GError) error = NULL;
    gst_message_parse_error(message, &error, NULL);
    gst_message_parse_error_details(message, &details);
    const char* code = details ? gst_structure_get_string(details, "code") : NULL;
    conclude(failure(code ? code : "OTHER", error->message));
  } else if (gst_message_has_name(message, "framewire-revoked")) {
    guint64 sequence = g_value_get_uint64(gst_structure_get_value(details, "sequence"));
    for (int id = 0; id < MAX_FRAMES; id++) frames[id].revoked |= frames[id].sequence == sequence;
  } else if (gst_message_has_name(message, "framewire-event")) {
    const char* event = gst_structure_get_string(details, "event");
    if (g_str_equal(event, "stall")) {
      g_free(stall);
      stall = failure("TIMEOUT", gst_structure_get_string(details, "text"));
    }
    if (g_str_equal(event, "stall") || g_str_equal(event, "connect")) {
      park();
    } else {
      g_string_append_printf(events, "%s\"%s\"", events->len ? "," : "", event);
    }
  }
  gst_message_unref(message);
  return GST_BUS_DROP;
}

static void unmap(Frame* frame) {
  for (guint i = 0; i < FRAMEWIRE_MAX_PLANES; i++) {
    if (frame->maps[i].memory) gst_memory_unmap(frame->maps[i].memory, &frame->maps[i]);
    frame->maps[i].memory = NULL;
  }
}

static void release(Frame* frame) {
  unmap(frame);
  gst_clear_buffer(&frame->buffer);
}

static void close_source(void) {
  if (!source) return;
  g_mutex_lock(&lock);
  closing = TRUE;
  g_cond_broadcast(&changed);
  g_mutex_unlock(&lock);
  gst_pad_set_active(pad, FALSE);
  gst_element_set_state(source, GST_STATE_NULL);
  gst_clear_buffer(&arrived);
  for (int id = 0; id < MAX_FRAMES; id++) release(&frames[id]);
  gst_clear_object(&source);
  g_clear_pointer(&outcome, g_free);
  g_clear_pointer(&stall, g_free);
  parked = closing = FALSE;
}

static void set_option(const char* key, const char* text) {
  if (g_str_equal(key, "name")) key = "consumer-name";
  GParamSpec* spec = g_object_class_find_property(G_OBJECT_GET_CLASS(source), key);
  if (G_IS_PARAM_SPEC_UINT(spec) && (guint)atoi(text) > G_PARAM_SPEC_UINT(spec)->maximum) {
    g_autofree char* why = g_strdup_printf("The property %s goes up to %u.", key, G_PARAM_SPEC_UINT(spec)->maximum);
    conclude(failure("INVALID_ARGUMENT", why));
  } else {
    gst_util_set_object_arg(G_OBJECT(source), key, text);
  }
}

static void open_source(char** words) {
  source = gst_object_ref_sink(gst_element_factory_make("framewiresrc", NULL));
  g_object_set(source, "socket", g_str_equal(words[0], "-") ? NULL : words[0], "timeout", 0, "hold", 2, "copy-at-limit",
               FALSE, NULL);
  while (*++words) {
    g_auto(GStrv) pair = g_strsplit(*words, "=", 2);
    set_option(pair[0], pair[1]);
  }
  if (!outcome) {
    g_autoptr(GstPad) peer = gst_element_get_static_pad(source, "src");
    gst_element_set_bus(source, bus);
    gst_pad_set_active(pad, TRUE);
    gst_pad_link(peer, pad);
    gst_element_set_state(source, GST_STATE_PLAYING);
    run(FALSE);
  }
  g_string_truncate(events, 0);
  printf("%s", outcome ? outcome : "{}");
  if (outcome) close_source();
}

// The memory that a plane starts in, and where in that.
static GstMemory* locate(const Frame* frame, guint plane, gsize* skip) {
  const GstVideoMeta* meta = gst_buffer_get_video_meta(frame->buffer);
  guint index, count;
  g_assert_true(gst_buffer_find_memory(frame->buffer, meta ? meta->offset[plane] : 0, 1, &index, &count, skip));
  return gst_buffer_peek_memory(frame->buffer, index);
}

static void describe(Frame* frame) {
  framewire_format* format = &frame->format;
  g_autoptr(GstCaps) caps = gst_pad_get_current_caps(pad);
  GstVideoInfo usual;
  g_assert_true(gfw_format_from_caps(caps, format, &usual));
  const GstVideoMeta* meta = gst_buffer_get_video_meta(frame->buffer);
  const GstStructure* facts = gst_custom_meta_get_structure(gst_buffer_get_custom_meta(frame->buffer, "FramewireMeta"));
  guint64 timestamp, published;
  guint source_sequence;
  gst_structure_get(facts, "sequence", G_TYPE_UINT64, &frame->sequence, "source-sequence", G_TYPE_UINT,
                    &source_sequence, "timestamp", G_TYPE_UINT64, &timestamp, "published", G_TYPE_UINT64, &published,
                    NULL);
  printf("{\"id\":%td,\"sequence\":%ju,\"sourceSequence\":%u,\"timestamp\":\"%ju\",\"published\":\"%ju\",",
         frame - frames, (uintmax_t)frame->sequence, source_sequence, (uintmax_t)timestamp, (uintmax_t)published);
  printf("\"keyframe\":%s,\"width\":%u,\"height\":%u,\"format\":\"%s\",\"drmFourcc\":%u,\"modifier\":\"0\",",
         GST_BUFFER_FLAG_IS_SET(frame->buffer, GST_BUFFER_FLAG_DELTA_UNIT) ? "false" : "true", format->width,
         format->height, gst_structure_get_string(facts, "format"), format->drm_fourcc);
  printf("\"rate\":[%u,%u],\"range\":\"%s\",\"memory\":\"%s\",\"planes\":[", format->rate_numerator,
         format->rate_denominator, format->range == 1 ? "full" : "limited",
         gst_is_dmabuf_memory(gst_buffer_peek_memory(frame->buffer, 0)) ? "dmabuf" : "memfd");
  for (guint i = 0; i < format->plane_count; i++) {
    framewire_layout* plane = &format->planes[i];
    GstMemory* memory = locate(frame, i, &frame->starts[i]);
    struct stat file = {0};
    fstat(gst_fd_memory_get_fd(memory), &file);
    if (meta) plane->stride = meta->stride[i];
    printf("%s{\"inode\":%ju,\"offset\":%zu,\"size\":%zu,\"stride\":%u,\"rowBytes\":%u,\"rows\":%u}", i ? "," : "",
           (uintmax_t)file.st_ino, memory->offset + frame->starts[i], meta ? plane->stride * plane->rows : memory->size,
           plane->stride, plane->row_bytes, plane->rows);
  }
  printf("]}");
}

static void next(int timeout) {
  g_object_set(source, "stall-timeout", timeout < 0 ? 0 : MAX(timeout, 1), NULL);
  run(TRUE);
  if (!arrived) {
    g_autofree char* stalled = g_steal_pointer(&stall);
    printf("%s", stalled ? stalled : outcome);
    return;
  }
  Frame* frame = frames;
  while (frame->buffer) frame++;
  *frame = (Frame){.buffer = g_steal_pointer(&arrived)};
  describe(frame);
}

static void print_verdict(const Frame* frame) { printf(frame->revoked ? "{\"error\":\"FRAME_REVOKED\"}" : "{}"); }

static void begin(Frame* frame) {
  for (guint i = 0; i < frame->format.plane_count; i++) {
    if (gst_memory_map(locate(frame, i, &frame->starts[i]), &frame->maps[i], GST_MAP_READ)) continue;
    printf("{\"error\":\"FRAME_UNREADABLE\"}");
    return;
  }
  print_verdict(frame);
}

static void print_sums(const Frame* frame) {
  for (guint i = 0; i < frame->format.plane_count; i++) {
    framewire_layout plane = frame->format.planes[i];
    if (frame->format.compressed) plane = (framewire_layout){.rows = 1, .row_bytes = frame->maps[i].size};
    guint32 low = 1, high = 0;
    for (gsize at = 0; at < (gsize)plane.rows * plane.row_bytes; at++) {
      low += frame->maps[i].data[frame->starts[i] + at / plane.row_bytes * plane.stride + at % plane.row_bytes];
      high = (high + (low %= 65521)) % 65521;
    }
    printf("%c%u", i ? ',' : '[', high << 16 | low);
  }
  printf("]");
}

static void obey(const char* verb, char** words) {
  Frame* frame = &frames[words[0] ? (guint)atoi(words[0]) % MAX_FRAMES : 0];
  if (g_str_equal(verb, "open")) open_source(words);
  if (g_str_equal(verb, "next")) next(atoi(words[0]));
  if (g_str_equal(verb, "begin")) begin(frame);
  if (g_str_equal(verb, "sums")) print_sums(frame);
  if (g_str_equal(verb, "events")) printf("[%s]", events->str);
  if (g_str_equal(verb, "end")) unmap(frame), print_verdict(frame);
  if (g_str_equal(verb, "release")) release(frame), printf("{}");
  if (g_str_equal(verb, "close")) close_source(), printf("{}");
  if (g_str_equal(verb, "revoked")) {
    // Any access brings the message.
    gst_buffer_extract(frame->buffer, 0, &(char){0}, 1);
    printf(frame->revoked ? "true" : "false");
  }
  if (g_str_equal(verb, "skipped")) {
    guint64 skipped;
    g_object_get(source, "skipped", &skipped, NULL);
    printf("%ju", (uintmax_t)skipped);
  }
}

int main(int argc, char** argv) {
  gst_init(&argc, &argv);
  events = g_string_new(NULL);
  bus = gst_bus_new();
  gst_bus_set_sync_handler(bus, on_message, NULL, NULL);
  pad = gst_object_ref_sink(gst_pad_new("driver", GST_PAD_SINK));
  gst_pad_set_chain_function(pad, on_buffer);
  gst_pad_set_event_function(pad, on_event);
  gst_pad_set_query_function(pad, on_query);
  for (char line[1024]; fgets(line, sizeof line, stdin); puts(""), fflush(stdout)) {
    g_auto(GStrv) words = g_strsplit(g_strchomp(line), " ", -1);
    obey(words[0], words + 1);
  }
  close_source();
  gst_deinit();
  return 0;
}
