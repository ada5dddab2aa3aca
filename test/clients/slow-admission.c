// Publishes one frame the moment that it counts a consumer, while the host's thread is held up at each allocation.
#include <framewire.h>
#include <string.h>
#include <threads.h>

void* __libc_calloc(size_t count, size_t size);

static thread_local int is_main;

void* calloc(size_t count, size_t size) {
  if (!is_main) thrd_sleep(&(struct timespec){.tv_nsec = 20000000}, NULL);
  return __libc_calloc(count, size);
}

int main(int argc, char** argv) {
  is_main = 1;
  framewire_host_options options = FRAMEWIRE_HOST_OPTIONS_INIT;
  options.width = options.height = 8;
  options.format = "GREY";
  framewire_host* host;
  framewire_writable_frame* frame;
  if (argc != 2 || framewire_host_open(argv[1], &options, &host) || framewire_host_acquire(host, &frame)) return 1;
  memset(frame->planes[0], 7, frame->sizes[0]);
  while (framewire_host_consumers(host) == 0) thrd_yield();
  framewire_status status = framewire_host_publish(host, frame, NULL);
  framewire_host_release(frame);
  framewire_host_end(host, NULL, FRAMEWIRE_FOREVER);
  framewire_host_close(host);
  return status != FRAMEWIRE_OK;
}
