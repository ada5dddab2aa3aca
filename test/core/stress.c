// Drives every part of the core from several threads at once, for the sanitizers to watch: stress SOCKET FRAMES.
// A timer source feeds a socket and a tap, with a pool so small that it revokes. Consumers come and go, and one
// is greedy. A holder leases and pins the tap's frames. Beside that, the public host republishes what a consumer gets.
#include <poll.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "host/formats.h"
#include "host/listener.h"

#define CHECK(condition) ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(1)))

enum { BUFFERS = 10, CONSUMERS = 4, LEASES = 3 };

static char path[108], relay_path[108], error[FW_MAX_ERROR];
static atomic_bool done;
static atomic_uint relayed;
static fwc_core* core;
static fwc_pool* pool;
static fwc_buffer* buffers[BUFFERS];
static int fds[BUFFERS];
static framewire_host_options options = FRAMEWIRE_HOST_OPTIONS_INIT;

static void ignore_return(void* context, uintptr_t tag) { (void)context, (void)tag; }
static void ignore_warning(void* context, const char* text) { (void)context, (void)text; }
static void describe(void* context, fw_source_figures* figures) {
  (void)context;
  *figures = (fw_source_figures){.id = "test", .device = "test", .memory = "memfd"};
}

/// Joins again and again, and keeps the newest few frames. The first consumer keeps as many as it may.
static void* consume(void* argument) {
  unsigned seed = (unsigned)(uintptr_t)argument;
  bool greedy = seed == 0;
  while (!done) {
    framewire_options wishes = FRAMEWIRE_OPTIONS_INIT;
    wishes.hold = greedy ? 16 : 2 + (unsigned)rand_r(&seed) % 2;
    wishes.mode = (framewire_mode)(rand_r(&seed) % 3);
    framewire_client* client = framewire_open(path, &wishes);
    const framewire_frame* held[16] = {0};
    uint64_t next = 0;
    for (unsigned turn = 0, turns = 20 + (unsigned)rand_r(&seed) % 200; turn < turns && !done; turn++) {
      const framewire_frame** place = &held[turn % wishes.hold];
      framewire_release(*place);
      if (framewire_next(client, 100, place) != FRAMEWIRE_OK) continue;
      CHECK((*place)->sequence >= next && strcmp((*place)->source, "timer") == 0);
      next = (*place)->sequence + 1;
    }
    framewire_close(client);
    for (int i = 0; i < 16; i++) framewire_release(held[i]);
  }
  return NULL;
}

static void* relay(void* argument) {
  framewire_host* host;
  CHECK(framewire_host_open(relay_path, &options, &host) == FRAMEWIRE_OK);
  framewire_client *from = framewire_open(path, NULL), *to = framewire_open(relay_path, NULL);
  CHECK(framewire_connect(to, 10000) == FRAMEWIRE_OK);
  for (const framewire_frame *frame, *copy; !done;) {
    framewire_writable_frame* writable;
    if (framewire_next(from, 100, &frame) != FRAMEWIRE_OK) continue;
    CHECK(framewire_host_acquire(host, &writable) == FRAMEWIRE_OK);
    framewire_copy_origin(writable, frame);
    CHECK(framewire_host_publish(host, writable, NULL) == FRAMEWIRE_OK);
    framewire_host_release(writable);
    CHECK(framewire_next(to, 10000, &copy) == FRAMEWIRE_OK);
    CHECK(copy->timestamp == frame->timestamp && copy->wall_clock == frame->wall_clock);
    CHECK(copy->source_sequence == frame->source_sequence && strcmp(copy->source, "timer") == 0);
    framewire_release(frame);
    framewire_release(copy);
    relayed++;
  }
  framewire_close(from);
  framewire_close(to);
  framewire_host_close(host);
  return argument;
}

