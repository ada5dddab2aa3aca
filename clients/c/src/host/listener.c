#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#include "private.h"

#define SECOND UINT64_C(1000000000)

enum {
  TICK_MS = 250,
  HELLO_SECONDS = 5,
  // Past this many silent connections the oldest is dropped, so that they cannot keep consumers out.
  MAX_SILENT = 64,
  // Descriptors that connections may not take, so that there are some for buffers.
  RESERVE = 256,
};

void fw_listener_warn(fw_listener* self, const char* format, ...) {
  char text[FW_MAX_ERROR];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(text, sizeof text - 64, format, arguments);
  va_end(arguments);
  pthread_mutex_lock(&self->lock);
  if (fwc_now() - self->warnings_since > 60 * SECOND) {
    self->warnings_since = fwc_now();
    self->recent_warnings = 0;
  }
  if (self->recent_warnings < FW_WARNINGS_PER_MINUTE && self->waiting_warnings < FW_WARNINGS_PER_MINUTE) {
    if (++self->recent_warnings == FW_WARNINGS_PER_MINUTE)
      strcat(text, " Further warnings are dropped for up to a minute.");
    self->warnings[self->waiting_warnings++] = strdup(text);
  }
  pthread_mutex_unlock(&self->lock);
  eventfd_write(self->wake, 1);
}

static void deliver_warnings(fw_listener* self) {
  char* warnings[FW_WARNINGS_PER_MINUTE];
  pthread_mutex_lock(&self->lock);
  uint32_t count = self->waiting_warnings;
  memcpy(warnings, self->warnings, sizeof warnings);
  self->waiting_warnings = 0;
  pthread_mutex_unlock(&self->lock);
  for (uint32_t i = 0; i < count; i++) {
    if (warnings[i]) self->owner.on_warning(self->owner.context, warnings[i]);
    free(warnings[i]);
  }
}

// ---- Connections that have yet to say HELLO ----

static void drop(fw_listener* self, fw_peer* peer) {
  fwc_list_remove(&peer->link);
  self->silent_count--;
  close(peer->fd);
  free(peer);
}

__attribute__((format(printf, 4, 5))) static void refuse(fw_listener* self, fw_peer* peer, uint32_t code,
                                                         const char* format, ...) {
  char why[FW_MAX_TEXT];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(why, sizeof why, format, arguments);
  va_end(arguments);
  fwc_send_notice(peer->fd, FW_REFUSED, code, why);
  fw_listener_warn(self, "Refused process %d: %s", peer->credentials.pid, why);
  drop(self, peer);
}

static void admit(fw_listener* self, fw_peer* peer, const fw_hello* hello) {
  if (self->consumer_count >= self->max_consumers) {
    refuse(self, peer, FW_REFUSED_FULL, "the host has its limit of %u consumers. Stop one, or raise the limit.",
           self->max_consumers);
    return;
  }
  char label[128], why[FWC_MAX_REASON];
  snprintf(label, sizeof label, "\"%s\" (pid %d)", hello->name, peer->credentials.pid);
  fwc_policy policy = {hello->mode,
                       hello->hold,
                       hello->queue,
                       hello->memory,
                       hello->modifier_count,
                       hello->modifiers,
                       self->owner.pins_for_relays && (hello->memory & FW_HELLO_RELAYS)};
  // In one step, so that a consumer that has been welcomed is counted, and one that is counted gets the next frame.
  pthread_mutex_lock(&self->lock);
  peer->consumer = fwc_socket_adopt(self->socket, peer->fd, &policy, label, (uintptr_t)peer, why);
  int error = errno;
  if (peer->consumer) self->unfinished++;
  pthread_mutex_unlock(&self->lock);
  if (!peer->consumer) {
    if (error == ENOTSUP) {
      refuse(self, peer, FW_REFUSED_INCOMPATIBLE, "%s", why);
    } else {
      drop(self, peer);
    }
    return;
  }
  peer->hold = hello->hold;
  memcpy(peer->name, hello->name, sizeof peer->name);
  fwc_list_remove(&peer->link);
  fwc_list_append(&self->consumers, &peer->link);
  self->silent_count--;
  self->consumer_count++;
}

