// What listener.c, status.c and fork.c share. It is under the listener's lock, unless a comment says otherwise.
#ifndef FRAMEWIRE_HOST_PRIVATE_H
#define FRAMEWIRE_HOST_PRIVATE_H

#include <pthread.h>
#include <stdatomic.h>

#include "list.h"
#include "listener.h"

enum { FW_WARNINGS_PER_MINUTE = 20 };

/// A connection. The core takes it over after its HELLO.
typedef struct fw_peer {
  fwc_list link;
  int fd;
  struct ucred credentials;
  uint64_t connected;
  fwc_consumer* consumer;
  uint32_t hold;
  bool finished;
  char name[FW_MAX_NAME + 1];
} fw_peer;

struct fw_listener {
  pthread_mutex_t lock;
  pthread_t thread;
  bool running, stopping;
  /// An eventfd that wakes the thread.
  int wake;
  fw_listener_owner owner;
  fwc_core* core;
  fwc_stream* stream;
  fwc_socket* socket;
  uint64_t started, accept_again_at;
  fw_binding binding;
  /// The highest descriptor that a connection has had.
  int highest_accepted;
  /// In fork.c's list, and under its lock.
  fwc_list everyone;
  /// Of fw_peer, oldest first: those that have yet to say HELLO, and those that have. Only the thread touches them.
  fwc_list silent, consumers;
  uint32_t silent_count, consumer_count, max_consumers;
  /// These two need no lock, except while a consumer is being admitted.
  _Atomic uint32_t unfinished;
  atomic_bool keyframe_wanted;
  /// Its `plane_count` is 0 until there is one.
  framewire_format format;
  char source[FW_MAX_NAME + 1];
  /// Warnings that the owner has yet to hear.
  char* warnings[FW_WARNINGS_PER_MINUTE];
  uint32_t waiting_warnings, recent_warnings;
  uint64_t warnings_since;
};

/// Answers `framewire status`. Returns 0 or an errno.
int fw_status_send(const fw_listener* listener, const fw_source_figures* figures, int fd);

/// Between these two calls, the child of a fork closes the listener's sockets. Call them with no lock held.
void fw_fork_watch(fw_listener* listener);
void fw_fork_unwatch(fw_listener* listener);

#endif