/// Works on the tap's frames as a slow node does. Returns how many it took.
static unsigned drain(fwc_consumer* tap, fwc_consumer* holder, fwc_lease* leases[LEASES]) {
  unsigned taken = 0;
  fwc_frame_info info;
  for (fwc_buffer* buffer; taken < 8 && (buffer = fwc_tap_take(tap, &info)); taken++) {
    fwc_lease** lease = &leases[info.sequence % LEASES];
    if (*lease) fwc_lease_free(*lease);
    *lease = fwc_lease_new(holder, buffer);
    fwc_buffer_unpin(buffer);
    if (fwc_lease_hold(*lease, info.sequence % 2) && fwc_lease_pin(*lease)) {
      CHECK(!fwc_lease_revoked(*lease) && fwc_buffer_state(buffer) == FWC_IN_USE);
      fwc_buffer_unpin(buffer);
    }
  }
  return taken;
}

int main(int argc, char** argv) {
  CHECK(argc == 3);
  snprintf(path, sizeof path, "%s", argv[1]);
  snprintf(relay_path, sizeof relay_path, "%s.relay", argv[1]);
  options.width = options.height = 64;
  options.format = "GREY";
  static fw_picture picture;
  CHECK(fw_picture_arrange(&picture, &options, error) == FRAMEWIRE_OK && (core = fwc_core_new()));
  pool = fwc_pool_new(core, (fwc_pool_options){.usual = UINT32_MAX, .reserve = 2}, 0);
  for (int i = 0; i < BUFFERS; i++) {
    fds[i] = fwc_memfd_new("stress", picture.bytes);
    buffers[i] = fwc_buffer_new(core, pool, &(fwc_memory){.count = 1, .regions = {{.fd = fds[i]}}}, 1);
  }
  fw_listener* listener;
  fw_listener_owner owner = {NULL, ignore_return, ignore_warning, describe, true};
  CHECK(fw_listener_new(core, path, &(fw_access){.file_mode = -1}, 16, &owner, &listener, error) == FRAMEWIRE_OK);
  CHECK(fw_listener_set_format(listener, &picture.format, "timer") &&
        fw_listener_start(listener, error) == FRAMEWIRE_OK);
  fwc_stream* stream = fw_listener_stream(listener);
  fwc_frame_info layout = {.keyframe = true, .planes = {{0, picture.sizes[0]}}};
  fwc_source* source = fwc_source_new_timer(pool, 3000, &layout, 0);
  CHECK(fwc_source_start(source, stream));

  pthread_t threads[CONSUMERS + 1];
  for (uintptr_t i = 0; i <= CONSUMERS; i++)
    pthread_create(&threads[i], NULL, i < CONSUMERS ? consume : relay, (void*)i);
  fwc_consumer* holder = fwc_holder_new(core, false);
  fwc_lease* leases[LEASES] = {0};
  static fwc_histogram histograms[2];
  fwc_stream_stats stats = {0};
  unsigned taken = 0;
  while (stats.rate.frames < strtoull(argv[2], NULL, 10) || !taken || !relayed || !fwc_pool_revoked(pool)) {
    fwc_consumer* tap = fwc_tap_new(stream, &(fwc_policy){.mode = FW_MODE_QUEUE, .hold = 2}, 0);
    for (int turn = 0; turn < 50; turn++, poll(NULL, 0, 1)) taken += drain(tap, holder, leases);
    fwc_consumer_free(tap);
    fwc_stream_read(stream, &stats, histograms);
  }

  done = true;
  for (int i = 0; i <= CONSUMERS; i++) pthread_join(threads[i], NULL);
  fwc_source_free(source);
  fwc_consumer_free(holder);
  while (fw_listener_consumers(listener) > 0) poll(NULL, 0, 1);
  // Rule 4: with everybody gone, every buffer has come back.
  for (int i = 0; i < BUFFERS; i++) CHECK(fwc_buffer_state(buffers[i]) == FWC_UNUSED);
  fw_listener_free(listener);
  for (int i = 0; i < BUFFERS; i++) fwc_buffer_free(buffers[i]), close(fds[i]);
  fwc_pool_free(pool);
  fwc_core_free(core);
  puts("passed");
}
