// Opens a framewire_host from a program's options, changes its format, and ends it.
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "state.h"

enum { USUAL_CONSUMERS = 256, MAX_CONSUMERS = 4096 };
/// A wait for consumers may last for days, so it looks less often than a wait for a buffer.
enum { CONSUMER_POLL_MS = 10 };

static bool sleep_for(long milliseconds) {
  return nanosleep(&(struct timespec){.tv_nsec = milliseconds * 1000000}, NULL) == 0;
}

bool fw_pause(void) { return sleep_for(1); }

bool fw_is_overdue(uint64_t start, int timeout_ms) {
  return timeout_ms >= 0 && fwc_now() - start >= (uint64_t)timeout_ms * 1000000;
}

framewire_status fw_host_shortage(framewire_host* host) {
  return fw_fail(host->error, FRAMEWIRE_NO_RESOURCES,
                 "Cannot share frames: %s. Free some memory, or raise the limit on files (ulimit -n).",
                 strerror(errno));
}

framewire_status fw_host_require_open(framewire_host* host) {
  if (!host) return FRAMEWIRE_NO_RESOURCES;
  if (!host->ended) return FRAMEWIRE_OK;
  return fw_fail(host->error, FRAMEWIRE_END, "The host has ended, or never opened. Open a new one.");
}

static void on_warning(void* context, const char* text) {
  framewire_host* host = context;
  if (host->on_warning) host->on_warning(host->context, text);
}

static framewire_status bad_options(framewire_host* host, const char* fault) {
  return fw_fail(host->error, FRAMEWIRE_INVALID_ARGUMENT, "Of the host's options, %s.", fault);
}

/// The options may be of an earlier release's header, which has fewer, or of a later one's.
static const char* copy_options(framewire_host_options* options, const framewire_host_options* given) {
  if (!given || given->size < offsetof(framewire_host_options, stride_alignment)) {
    return "size is wrong. Start from FRAMEWIRE_HOST_OPTIONS_INIT";
  }
  for (size_t i = sizeof *options; i < given->size; i++) {
    if (((const uint8_t*)given)[i]) return "one is set that only a later release of the library knows";
  }
  memset(options, 0, sizeof *options);
  memcpy(options, given, given->size < sizeof *options ? given->size : sizeof *options);
  if (!options->memory) options->memory = "memfd";
  return NULL;
}

static bool copy_ids(fw_id_list* list, const uint32_t* ids, size_t count) {
  if (count > FW_MAX_ALLOWED || (count > 0 && !ids)) return false;
  for (list->count = 0; list->count < count; list->count++) list->ids[list->count] = ids[list->count];
  return true;
}

static const char* fault_in(const framewire_host_options* options, fw_access* access) {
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

static framewire_status use_format(framewire_host* host, const framewire_host_options* options) {
  fw_picture picture;
  memset(&picture, 0, sizeof picture);
  framewire_status status = fw_picture_arrange(&picture, options, host->error);
  if (status != FRAMEWIRE_OK) return status;
  bool same_pool = strcmp(options->memory, host->memory_option) == 0 && options->budget == host->budget_option;
  if (same_pool) picture.format.memory = host->picture.format.memory;
  if (same_pool && memcmp(&picture, &host->picture, sizeof picture) == 0) return FRAMEWIRE_OK;
  return fw_host_use(host, &picture, options->memory, options->budget);
}

/// Tells consumers the format ahead of the first frame. From then on each frame brings its own.
static framewire_status announce(framewire_host* host) {
  if (!host->pool || host->acquired > 0) return FRAMEWIRE_OK;
  return fw_listener_set_format(host->listener, &host->picture.format, host->source) ? FRAMEWIRE_OK
                                                                                     : fw_host_shortage(host);
}

static framewire_status start(framewire_host* host, const char* path, const framewire_host_options* given) {
  framewire_host_options options;
  fw_access access;
  const char* fault = copy_options(&options, given);
  if (!fault) fault = fault_in(&options, &access);
  if (fault) return bad_options(host, fault);
  host->on_warning = options.on_warning;
  host->context = options.context;
  host->max_consumers = options.max_consumers ? options.max_consumers : USUAL_CONSUMERS;
  if (options.source) strcpy(host->source, options.source);

  if (!(host->core = fwc_core_new())) return fw_host_shortage(host);
  framewire_status status = use_format(host, &options);
  if (status != FRAMEWIRE_OK) return status;
  fw_listener_owner owner = {host, fw_host_on_returned, on_warning, fw_host_describe, true};
  status = fw_listener_new(host->core, path, &access, host->max_consumers, &owner, &host->listener, host->error);
  if (status == FRAMEWIRE_OK) status = announce(host);
  return status == FRAMEWIRE_OK ? fw_listener_start(host->listener, host->error) : status;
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
  host->generation = fw_fork_generation();
  framewire_status status = start(host, path, options);
  if (status != FRAMEWIRE_OK) stop(host);
  return status;
}

framewire_status framewire_host_set_format(framewire_host* host, const framewire_host_options* given) {
  framewire_status status = fw_host_require_open(host);
  if (status != FRAMEWIRE_OK) return status;
  framewire_host_options options;
  const char* fault = copy_options(&options, given);
  status = fault ? bad_options(host, fault) : use_format(host, &options);
  return status == FRAMEWIRE_OK ? announce(host) : status;
}

framewire_status framewire_host_wait_for(framewire_host* host, uint32_t count, int timeout_ms) {
  framewire_status status = fw_host_require_open(host);
  if (status != FRAMEWIRE_OK) return status;
  if (count > host->max_consumers) {
    return fw_fail(host->error, FRAMEWIRE_INVALID_ARGUMENT,
                   "The host would wait for %u consumers, and takes %u. Raise max_consumers.", count,
                   host->max_consumers);
  }
  uint64_t start = fwc_now();
  for (uint32_t present; (present = framewire_host_consumers(host)) < count;) {
    if (fw_is_overdue(start, timeout_ms)) {
      return fw_fail(host->error, FRAMEWIRE_TIMEOUT,
                     "Only %u of %u consumers have connected. Start the others, or wait for longer.", present, count);
    }
    if (!sleep_for(CONSUMER_POLL_MS)) {
      return fw_fail(host->error, FRAMEWIRE_INTERRUPTED, "A signal arrived while waiting for consumers. Call again.");
    }
  }
  return FRAMEWIRE_OK;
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
  while (!failure && host->unpaced && fw_listener_backlog(host->listener) > 0 && fw_pause()) continue;
  fw_listener_end(host->listener, failure ? FW_END_FAILED : FW_END_FINISHED, failure ? failure : "");
  for (uint64_t start = fwc_now(); framewire_host_consumers(host) > 0 && !fw_is_overdue(start, timeout_ms);) fw_pause();
  stop(host);
}

void framewire_host_close(framewire_host* host) {
  if (!host) return;
  stop(host);
  fw_host_unref(host);
}