static void answer_status(fw_listener* self, fw_peer* peer) {
  fw_source_figures figures = {0};
  // Reading each consumer's releases returns buffers, which the owner's figures should show.
  FWC_EACH(fw_peer, other, &self->consumers, link) fwc_consumer_read(other->consumer, &(fwc_consumer_status){0});
  self->owner.describe(self->owner.context, &figures);
  pthread_mutex_lock(&self->lock);
  int error = fw_status_send(self, &figures, peer->fd);
  pthread_mutex_unlock(&self->lock);
  if (error && error != EPIPE) fw_listener_warn(self, "Cannot answer a request for the status: %s.", strerror(error));
  drop(self, peer);
}

static void greet(fw_listener* self, fw_peer* peer) {
  uint8_t message[FW_MAX_MESSAGE];
  fw_hello hello;
  const char* fault;
  long length = fwc_receive(peer->fd, message, &fault);
  if (length > 0 && !fault) fault = fw_decode_hello(message, (size_t)length, &hello);
  if (fault) {
    refuse(self, peer, FW_REFUSED_PROTOCOL, "it sent %s. See docs/protocol.md.", fault);
  } else if (length == 0) {
    drop(self, peer);
  } else if (length > 0) {
    hello.wants_status ? answer_status(self, peer) : admit(self, peer, &hello);
  } else if (fwc_now() - peer->connected > HELLO_SECONDS * SECOND) {
    refuse(self, peer, FW_REFUSED_OTHER, "it sent no HELLO in %d s.", HELLO_SECONDS);
  }
}

/// The kernel gives out the lowest free number, so all below `fd` are in use.
static bool is_short_of_descriptors(int fd) {
  struct rlimit limit;
  if (getrlimit(RLIMIT_NOFILE, &limit) < 0) return false;
  return (rlim_t)fd >= limit.rlim_cur - (limit.rlim_cur / 4 < RESERVE ? limit.rlim_cur / 4 : RESERVE);
}

static void accept_one(fw_listener* self) {
  pthread_mutex_lock(&self->lock);
  int fd = accept4(self->binding.socket, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC), error = errno;
  if (fd > self->highest_accepted) self->highest_accepted = fd;
  pthread_mutex_unlock(&self->lock);
  if (fd < 0 && (error == EAGAIN || error == EBADF || error == ECONNABORTED)) return;
  fw_peer* peer = fd < 0 ? NULL : calloc(1, sizeof *peer);
  if (!peer) {
    fw_listener_warn(self, "Cannot accept consumers for now: %s. Raise the limit (ulimit -n).",
                     strerror(fd < 0 ? error : ENOMEM));
    self->accept_again_at = fwc_now() + TICK_MS * (SECOND / 1000);
    if (fd >= 0) close(fd);
    return;
  }
  peer->fd = fd;
  peer->connected = fwc_now();
  fwc_list_append(&self->silent, &peer->link);
  self->silent_count++;
  socklen_t length = sizeof peer->credentials;
  if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer->credentials, &length) < 0) {
    drop(self, peer);
  } else if (is_short_of_descriptors(fd)) {
    refuse(self, peer, FW_REFUSED_FULL, "the host is short of file descriptors. Raise its limit (ulimit -n).");
  } else if (!fw_binding_admits(&self->binding, fd, &peer->credentials)) {
    refuse(self, peer, FW_REFUSED_ACCESS,
           "uid %u is not allowed to connect. Add it, or one of its groups, to the host's allow list.",
           peer->credentials.uid);
  } else {
    greet(self, peer);
    if (self->silent_count > MAX_SILENT) drop(self, FWC_FIRST(&self->silent, fw_peer, link));
  }
}

