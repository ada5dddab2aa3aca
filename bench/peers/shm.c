// GStreamer's shmsink and shmsrc. Buffers come from the sink's own allocator, so that it copies nothing.
// They carry no metadata across, so the sequence number is in the first bytes of the picture.
#include <semaphore.h>

#include "gstreamer.h"

static GstAllocator* allocator;
static sem_t joined;

static void prepare(uint64_t sequence) {
  frame = gst_buffer_new_allocate(allocator, setup.frame_bytes, NULL);
  gst_buffer_fill(frame, 0, &sequence, sizeof sequence);
}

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

// Links the source, and asks the sink for its allocator.
static void negotiate(GstElement* sink) {
  GstQuery* query = gst_query_new_allocation(link_source(sink), FALSE);
  check(gst_pad_peer_query(source, query) && gst_query_get_n_allocation_params(query) > 0, "the allocation query");
  gst_query_parse_nth_allocation_param(query, 0, &allocator, NULL);
}

int main(int argc, char** argv) {
  gst_init(NULL, NULL);
  if (!is_host(argc, argv)) {
    consume("shmsrc is-live=true", on_frame);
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
