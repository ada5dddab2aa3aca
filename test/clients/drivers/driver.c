// Drives the C client for the conformance suite: see ../driver.js. With the argument "poll" it waits as an event loop
// would, on framewire_fd.
#include <framewire.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum { MAX_FRAMES = 64 };

static framewire_client* client;
static const framewire_frame* frames[MAX_FRAMES];
static const uint8_t* planes[MAX_FRAMES][FRAMEWIRE_MAX_PLANES];
static char events[4096];
static bool polling;

static void on_event(void* context, framewire_event event, const char* text) {
  static const char* const names[] = {"format", "lost", "back", "disconnect", "reconnect"};
  (void)context;
  (void)text;
  size_t used = strlen(events);
  snprintf(events + used, sizeof events - used, "%s\"%s\"", used ? "," : "", names[event]);
}

static void answer(framewire_status status, const char* message) {
  if (status == FRAMEWIRE_OK || status == FRAMEWIRE_END) {
    printf(status == FRAMEWIRE_END ? "{\"end\":true}" : "{}");
    return;
  }
  printf("{\"error\":\"%s\",\"message\":\"", framewire_status_name(status));
  for (; *message; message++) printf(strchr("\"\\", *message) || (uint8_t)*message < ' ' ? "\\u%04x" : "%c", *message);
  printf("\"}");
}

static void open_client(char* path) {
  framewire_options options = FRAMEWIRE_OPTIONS_INIT;
  options.on_event = on_event;
  int timeout = FRAMEWIRE_FOREVER;
  for (char *key, *value; (key = strtok(NULL, "=")) && (value = strtok(NULL, " \n"));) {
    if (!strcmp(key, "name")) options.name = value;
    if (!strcmp(key, "mode")) options.mode = strcmp(value, "queue") ? FRAMEWIRE_MODE_LATEST : FRAMEWIRE_MODE_QUEUE;
    if (!strcmp(key, "hold")) options.hold = (uint32_t)atoi(value);
    if (!strcmp(key, "queue")) options.queue = (uint32_t)atoi(value);
    if (!strcmp(key, "memory"))
      options.memory = strcmp(value, "memfd") ? FRAMEWIRE_MEMORY_DMABUF : FRAMEWIRE_MEMORY_MEMFD;
    if (!strcmp(key, "modifiers")) options.flags |= FRAMEWIRE_ANY_MODIFIER;
    if (!strcmp(key, "reconnect")) options.flags |= FRAMEWIRE_NO_RECONNECT;
    if (!strcmp(key, "timeout")) timeout = atoi(value);
  }
  client = framewire_open(strcmp(path, "-") ? path : NULL, &options);
  framewire_status status = framewire_connect(client, timeout);
  events[0] = 0;
  answer(status, framewire_error(client));
}

static void print_frame(int id) {
  const framewire_frame* frame = frames[id];
  const framewire_format* format = frame->format;
  printf("{\"id\":%d,\"sequence\":%" PRIu64 ",\"sourceSequence\":%u,\"timestamp\":\"%" PRIu64 "\",", id,
         frame->sequence, frame->source_sequence, frame->timestamp);
  printf("\"published\":\"%" PRIu64 "\",\"keyframe\":%s,", frame->published, frame->keyframe ? "true" : "false");
  printf("\"width\":%u,\"height\":%u,\"format\":\"%s\",\"drmFourcc\":%u,\"modifier\":\"%" PRIu64 "\",", format->width,
         format->height, format->name, format->drm_fourcc, format->modifier);
  printf("\"rate\":[%u,%u],\"range\":\"%s\",\"memory\":\"%s\",\"planes\":[", format->rate_numerator,
         format->rate_denominator, format->range == 1 ? "full" : "limited",
         format->memory == FRAMEWIRE_MEMORY_MEMFD ? "memfd" : "dmabuf");
  for (uint32_t i = 0; i < format->plane_count; i++) {
    const framewire_plane* plane = &frame->planes[i];
    struct stat file = {0};
    fstat(plane->fd, &file);
    printf("%s{\"inode\":%ju,\"offset\":%u,\"size\":%u,\"stride\":%u,\"rowBytes\":%u,\"rows\":%u}", i ? "," : "",
           (uintmax_t)file.st_ino, plane->offset, plane->size, plane->stride, format->planes[i].row_bytes,
           format->planes[i].rows);
  }
  printf("]}");
}

static void next(int timeout) {
  int id = 0;
  while (frames[id]) id++;
  framewire_status status;
  for (bool ready = true; ready;) {
    struct pollfd readable = {polling ? framewire_fd(client) : -1, POLLIN, 0};
    ready = polling && poll(&readable, 1, timeout) > 0;
    status = framewire_next(client, polling ? 0 : timeout, &frames[id]);
    ready = ready && status == FRAMEWIRE_TIMEOUT && timeout < 0;
  }
  if (status == FRAMEWIRE_OK) {
    print_frame(id);
  } else {
    answer(status, framewire_error(client));
  }
}

static void print_sums(int id) {
  const framewire_format* format = frames[id]->format;
  for (uint32_t i = 0; i < format->plane_count; i++) {
    framewire_layout layout = format->planes[i];
    if (format->compressed) layout = (framewire_layout){.rows = 1, .row_bytes = frames[id]->planes[i].size};
    uint32_t low = 1, high = 0;
    for (size_t y = 0; y < layout.rows; y++) {
      for (size_t x = 0; x < layout.row_bytes; x++) {
        low = (low + planes[id][i][y * layout.stride + x]) % 65521;
        high = (high + low) % 65521;
      }
    }
    printf("%c%u", i ? ',' : '[', high << 16 | low);
  }
  printf("]");
}

static void release(int id) {
  framewire_release(frames[id]);
  frames[id] = NULL;
}

int main(int argc, char** argv) {
  polling = argc > 1 && !strcmp(argv[1], "poll");
  for (char line[1024]; fgets(line, sizeof line, stdin); puts(""), fflush(stdout)) {
    const char* command = strtok(line, " \n");
    char* argument = strtok(NULL, " \n");
    int id = argument ? atoi(argument) : 0;
    if (!strcmp(command, "open")) open_client(argument);
    if (!strcmp(command, "next")) next(id);
    if (!strcmp(command, "begin")) answer(framewire_read_begin(frames[id], planes[id]), "");
    if (!strcmp(command, "sums")) print_sums(id);
    if (!strcmp(command, "end")) answer(framewire_read_end(frames[id]), "");
    if (!strcmp(command, "revoked")) printf(framewire_revoked(frames[id]) ? "true" : "false");
    if (!strcmp(command, "skipped")) printf("%" PRIu64, framewire_skipped(client));
    if (!strcmp(command, "events")) printf("[%s]", events);
    if (!strcmp(command, "release")) {
      release(id);
      printf("{}");
    }
    if (!strcmp(command, "close")) {
      framewire_close(client);
      client = NULL;
      for (id = 0; id < MAX_FRAMES; id++) release(id);
      printf("{}");
    }
  }
  return 0;
}
