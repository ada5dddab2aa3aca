// GStreamer's unixfdsink and unixfdsrc. The buffers are memfds that exist beforehand, so that the sink copies nothing.
#include <gst/allocators/allocators.h>

#include "gstreamer.h"

enum { BUFFERS = 4 };

static GstMemory* memories[BUFFERS];

static void prepare(uint64_t sequence) {
  frame = gst_buffer_new();
  gst_buffer_append_memory(frame, gst_memory_ref(memories[sequence % BUFFERS]));
  GST_BUFFER_OFFSET(frame) = sequence;
}

static void on_frame(G_GNUC_UNUSED GstElement* sink, GstBuffer* buffer) {
  if (setup.reading) {
    GstMapInfo map;
    check(gst_buffer_map(buffer, &map, GST_MAP_READ), "gst_buffer_map");
    touch_every_page(map.data, map.size);
    gst_buffer_unmap(buffer, &map);
  }
  mark_done(GST_BUFFER_OFFSET(buffer));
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
    consume("unixfdsrc", on_frame);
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
  link_source(sink);
  say_ready();
  while (count_clients() < setup.consumers) g_usleep(10000);
  static struct host host = {.prepare = prepare, .publish = publish};
  take_turns(&host);
  gst_element_set_state(sink, GST_STATE_NULL);
}
