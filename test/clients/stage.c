// A stage in C: stage OUT IN MODE. It takes a frame for each line of its input, which says what to do with that frame.
// It prints what it read of the frame. drivers/stage.py is the same in Python.
#include <framewire.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

static framewire_host* host;

static void check(framewire_status status) {
  if (status == FRAMEWIRE_OK) return;
  fprintf(stderr, "%s: %s\n", framewire_status_name(status), framewire_host_error(host));
  exit(1);
}

static void use(const char* format, uint32_t width, uint32_t height) {
  framewire_host_options options = FRAMEWIRE_HOST_OPTIONS_INIT;
  options.format = format;
  options.width = width;
  options.height = height;
  options.memory = getenv("MEMORY");
  options.stride_alignment = 64;
  check(framewire_host_set_format(host, &options));
}

/// Publishes a frame of sevens, which it writes through the descriptor where that is a dma-buf.
static void copy(const framewire_frame* origin, bool cropped) {
  framewire_writable_frame* frame;
  check(framewire_host_acquire(host, &frame));
  if (cropped) {
    framewire_copy_cropped_origin(frame, origin, 16, 12, 32, 24);
  } else {
    framewire_copy_origin(frame, origin);
  }
  for (uint32_t i = 0; i < frame->format->plane_count; i++) {
    const framewire_plane* plane = &frame->layout[i];
    bool direct = frame->format->memory == FRAMEWIRE_MEMORY_DMABUF;
    uint8_t* whole = direct ? mmap(NULL, plane->fd_size, PROT_WRITE, MAP_SHARED, plane->fd, 0) : NULL;
    memset(direct ? whole + plane->offset : frame->planes[i], 7, plane->size);
    if (direct) munmap(whole, plane->fd_size);
  }
  check(framewire_host_publish(host, frame, NULL));
  framewire_host_release(frame);
}

/// Publishes the origin's own buffer, and says whether it can be had again at once.
static void import(const framewire_frame* origin) {
  framewire_buffer* buffer;
  framewire_writable_frame* frame;
  use(origin->format->name, origin->format->width, origin->format->height);
  check(framewire_host_import(host, origin->planes, origin->format->plane_count, 0, &buffer));
  check(framewire_buffer_acquire(buffer, 0, &frame));
  framewire_copy_origin(frame, origin);
  check(framewire_host_publish(host, frame, NULL));
  framewire_host_release(frame);
  printf("%s\n", framewire_status_name(framewire_buffer_acquire(buffer, 0, &frame)));
  check(framewire_buffer_acquire(buffer, FRAMEWIRE_FOREVER, &frame));
  framewire_buffer_close(buffer);
  framewire_host_release(frame);
}

int main(int argc, char** argv) {
  if (argc != 4) return 2;
  setvbuf(stdout, NULL, _IOLBF, 0);
  // These are the options of a program that was built with the header of release 0.1.0.
  framewire_host_options first = FRAMEWIRE_HOST_OPTIONS_INIT;
  first.size = offsetof(framewire_host_options, stride_alignment);
  first.width = 64;
  first.height = 48;
  first.format = "GREY";
  first.memory = "beyond its size";
  check(framewire_host_open(argv[1], &first, &host));
  check(framewire_host_wait_for(host, 2, FRAMEWIRE_FOREVER));

  framewire_options options = FRAMEWIRE_OPTIONS_INIT;
  options.mode = strcmp(argv[3], "queue") == 0 ? FRAMEWIRE_MODE_QUEUE : FRAMEWIRE_MODE_LATEST;
  options.hold = 1;
  options.queue = 1;
  framewire_client* client = framewire_open(argv[2], &options);
  check(framewire_connect(client, FRAMEWIRE_FOREVER));
  for (char line[200], format[8]; fgets(line, sizeof line, stdin);) {
    const framewire_frame* frame;
    uint32_t width, height;
    check(framewire_next(client, FRAMEWIRE_FOREVER, &frame));
    if (sscanf(line, "as %7s %u %u", format, &width, &height) == 3) use(format, width, height);
    if (strcmp(line, "results\n") == 0) {
      use("JSON", 0, 0);
      check(framewire_host_publish_results(host, " { \"detections\": [{\"name\": \"é\", \"xmin\": 0.25}] }\n", frame));
    } else if (line[0] == '{') {
      use("JSON", 0, 0);
      check(framewire_host_publish_results(host, line, frame));
    } else if (strcmp(line, "hold\n") == 0) {
      puts("holding");
      if (!fgets(line, sizeof line, stdin) || !framewire_revoked(frame)) return 3;
    } else if (strcmp(line, "import\n") == 0) {
      import(frame);
    } else if (strcmp(line, "leave\n") != 0) {
      copy(frame, strcmp(line, "crop\n") == 0);
    }
    if (strcmp(line, "twice\n") == 0) copy(frame, false);
    const double* view = frame->format->view;
    char report[200];
    snprintf(report, sizeof report, "[%d, %u, [%g, %g, %g, %g, %g, %g]]", (int)frame->sequence, frame->lost, view[0],
             view[1], view[2], view[3], view[4], view[5]);
    framewire_release(frame);
    puts(report);
  }
  framewire_close(client);
  framewire_host_end(host, NULL, 0);
  framewire_host_close(host);
  return 0;
}
