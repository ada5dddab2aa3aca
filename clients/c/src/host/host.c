// framewire_host: a listener, and a pool of sealed memfds for a program to draw into.
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "formats.h"
#include "list.h"
#include "listener.h"

#define DEFAULT_BUDGET (UINT64_C(256) << 20)

enum { LEAST_BUFFERS = 2, USUAL_BUFFERS = 3, DEFAULT_LEAST_BUFFERS = 8, MAX_BUFFERS = 256, MAX_CONSUMERS = 4096 };

/// One buffer of the pool. The public frame comes first, so that each can be had from the other.
typedef struct block {
  framewire_writable_frame frame;
  fwc_list link;
  framewire_host* host;
  fwc_buffer* buffer;
  int fd;
  uint8_t* address;
  bool published;
  char source[FW_MAX_NAME + 1];
} block;

struct framewire_host {
  fwc_core* core;
  fwc_pool* pool;
  /// NULL unless it is open.
  fw_listener* listener;
  fw_picture picture;
  uint64_t budget;
  uint32_t limit, acquired;
  bool ended;
  void (*on_warning)(void* context, const char* text);
  void* context;
  /// The rest of this paragraph is under the lock. `references` counts the program's frames, and one until it closes.
  pthread_mutex_t lock;
  fwc_list blocks;
  uint32_t block_count, references;

  char source[FW_MAX_NAME + 1];
  char error[FW_MAX_ERROR];
};

static void free_block(framewire_host* host, block* it) {
  if (it->buffer) fwc_buffer_free(it->buffer);
  if (it->address != MAP_FAILED) munmap(it->address, host->picture.bytes);
  if (it->fd >= 0) close(it->fd);
  free(it);
}

static bool grow(framewire_host* host) {
  block* it = calloc(1, sizeof *it);
  if (!it) return false;
  it->host = host;
  it->fd = fwc_memfd_new("framewire-frame", host->picture.bytes);
  it->address = mmap(NULL, host->picture.bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_POPULATE, it->fd, 0);
  // From here on, only this mapping can write to it.
  if (it->address != MAP_FAILED) fwc_memfd_seal(it->fd);
  pthread_mutex_lock(&host->lock);
  fwc_memory memory = {.count = 1, .regions = {{it->fd, host->picture.bytes, it->address}}};
  if (it->address != MAP_FAILED) it->buffer = fwc_buffer_new(host->core, host->pool, &memory, (uintptr_t)it);
  bool grown = it->buffer != NULL;
  if (grown) fwc_list_append(&host->blocks, &it->link);
  host->block_count += grown;
  pthread_mutex_unlock(&host->lock);
  if (!grown) free_block(host, it);
  return grown;
}

static uint32_t count_blocks(framewire_host* host) {
  pthread_mutex_lock(&host->lock);
  uint32_t count = host->block_count;
  pthread_mutex_unlock(&host->lock);
  return count;
}

/// The pool has shrunk.
static void on_returned(void* context, uintptr_t tag) {
  framewire_host* host = context;
  if (!tag) return;
  pthread_mutex_lock(&host->lock);
  fwc_list_remove(&((block*)tag)->link);
  host->block_count--;
  pthread_mutex_unlock(&host->lock);
  free_block(host, (block*)tag);
}

static void on_warning(void* context, const char* text) {
  framewire_host* host = context;
  if (host->on_warning) host->on_warning(host->context, text);
}

static void describe(void* context, fw_source_figures* figures) {
  framewire_host* host = context;
  uint64_t buffers = count_blocks(host);
  *figures = (fw_source_figures){
      .id = host->source[0] ? host->source : "program",
      .device = program_invocation_short_name,
      .memory = "memfd",
      .buffers = buffers,
      .bytes = buffers * host->picture.bytes,
      .budget = host->budget,
      .revoked = fwc_pool_revoked(host->pool),
  };
}

static void unref(framewire_host* host) {
  pthread_mutex_lock(&host->lock);
  bool last = --host->references == 0;
  pthread_mutex_unlock(&host->lock);
  if (!last) return;
  for (block* it; (it = FWC_FIRST(&host->blocks, block, link));) {
    fwc_list_remove(&it->link);
    free_block(host, it);
  }
  if (host->pool) fwc_pool_free(host->pool);
  if (host->core) fwc_core_free(host->core);
  pthread_mutex_destroy(&host->lock);
  free(host);
}

static bool copy_ids(fw_id_list* list, const uint32_t* ids, size_t count) {
  if (count > FW_MAX_ALLOWED || (count > 0 && !ids)) return false;
  for (list->count = 0; list->count < count; list->count++) list->ids[list->count] = ids[list->count];
  return true;
}

