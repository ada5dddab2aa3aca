// Prints what reader.js does. Usage: reader SOCKET
#include <framewire.h>
#include <inttypes.h>
#include <stdio.h>

static framewire_status print(const framewire_frame* frame) {
  const framewire_format* format = frame->format;
  const uint8_t* planes[FRAMEWIRE_MAX_PLANES];
  const framewire_status status = framewire_read_begin(frame, planes);
  if (status != FRAMEWIRE_OK) return status;
  printf("%" PRIu64 " %" PRIu32 "x%" PRIu32 " %s ", frame->sequence, format->width, format->height, format->name);
  for (size_t plane = 0; plane < format->plane_count; plane++) {
    const framewire_layout* layout = &format->planes[plane];
    for (size_t y = 0; y < layout->rows; y++) {
      for (size_t x = 0; x < layout->row_bytes; x++) printf("%02x", planes[plane][y * layout->stride + x]);
    }
  }
  puts("");
  return framewire_read_end(frame);
}

int main(int argc, char** argv) {
  framewire_options options = FRAMEWIRE_OPTIONS_INIT;
  options.flags = FRAMEWIRE_NO_RECONNECT;
  options.mode = FRAMEWIRE_MODE_QUEUE;
  options.hold = 8;
  framewire_client* client = framewire_open(argv[argc - 1], &options);
  const framewire_frame* frame;
  framewire_status status = framewire_connect(client, FRAMEWIRE_FOREVER);
  while (status == FRAMEWIRE_OK && (status = framewire_next(client, FRAMEWIRE_FOREVER, &frame)) == FRAMEWIRE_OK) {
    status = print(frame);
    framewire_release(frame);
  }
  if (status != FRAMEWIRE_END) fprintf(stderr, "%s: %s\n", framewire_status_name(status), framewire_error(client));
  framewire_close(client);
  return status != FRAMEWIRE_END;
}
