// GStreamer's unixfdsink and unixfdsrc. The buffers are memfds that exist beforehand, so that the sink copies nothing.
#include <gst/allocators/allocators.h>
#include <gst/gst.h>

#include "harness.h"

enum { BUFFERS = 4 };

static GstPad* source;
static GstMemory* memories[BUFFERS];
static GstBuffer* frame;

static void prepare(uint64_t sequence) {
  frame = gst_buffer_new();
  gst_buffer_append_memory(frame, gst_memory_ref(memories[sequence % BUFFERS]));
  GST_BUFFER_OFFSET(frame) = sequence;
}

static void publish(G_GNUC_UNUSED uint64_t sequence) { check(gst_pad_push(source, frame) == GST_FLOW_OK, "push"); }

static void on_frame(G_GNUC_UNUSED GstElement* sink, GstBuffer* buffer) {
  if (setup.reading) {
    GstMapInfo map;
    check(gst_buffer_map(buffer, &map, GST_MAP_READ), "gst_buffer_map");
    touch_every_page(map.data, map.size);
    gst_buffer_unmap(buffer, &map);
  }
  mark_done(GST_BUFFER_OFFSET(buffer));
}

static void consume(void) {
  const char* text = "unixfdsrc name=in ! fakesink name=out sync=false signal-handoffs=true enable-last-sample=false";
  GstElement* pipeline = gst_parse_launch(text, NULL);
  g_object_set(gst_bin_get_by_name(GST_BIN(pipeline), "in"), "socket-path", setup.address, NULL);
  g_signal_connect(gst_bin_get_by_name(GST_BIN(pipeline), "out"), "handoff", G_CALLBACK(on_frame), NULL);
  gst_element_set_state(pipeline, GST_STATE_PLAYING);
  gst_message_unref(gst_bus_timed_pop_filtered(gst_element_get_bus(pipeline), GST_CLOCK_TIME_NONE,
                                               GST_MESSAGE_ERROR | GST_MESSAGE_EOS));
}

// The sink has no signal for a new client in every version. Each client is one more line with its path here.
static int count_clients(void) {
  FILE* sockets = fopen("/proc/net/unix", "r");
  int count = -1;
  check(sockets != NULL, "/proc/net/unix");
  for (char line[512]; fgets(line, sizeof line, sockets);) count += g_str_has_suffix(g_strchomp(line), setup.address);
  fclose(sockets);
  return count;
}

int main(int argc, char** argv) {
  gst_init(NULL, NULL);
  if (!is_host(argc, argv)) {
    consume();
    report(0);
  }

  GstAllocator* allocator = gst_fd_allocator_new();
  for (int i = 0; i < BUFFERS; i++) {
    uint8_t* mapping;
    int fd = make_memory(setup.frame_bytes, &mapping);
    memories[i] = gst_fd_allocator_alloc(allocator, fd, setup.frame_bytes, GST_FD_MEMORY_FLAG_NONE);
  }
  GstElement* sink = gst_element_factory_make("unixfdsink", NULL);
  g_object_set(sink, "socket-path", setup.address, "sync", FALSE, "async", FALSE, "enable-last-sample", FALSE, NULL);
  // A pipeline would give it one.
  gst_element_set_clock(sink, gst_system_clock_obtain());
  check(gst_element_set_state(sink, GST_STATE_PLAYING) != GST_STATE_CHANGE_FAILURE, "unixfdsink");
  GstCaps* caps = gst_caps_new_simple("video/x-raw", "format", G_TYPE_STRING, "NV12", "width", G_TYPE_INT, setup.width,
                                      "height", G_TYPE_INT, setup.height, NULL);
  GstSegment segment;
  gst_segment_init(&segment, GST_FORMAT_TIME);
  source = gst_pad_new("source", GST_PAD_SRC);
  gst_pad_set_active(source, TRUE);
  check(gst_pad_link(source, gst_element_get_static_pad(sink, "sink")) == GST_PAD_LINK_OK, "gst_pad_link");
  gst_pad_push_event(source, gst_event_new_stream_start("bench"));
  gst_pad_push_event(source, gst_event_new_caps(caps));
  gst_pad_push_event(source, gst_event_new_segment(&segment));
  say_ready();
  while (count_clients() < setup.consumers) g_usleep(10000);
  static struct host host = {.prepare = prepare, .publish = publish};
  take_turns(&host);
  gst_element_set_state(sink, GST_STATE_NULL);
}