static const char* fault_in(const framewire_host_options* options, fw_access* access) {
  if (!options || options->size < sizeof *options) return "size is wrong. Start from FRAMEWIRE_HOST_OPTIONS_INIT";
  for (size_t i = sizeof *options; i < options->size; i++) {
    if (((const uint8_t*)options)[i]) return "one is set that only a later release of the library knows";
  }
  if (options->source && *options->source && !fw_is_valid_name(options->source)) {
    return "source must be up to 64 bytes of printable UTF-8";
  }
  if (options->max_consumers > MAX_CONSUMERS) return "max_consumers must be at most 4096";
  if (options->file_mode > 0777) return "file_mode must be at most 0777";
  if (!copy_ids(&access->uids, options->allow_uids, options->allow_uid_count) ||
      !copy_ids(&access->gids, options->allow_gids, options->allow_gid_count)) {
    return "allow_uids and allow_gids must each point to as many ids as their count says, at most 256";
  }
  access->file_mode = options->file_mode ? (int)options->file_mode : -1;
  access->group = options->group;
  access->restricted = options->allow_uids || options->allow_gids;
  return NULL;
}

static framewire_status shortage(framewire_host* host) {
  return fw_fail(host->error, FRAMEWIRE_NO_RESOURCES,
                 "Cannot share frames: %s. Free some memory, or raise the limit on files (ulimit -n).",
                 strerror(errno));
}

static framewire_status start(framewire_host* host, const char* path, const framewire_host_options* options) {
  fw_access access;
  const char* fault = fault_in(options, &access);
  if (fault) return fw_fail(host->error, FRAMEWIRE_INVALID_ARGUMENT, "Of the host's options, %s.", fault);
  framewire_status status = fw_picture_arrange(&host->picture, options, host->error);
  if (status != FRAMEWIRE_OK) return status;
  uint64_t bytes = host->picture.bytes, usual = DEFAULT_LEAST_BUFFERS * bytes;
  host->budget = options->budget ? options->budget : usual > DEFAULT_BUDGET ? usual : DEFAULT_BUDGET;
  host->limit = (uint32_t)(host->budget / bytes < MAX_BUFFERS ? host->budget / bytes : MAX_BUFFERS);
  if (host->limit < LEAST_BUFFERS) {
    return fw_fail(
        host->error, FRAMEWIRE_INVALID_ARGUMENT,
        "The budget is too small for two frames. Raise it to at least %llu bytes, or choose a smaller picture.",
        (unsigned long long)(LEAST_BUFFERS * bytes));
  }
  host->on_warning = options->on_warning;
  host->context = options->context;
  if (options->source) strcpy(host->source, options->source);

  if (!(host->core = fwc_core_new())) return shortage(host);
  host->pool = fwc_pool_new(host->core, (fwc_pool_options){.usual = USUAL_BUFFERS}, 0);
  if (!host->pool || !grow(host) || !grow(host)) return shortage(host);
  fwc_pool_set_relay_limit(host->pool, (host->limit - LEAST_BUFFERS) / 2);
  fw_listener_owner owner = {host, on_returned, on_warning, describe, true};
  uint32_t max_consumers = options->max_consumers ? options->max_consumers : 256;
  status = fw_listener_new(host->core, path, &access, max_consumers, &owner, &host->listener, host->error);
  if (status != FRAMEWIRE_OK) return status;
  if (!fw_listener_set_format(host->listener, &host->picture.format, host->source)) return shortage(host);
  return fw_listener_start(host->listener, host->error);
}

static void stop(framewire_host* host) {
  if (host->listener) fw_listener_free(host->listener);
  host->listener = NULL;
  host->ended = true;
}

framewire_status framewire_host_open(const char* path, const framewire_host_options* options, framewire_host** result) {
  framewire_host* host = *result = calloc(1, sizeof *host);
  if (!host) return FRAMEWIRE_NO_RESOURCES;
  pthread_mutex_init(&host->lock, NULL);
  fwc_list_init(&host->blocks);
  host->references = 1;
  framewire_status status = start(host, path, options);
  if (status != FRAMEWIRE_OK) stop(host);
  return status;
}

static framewire_status require_open(framewire_host* host) {
  if (!host) return FRAMEWIRE_NO_RESOURCES;
  if (!host->ended) return FRAMEWIRE_OK;
  return fw_fail(host->error, FRAMEWIRE_END, "The host has ended, or never opened. Open a new one.");
}

/// False if a signal has arrived.
static bool pause_briefly(void) { return nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL) == 0; }

static bool program_holds_every_buffer(framewire_host* host) {
  pthread_mutex_lock(&host->lock);
  // One reference is the host's own, and each of the others is an acquired frame.
  bool all = host->references - 1 >= host->block_count;
  pthread_mutex_unlock(&host->lock);
  return all;
}

