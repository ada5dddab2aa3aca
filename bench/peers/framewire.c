// A consumer on Framewire's C client. As "watch ADDRESS FRAMES" it prints three times for each frame of any host:
// when it was captured, when it was published, and when it was here.
#include <framewire.h>

#include "harness.h"

static void read_frame(const framewire_frame* frame) {
  const uint8_t* planes[FRAMEWIRE_MAX_PLANES];
  check(framewire_read_begin(frame, planes) == FRAMEWIRE_OK, "framewire_read_begin");
  for (uint32_t i = 0; i < frame->format->plane_count; i++) touch_every_page(planes[i], frame->planes[i].size);
  check(framewire_read_end(frame) == FRAMEWIRE_OK, "framewire_read_end");
}

static void watch(framewire_client* client, int frames) {
  double(*times)[3] = calloc((size_t)frames, sizeof *times);
  check(times != NULL, "calloc");
  say_ready();
  for (int i = 0; i < frames; i++) {
    const framewire_frame* frame;
    framewire_status status = framewire_next(client, 60000, &frame);
    times[i][2] = now();
    check(status == FRAMEWIRE_OK, framewire_error(client));
    times[i][0] = (double)frame->timestamp / 1e3;
    times[i][1] = (double)frame->published / 1e3;
    framewire_release(frame);
  }
  for (int i = 0; i < frames; i++) printf("%c[%.2f,%.2f,%.2f]", i ? ',' : '[', times[i][0], times[i][1], times[i][2]);
  puts("]");
}

int main(int argc, char** argv) {
  if (argc == 4 && strcmp(argv[1], "watch") == 0) {
    watch(framewire_open(argv[2], NULL), atoi(argv[3]));
    return 0;
  }
  if (is_host(argc, argv)) return 2;
  double* published_at = calloc(MAX_FRAMES, sizeof *published_at);
  check(published_at != NULL, "calloc");
  framewire_options options = FRAMEWIRE_OPTIONS_INIT;
  options.flags = FRAMEWIRE_NO_RECONNECT;
  framewire_client* client = framewire_open(setup.address, &options);
  for (const framewire_frame* frame; framewire_next(client, FRAMEWIRE_FOREVER, &frame) == FRAMEWIRE_OK;) {
    if (setup.reading) read_frame(frame);
    mark_done(frame->sequence);
    if (frame->sequence < MAX_FRAMES) published_at[frame->sequence] = (double)frame->published / 1e3;
    framewire_release(frame);
  }
  char path[4096];
  snprintf(path, sizeof path, "%s.published", setup.result);
  check(write_times(path, published_at), path);
  report(0);
}
