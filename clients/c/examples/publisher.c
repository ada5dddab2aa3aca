// Shares a grey picture that fades, until it has published 300 frames.
//   cc publisher.c $(pkg-config --cflags --libs framewire) -o publisher && ./publisher [SOCKET]
#include <framewire.h>
#include <stdio.h>
#include <string.h>
#include <threads.h>

int main(int argc, char** argv) {
  framewire_host_options options = FRAMEWIRE_HOST_OPTIONS_INIT;
  options.width = 640;
  options.height = 480;
  options.format = "GREY";
  options.rate_numerator = 30;

  framewire_host* host;
  framewire_status status = framewire_host_open(argc > 1 ? argv[1] : NULL, &options, &host);
  for (int count = 0; status == FRAMEWIRE_OK && count < 300; count++) {
    framewire_writable_frame* frame;
    if ((status = framewire_host_acquire(host, &frame)) != FRAMEWIRE_OK) break;
    memset(frame->planes[0], count % 256, frame->sizes[0]);
    status = framewire_host_publish(host, frame, NULL);
    framewire_host_release(frame);
    thrd_sleep(&(struct timespec){.tv_nsec = 1000000000 / 30}, NULL);
  }
  if (status != FRAMEWIRE_OK) fprintf(stderr, "%s\n", framewire_host_error(host));
  framewire_host_end(host, NULL, 2000);
  framewire_host_close(host);
  return status != FRAMEWIRE_OK;
}
