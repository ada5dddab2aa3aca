// The lock, the owner's events, and the thread that watches consumers' sockets.
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "private.h"

enum { TICK_MS = 1000, MAX_EVENTS = 32 };

void fwc_lock(const fwc_object* object) { pthread_mutex_lock(&object->core->lock); }
void fwc_unlock(const fwc_object* object) { pthread_mutex_unlock(&object->core->lock); }

void* fwc_object_new(fwc_core* core, size_t size, uintptr_t tag) {
  fwc_object* object = calloc(1, size);
  if (!object) return NULL;
  object->core = core;
  object->tag = tag;
  fwc_list_init(&object->pending);
  return object;
}

void fwc_object_free(fwc_object* object) {
  fwc_core* core = object->core;
  pthread_mutex_lock(&core->lock);
  fwc_list_remove(&object->pending);
  pthread_mutex_unlock(&core->lock);
  free(object);
}

void fwc_post(fwc_object* object, fwc_event_type type) {
  fwc_core* core = object->core;
  if (object->events == 0) fwc_list_append(&core->pending, &object->pending);
  object->events |= 1u << type;
  if (!core->signalled) eventfd_write(core->events_fd, 1);
  core->signalled = true;
}

bool fwc_core_next_event(fwc_core* core, fwc_event* event) {
  pthread_mutex_lock(&core->lock);
  fwc_object* object = FWC_FIRST(&core->pending, fwc_object, pending);
  if (object) {
    event->type = (fwc_event_type)__builtin_ctz(object->events);
    event->tag = object->tag;
    event->text[0] = 0;
    if (event->type == FWC_CONSUMER_REVOKED || event->type == FWC_CONSUMER_REFUSED) {
      fwc_connection_describe((fwc_consumer*)object, event);
    }
    object->events &= object->events - 1;
    if (object->events == 0) fwc_list_remove(&object->pending);
  } else if (core->signalled) {
    eventfd_t count;
    eventfd_read(core->events_fd, &count);
    core->signalled = false;
  }
  pthread_mutex_unlock(&core->lock);
  return object != NULL;
}

int fwc_core_fd(const fwc_core* core) { return core->events_fd; }

// While consumers keep up with a source, this thread wakes only for its tick.
static void* watch_sockets(void* argument) {
  fwc_core* core = argument;
  uint64_t next_tick = 0;
  bool stopping = false;
  pthread_mutex_lock(&core->lock);
  while (!stopping) {
    uint64_t closings = core->closings, now = fwc_now();
    if (now >= next_tick) {
      next_tick = now + TICK_MS * (FWC_SECOND / 1000);
      FWC_EACH(fwc_socket, socket, &core->sockets, link) fwc_socket_tick(socket);
      FWC_EACH(fwc_pool, pool, &core->pools, link) fwc_pool_tick(pool);
    }
    struct epoll_event events[MAX_EVENTS];
    pthread_mutex_unlock(&core->lock);
    int count = epoll_wait(core->epoll, events, MAX_EVENTS, (int)((next_tick - now) / 1000000) + 1);
    pthread_mutex_lock(&core->lock);
    // Events that are passed over here are reported again.
    if (closings != core->closings) continue;
    for (int i = 0; i < count; i++) {
      if (events[i].data.ptr) fwc_connection_handle(events[i].data.ptr, events[i].events);
      stopping |= !events[i].data.ptr;
    }
  }
  pthread_mutex_unlock(&core->lock);
  return NULL;
}

bool fwc_thread_start(pthread_t* thread, const char* name, void* (*body)(void*), void* argument) {
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, &before);
  int error = pthread_create(thread, NULL, body, argument);
  pthread_sigmask(SIG_SETMASK, &before, NULL);
  if (error == 0) pthread_setname_np(*thread, name);
  errno = error;
  return error == 0;
}

static void destroy(fwc_core* core) {
  int cause = errno, fds[] = {core->epoll, core->events_fd, core->stop_fd};
  for (size_t i = 0; i < sizeof fds / sizeof *fds; i++) {
    if (fds[i] >= 0) close(fds[i]);
  }
  pthread_mutex_destroy(&core->lock);
  free(core);
  errno = cause;
}

fwc_core* fwc_core_new(void) {
  fwc_core* core = calloc(1, sizeof *core);
  if (!core) return NULL;
  pthread_mutex_init(&core->lock, NULL);
  fwc_list_init(&core->pending);
  fwc_list_init(&core->pools);
  fwc_list_init(&core->sockets);
  core->epoll = epoll_create1(EPOLL_CLOEXEC);
  core->events_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
  core->stop_fd = eventfd(0, EFD_CLOEXEC);
  if (core->epoll >= 0 && core->events_fd >= 0 && core->stop_fd >= 0 &&
      epoll_ctl(core->epoll, EPOLL_CTL_ADD, core->stop_fd, &(struct epoll_event){.events = EPOLLIN}) == 0 &&
      fwc_thread_start(&core->thread, "fw-sockets", watch_sockets, core)) {
    return core;
  }
  destroy(core);
  return NULL;
}

void fwc_core_free(fwc_core* core) {
  eventfd_write(core->stop_fd, 1);
  pthread_join(core->thread, NULL);
  destroy(core);
}