// ---- The thread ----

static void forget(fw_listener* self, fw_peer* peer) {
  fwc_list_remove(&peer->link);
  self->consumer_count--;
  fwc_consumer_free(peer->consumer);
  free(peer);
}

static void handle(fw_listener* self, const fwc_event* event) {
  fw_peer* peer = (fw_peer*)event->tag;
  switch (event->type) {
    case FWC_BUFFER_RETURNED:
      self->owner.on_returned(self->owner.context, event->tag);
      break;
    case FWC_CONSUMER_REVOKED:
    case FWC_CONSUMER_REFUSED:
      fw_listener_warn(self, "%s", event->text);
      break;
    case FWC_CONSUMER_FINISHED:
    case FWC_CONSUMER_LEFT:
      self->unfinished -= !peer->finished;
      peer->finished = true;
      if (event->type == FWC_CONSUMER_LEFT) forget(self, peer);
      break;
    case FWC_SOCKET_KEYFRAME:
      self->keyframe_wanted = true;
      break;
    default:
      break;
  }
}

static void* run(void* argument) {
  fw_listener* self = argument;
  for (;;) {
    pthread_mutex_lock(&self->lock);
    int listening = self->binding.socket;
    bool stopping = self->stopping;
    pthread_mutex_unlock(&self->lock);
    if (stopping) return NULL;
    while (listening < 0 && self->silent_count > 0) drop(self, FWC_FIRST(&self->silent, fw_peer, link));

    struct pollfd watched[3 + MAX_SILENT] = {
        {self->wake, POLLIN, 0},
        {fwc_core_fd(self->core), POLLIN, 0},
        {fwc_now() < self->accept_again_at ? -1 : listening, POLLIN, 0},
    };
    nfds_t count = 3;
    FWC_EACH(fw_peer, peer, &self->silent, link) watched[count++] = (struct pollfd){peer->fd, POLLIN, 0};
    if (poll(watched, count, TICK_MS) == 0) self->owner.on_returned(self->owner.context, 0);

    eventfd_t wakes;
    if (watched[0].revents) eventfd_read(self->wake, &wakes);
    for (fwc_event event; fwc_core_next_event(self->core, &event);) handle(self, &event);
    for (fw_peer *peer = FWC_FIRST(&self->silent, fw_peer, link), *next; peer; peer = next) {
      next = FWC_NEXT(&self->silent, peer, fw_peer, link);
      greet(self, peer);
    }
    if (watched[2].revents) accept_one(self);
    deliver_warnings(self);
  }
}

// ---- The owner's calls ----

framewire_status fw_listener_new(fwc_core* core, const char* path, const fw_access* access, uint32_t max_consumers,
                                 const fw_listener_owner* owner, fw_listener** listener, char* error) {
  fw_listener* self = calloc(1, sizeof *self);
  *listener = NULL;
  if (!self) return fw_fail(error, FRAMEWIRE_NO_RESOURCES, "Cannot start the host: out of memory. Free some.");
  pthread_mutex_init(&self->lock, NULL);
  fwc_list_init(&self->silent);
  fwc_list_init(&self->consumers);
  self->core = core;
  self->owner = *owner;
  self->max_consumers = max_consumers;
  self->started = fwc_now();
  self->wake = self->highest_accepted = -1;
  framewire_status status = fw_binding_init(&self->binding, path, access, error);
  fw_fork_watch(self);
  pthread_mutex_lock(&self->lock);
  if (status == FRAMEWIRE_OK) status = fw_binding_open(&self->binding, error);
  pthread_mutex_unlock(&self->lock);
  if (status == FRAMEWIRE_OK) {
    if ((self->wake = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) >= 0 && (self->stream = fwc_stream_new(core, 0)) &&
        (self->socket = fwc_socket_new(core, 0))) {
      fwc_socket_link(self->socket, self->stream);
      *listener = self;
      return FRAMEWIRE_OK;
    }
    status = fw_fail(error, FRAMEWIRE_NO_RESOURCES,
                     "Cannot start the host: %s. Free some memory, or raise the limit on files (ulimit -n).",
                     strerror(errno));
  }
  fw_listener_free(self);
  return status;
}

