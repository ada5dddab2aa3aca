// Prints the mean of each frame's first plane, which for NV12 is its brightness.
// cc brightness.c $(pkg-config --cflags --libs framewire) -o brightness && ./brightness [SOCKET]
#include <framewire.h>
#include <inttypes.h>
#include <stdio.h>

static void report(const framewire_frame* frame) {
  const framewire_layout* layout = &frame->format->planes[0];
  const uint8_t* planes[FRAMEWIRE_MAX_PLANES];
  if (frame->format->compressed || framewire_read_begin(frame, planes) != FRAMEWIRE_OK) return;
  uint64_t sum = 0;
  for (size_t y = 0; y < layout->rows; y++) {
    for (size_t x = 0; x < layout->row_bytes; x++) sum += planes[0][y * layout->stride + x];
  }
  if (framewire_read_end(frame) != FRAMEWIRE_OK) return;
  printf("frame %" PRIu64 ": %.1f\n", frame->sequence, (double)sum / layout->rows / layout->row_bytes);
}

int main(int argc, char** argv) {
  framewire_client* client = framewire_open(argc > 1 ? argv[1] : NULL, NULL);
  const framewire_frame* frame;
  framewire_status status = framewire_connect(client, 5000);
  while (status == FRAMEWIRE_OK && (status = framewire_next(client, FRAMEWIRE_FOREVER, &frame)) == FRAMEWIRE_OK) {
    report(frame);
    framewire_release(frame);
  }
  if (status != FRAMEWIRE_END) fprintf(stderr, "%s\n", framewire_error(client));
  framewire_close(client);
  return status != FRAMEWIRE_END;
}
