// GStreamer's shmsink and shmsrc. Buffers come from the sink's own allocator, so that it copies nothing.
// They carry no metadata across, so the sequence number is in the first bytes of the picture.
#include <gst/gst.h>
#include <semaphore.h>

#include "harness.h"

static GstPad* source;
static GstAllocator* allocator;
static GstBuffer* frame;
static sem_t joined;

static void prepare(uint64_t sequence) {
  frame = gst_buffer_new_allocate(allocator, setup.frame_bytes, NULL);
  gst_buffer_fill(frame, 0, &sequence, sizeof sequence);
}

static void publish(G_GNUC_UNUSED uint64_t sequence) { check(gst_pad_push(source, frame) == GST_FLOW_OK, "push"); }

static void on_join(void) { sem_post(&joined); }

static void on_frame(G_GNUC_UNUSED GstElement* sink, GstBuffer* buffer) {
  GstMapInfo map;
  uint64_t sequence;
  check(gst_buffer_map(buffer, &map, GST_MAP_READ), "gst_buffer_map");
  memcpy(&sequence, map.data, sizeof sequence);
  if (setup.reading) touch_every_page(map.data, map.size);
  gst_buffer_unmap(buffer, &map);
  mark_done(sequence);
}

static void consume(void) {
  const char* text =
      "shmsrc name=in is-live=true ! fakesink name=out sync=false signal-handoffs=true enable-last-sample=false";
  GstElement* pipeline = gst_parse_launch(text, NULL);
  g_object_set(gst_bin_get_by_name(GST_BIN(pipeline), "in"), "socket-path", setup.address, NULL);
  g_signal_connect(gst_bin_get_by_name(GST_BIN(pipeline), "out"), "handoff", G_CALLBACK(on_frame), NULL);
  gst_element_set_state(pipeline, GST_STATE_PLAYING);
  gst_message_unref(gst_bus_timed_pop_filtered(gst_element_get_bus(pipeline), GST_CLOCK_TIME_NONE,
                                               GST_MESSAGE_ERROR | GST_MESSAGE_EOS));
}

// Does what a source element does ahead of its first buffer.
static void negotiate(GstElement* sink) {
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
  GstQuery* query = gst_query_new_allocation(caps, FALSE);
  check(gst_pad_peer_query(source, query) && gst_query_get_n_allocation_params(query) > 0, "the allocation query");
  gst_query_parse_nth_allocation_param(query, 0, &allocator, NULL);
}

int main(int argc, char** argv) {
  gst_init(NULL, NULL);
  if (!is_host(argc, argv)) {
    consume();
    report(0);
  }

  sem_init(&joined, 0, 0);
  GstElement* sink = gst_element_factory_make("shmsink", NULL);
  g_object_set(sink, "socket-path", setup.address, "sync", FALSE, "async", FALSE, "enable-last-sample", FALSE, NULL);
  g_signal_connect(sink, "client-connected", on_join, NULL);
  check(gst_element_set_state(sink, GST_STATE_PLAYING) != GST_STATE_CHANGE_FAILURE, "shmsink");
  negotiate(sink);
  say_ready();
  for (int i = 0; i < setup.consumers; i++) sem_wait(&joined);
  static struct host host = {.prepare = prepare, .publish = publish};
  take_turns(&host);
  // This deletes its file in /dev/shm.
  gst_object_unref(allocator);
  gst_element_set_state(sink, GST_STATE_NULL);
}