framewire_status fw_listener_start(fw_listener* self, char* error) {
  self->running = fwc_thread_start(&self->thread, "fw-listener", run, self);
  if (self->running) return FRAMEWIRE_OK;
  return fw_fail(error, FRAMEWIRE_NO_RESOURCES, "Cannot start the host's thread: %s. Raise the limit (ulimit -u).",
                 strerror(errno));
}

void fw_listener_stop(fw_listener* self) {
  if (!self->running) return;
  pthread_mutex_lock(&self->lock);
  self->stopping = true;
  pthread_mutex_unlock(&self->lock);
  eventfd_write(self->wake, 1);
  pthread_join(self->thread, NULL);
  self->running = false;
  deliver_warnings(self);
}

void fw_listener_free(fw_listener* self) {
  fw_listener_stop(self);
  pthread_mutex_lock(&self->lock);
  fw_binding_close(&self->binding);
  pthread_mutex_unlock(&self->lock);
  if (self->socket) fwc_socket_free(self->socket);
  while (self->silent_count > 0) drop(self, FWC_FIRST(&self->silent, fw_peer, link));
  while (self->consumer_count > 0) forget(self, FWC_FIRST(&self->consumers, fw_peer, link));
  while (self->waiting_warnings > 0) free(self->warnings[--self->waiting_warnings]);
  if (self->stream) fwc_stream_free(self->stream);
  if (self->wake >= 0) close(self->wake);
  fw_fork_unwatch(self);
  pthread_mutex_destroy(&self->lock);
  free(self);
}

fwc_stream* fw_listener_stream(fw_listener* self) { return self->stream; }

bool fw_listener_set_format(fw_listener* self, const framewire_format* format, const char* source) {
  pthread_mutex_lock(&self->lock);
  bool set = memcmp(&self->format, format, sizeof *format) == 0 && strcmp(self->source, source) == 0;
  if (!set) {
    uint8_t message[FW_MAX_FORMAT_BYTES];
    char summary[64];
    snprintf(summary, sizeof summary, "%ux%u %s", format->width, format->height, format->name);
    set = fwc_stream_set_format(self->stream, message, fw_encode_format(message, format, source), summary);
    if (set) memcpy(&self->format, format, sizeof *format);
    if (set) snprintf(self->source, sizeof self->source, "%s", source);
  }
  pthread_mutex_unlock(&self->lock);
  return set;
}

void fw_listener_end(fw_listener* self, uint32_t ending, const char* text) {
  pthread_mutex_lock(&self->lock);
  fw_binding_close(&self->binding);
  fwc_socket_end(self->socket, ending, text);
  pthread_mutex_unlock(&self->lock);
  eventfd_write(self->wake, 1);
}

framewire_status fw_listener_resume(fw_listener* self, char* error) {
  framewire_status status = FRAMEWIRE_OK;
  pthread_mutex_lock(&self->lock);
  if (self->binding.socket < 0 && (status = fw_binding_open(&self->binding, error)) == FRAMEWIRE_OK) {
    fwc_socket_resume(self->socket);
    eventfd_write(self->wake, 1);
  }
  pthread_mutex_unlock(&self->lock);
  return status;
}

uint32_t fw_listener_backlog(fw_listener* self) {
  fwc_socket_status status;
  fwc_socket_read(self->socket, &status);
  return status.backlog;
}

uint32_t fw_listener_consumers(fw_listener* self) {
  pthread_mutex_lock(&self->lock);
  uint32_t count = self->unfinished;
  pthread_mutex_unlock(&self->lock);
  return count;
}

bool fw_listener_wants_keyframe(fw_listener* self) { return atomic_exchange(&self->keyframe_wanted, false); }