framewire_status framewire_host_acquire(framewire_host* host, framewire_writable_frame** frame) {
  *frame = NULL;
  framewire_status status = require_open(host);
  if (status != FRAMEWIRE_OK) return status;
  // The pool revokes a frame only when it cannot grow, and in an unpaced run waits for its consumers instead.
  fwc_buffer* buffer = fwc_pool_take(host->pool, false);
  if (!buffer) buffer = fwc_pool_take(host->pool, count_blocks(host) >= host->limit || !grow(host));
  while (!buffer && host->picture.format.unpaced && !program_holds_every_buffer(host)) {
    if (!pause_briefly()) {
      return fw_fail(host->error, FRAMEWIRE_INTERRUPTED, "A signal arrived while waiting for a buffer. Call again.");
    }
    buffer = fwc_pool_take(host->pool, true);
  }
  if (!buffer) {
    return fw_fail(host->error, FRAMEWIRE_NO_RESOURCES,
                   "The program holds every buffer. Release each frame once it is published, or raise the budget.");
  }
  pthread_mutex_lock(&host->lock);
  host->references++;
  pthread_mutex_unlock(&host->lock);
  block* it = (block*)fwc_buffer_tag(buffer);
  const fw_picture* picture = &host->picture;
  it->published = false;
  it->frame = (framewire_writable_frame){
      .format = &picture->format,
      .timestamp = fwc_now(),
      .source = host->source,
      .source_sequence = host->acquired++,
      .keyframe = !picture->format.inter_frame,
  };
  for (uint32_t i = 0; i < picture->format.plane_count; i++) {
    it->frame.planes[i] = it->address + picture->offsets[i];
    it->frame.sizes[i] = picture->sizes[i];
  }
  *frame = &it->frame;
  return FRAMEWIRE_OK;
}

void framewire_copy_origin(framewire_writable_frame* to, const framewire_frame* from) {
  block* it = (block*)to;
  to->timestamp = from->timestamp;
  to->wall_clock = from->wall_clock;
  to->source_sequence = from->source_sequence;
  to->unpaced = from->format->unpaced;
  // The name is copied, since `from` may be released before this frame is published.
  snprintf(it->source, sizeof it->source, "%s", fw_is_valid_name(from->source) ? from->source : "");
  to->source = it->source;
}

framewire_status framewire_host_publish(framewire_host* host, framewire_writable_frame* frame, uint64_t* sequence) {
  framewire_status status = require_open(host);
  if (status != FRAMEWIRE_OK) return status;
  block* it = (block*)frame;
  fw_picture* picture = &host->picture;
  const char *source = frame && frame->source ? frame->source : "", *fault = NULL;
  if (!frame || it->host != host || it->published) {
    fault = "Only a frame from this host's framewire_host_acquire can be published, and only once";
  } else if (*source && !fw_is_valid_name(source)) {
    fault = "A frame's source must be up to 64 bytes of printable UTF-8";
  } else if (picture->format.compressed && (frame->sizes[0] < 1 || frame->sizes[0] > picture->sizes[0])) {
    fault = "A compressed frame's size must be from 1 byte to max_frame_size";
  }
  if (fault) return fw_fail(host->error, FRAMEWIRE_INVALID_ARGUMENT, "%s.", fault);
  picture->format.unpaced |= frame->unpaced;
  if (!fw_listener_set_format(host->listener, &picture->format, source)) return shortage(host);
  while (frame->unpaced && fw_listener_backlog(host->listener) > 1 && pause_briefly()) continue;

  fwc_frame_info info = {
      .timestamp = frame->timestamp,
      .wall_clock = frame->wall_clock ? frame->wall_clock : fwc_wall_clock(frame->timestamp),
      .source_sequence = frame->source_sequence,
      .keyframe = frame->keyframe || !picture->format.inter_frame,
  };
  for (uint32_t i = 0; i < picture->format.plane_count; i++) {
    info.planes[i].offset = picture->offsets[i];
    info.planes[i].size = picture->format.compressed ? frame->sizes[0] : picture->sizes[i];
  }
  it->published = true;
  int64_t number = fwc_stream_publish(fw_listener_stream(host->listener), it->buffer, &info);
  if (sequence) *sequence = (uint64_t)number;
  return FRAMEWIRE_OK;
}

void framewire_host_release(framewire_writable_frame* frame) {
  if (!frame) return;
  framewire_host* host = ((block*)frame)->host;
  fwc_buffer_unpin(((block*)frame)->buffer);
  unref(host);
}

uint32_t framewire_host_consumers(framewire_host* host) {
  return host && host->listener ? fw_listener_consumers(host->listener) : 0;
}

bool framewire_host_wants_keyframe(framewire_host* host) {
  return host && host->listener && fw_listener_wants_keyframe(host->listener);
}

const framewire_format* framewire_host_format(const framewire_host* host) {
  return host && host->picture.bytes > 0 ? &host->picture.format : NULL;
}

const char* framewire_host_error(const framewire_host* host) {
  return host ? host->error : "Cannot start the host: out of memory. Free some.";
}

void framewire_host_end(framewire_host* host, const char* failure, int timeout_ms) {
  if (!host || host->ended) return;
  while (!failure && host->picture.format.unpaced && fw_listener_backlog(host->listener) > 0 && pause_briefly())
    continue;
  fw_listener_end(host->listener, failure ? FW_END_FAILED : FW_END_FINISHED, failure ? failure : "");
  for (int waited = 0; framewire_host_consumers(host) > 0 && (timeout_ms < 0 || waited < timeout_ms); waited++) {
    pause_briefly();
  }
  stop(host);
}

void framewire_host_close(framewire_host* host) {
  if (!host) return;
  stop(host);
  unref(host);
}
