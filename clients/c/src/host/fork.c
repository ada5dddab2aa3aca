// The child of a fork closes its copies of every host's sockets. Otherwise it would keep a dead host's name taken, and
// that host's consumers from seeing that it has gone.
#include <string.h>
#include <unistd.h>

#include "private.h"

static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
/// Of fw_listener, under the lock.
static fwc_list listeners;
static uint32_t generation;

static void lock_all(void) {
  pthread_mutex_lock(&lock);
  FWC_EACH(fw_listener, listener, &listeners, everyone) pthread_mutex_lock(&listener->lock);
}

static void unlock_all(void) {
  FWC_EACH(fw_listener, listener, &listeners, everyone) pthread_mutex_unlock(&listener->lock);
  pthread_mutex_unlock(&lock);
}

/// Other threads close connections at any moment, and the numbers are used again, so no list of them can be trusted.
/// But each connection has the name of the socket that accepted it.
static void disown(fw_listener* listener) {
  fw_binding* binding = &listener->binding;
  if (binding->socket >= 0) close(binding->socket);
  if (binding->lock >= 0) close(binding->lock);
  binding->socket = binding->lock = -1;
  for (int fd = 0; fd <= listener->highest_accepted; fd++) {
    struct sockaddr_un name = {0};
    socklen_t length = sizeof name;
    if (getsockname(fd, (struct sockaddr*)&name, &length) < 0) continue;
    // The kernel counts the zero that ends a path.
    bool as_long = length == binding->address.length + (binding->path[0] ? 1 : 0);
    if (as_long && memcmp(&name, &binding->address.name, binding->address.length) == 0) close(fd);
  }
}

static void in_child(void) {
  generation++;
  FWC_EACH(fw_listener, listener, &listeners, everyone) disown(listener);
  unlock_all();
  for (fw_listener* listener; (listener = FWC_FIRST(&listeners, fw_listener, everyone));) {
    fwc_list_remove(&listener->everyone);
  }
}

static void install(void) {
  fwc_list_init(&listeners);
  pthread_atfork(lock_all, unlock_all, in_child);
}

void fw_fork_watch(fw_listener* listener) {
  pthread_once(&once, install);
  pthread_mutex_lock(&lock);
  fwc_list_append(&listeners, &listener->everyone);
  pthread_mutex_unlock(&lock);
}

void fw_fork_unwatch(fw_listener* listener) {
  pthread_mutex_lock(&lock);
  fwc_list_remove(&listener->everyone);
  pthread_mutex_unlock(&lock);
}

uint32_t fw_fork_generation(void) { return generation; }
