// What the parts of the core share. Every field, and every function here, is under the core's lock.
#ifndef FRAMEWIRE_CORE_PRIVATE_H
#define FRAMEWIRE_CORE_PRIVATE_H

#include <stdatomic.h>

#include "core.h"
#include "list.h"

#define FWC_SECOND UINT64_C(1000000000)

struct fwc_core {
  pthread_mutex_t lock;
  pthread_t thread;
  /// `events_fd` wakes the owner, and `stop_fd` ends the thread.
  int epoll, events_fd, stop_fd;
  /// Of fwc_object, for those that have events waiting.
  fwc_list pending;
  bool signalled;
  fwc_list pools, sockets;
  /// Rises as a connection closes. The thread then knows that epoll's answer may name one that is gone.
  uint64_t closings;
};

/// The first member of everything that has events. They are kept as bits, so posting one cannot fail.
typedef struct fwc_object {
  fwc_core* core;
  uintptr_t tag;
  uint32_t events;
  fwc_list pending;
} fwc_object;

struct fwc_pool {
  fwc_object object;
  fwc_list link;
  fwc_pool_options options;
  /// `free` is used as a stack, which keeps the set of buffers that consumers have to map small. `busy` is oldest
  /// first.
  fwc_list free, busy;
  uint32_t free_count, busy_count;
  /// The fewest that were free at any time since the last tick.
  uint32_t fewest_free;
  bool growable, closed;
  /// Whether FWC_POOL_SHORT has yet to be answered, and whether somebody waits for a buffer.
  bool growing, wanted;
  /// The eventfd of the source that takes its buffers, or -1 if the owner takes them.
  int waker;
  uint64_t revoked;
  /// Leases that pin its buffers for other hosts, and the most that may.
  uint32_t relayed, relay_limit;
  /// How many of its buffers have been freed. Its source reads this without the lock.
  _Atomic uint32_t freed;
};

struct fwc_buffer {
  fwc_object object;
  /// In its pool's `free` or `busy`.
  fwc_list link;
  fwc_pool* pool;
  fwc_memory memory;
  uint32_t pins;
  fwc_list leases, slots;
  /// From being taken until it is published.
  bool filling;
  bool abandoned;
  /// The frame in it belongs to an unpaced run, whose source waits for a buffer and revokes none.
  bool lossless;
};

/// A buffer under the number that one socket's consumers know it by.
typedef struct fwc_slot {
  fwc_list by_buffer, by_socket;
  fwc_socket* socket;
  uint32_t number;
} fwc_slot;

/// Frames that wait in a queue keep their format alive, as the stream's may change meanwhile.
typedef struct fwc_format {
  uint32_t references;
  bool compressed, inter_frame, unpaced;
  /// The bytes of a raw frame without padding.
  uint64_t frame_bytes;
  size_t length;
  uint8_t message[FW_MAX_FORMAT_BYTES];
  char summary[64];
} fwc_format;

/// Counts frames in windows of about a second. It needs no timer.
typedef struct fwc_gauge {
  uint64_t frames, last;
  struct fwc_window {
    uint64_t start, end, frames, latency;
  } current, previous;
} fwc_gauge;

struct fwc_stream {
  fwc_object object;
  fwc_list sockets, taps;
  fwc_format* format;
  struct {
    uint64_t frames, duration, count, first;
    bool reached;
  } limit;
  fwc_gauge gauge;
  fwc_stream_stats stats;
  fwc_histogram latency, interval;
};

struct fwc_socket {
  fwc_object object;
  fwc_list link, by_stream;
  fwc_list consumers, slots;
  fwc_format* format;
  uint64_t sequence, sequence_at_tick;
  /// The running total of its frames' `lost`.
  uint32_t frames_lost;
  int page_fd;
  _Atomic uint32_t* page;
  /// Whether releases are read as they arrive. Otherwise they are read after the next frame, which saves a wake-up.
  bool attentive;
  bool keyframe_asked, lost, ended;
  uint32_t ending;
  fwc_gauge gauge;
  bool slot_in_use[FW_MAX_SLOTS];
  char lost_text[FW_MAX_TEXT + 1], end_text[FW_MAX_TEXT + 1];
};

struct fwc_lease {
  /// In its consumer's `queue` or `held`, and in its buffer's `leases`.
  fwc_list by_consumer, by_buffer;
  fwc_consumer* consumer;
  /// NULL once it has been revoked.
  fwc_buffer* buffer;
  /// False while the frame merely waits.
  bool held;
  /// Whether it has a pin on its buffer, for a consumer that relays.
  bool pinned;
  /// A holder's leases have none of these three, and a tap's have no slot.
  fwc_format* format;
  uint32_t slot;
  fwc_frame_info info;
};

typedef enum { FWC_CONNECTION, FWC_TAP, FWC_HOLDER } fwc_consumer_kind;
typedef enum { FWC_SLOT_UNKNOWN, FWC_SLOT_KNOWN, FWC_SLOT_TO_RETIRE } fwc_slot_state;

/// What a process on a socket has been told. Nothing is buffered for it but its queue of frames. All else is state
/// that it is told when its socket has room, so a stopped consumer costs the same however long it is stopped.
typedef struct fwc_connection {
  fwc_socket* socket;
  /// -1 once it is closed.
  int fd;
  /// The events that epoll reports.
  uint32_t watching;
  /// Whether its socket has no room.
  bool full;
  bool knows_lost;
  fwc_format* knows_format;
  uint32_t slots_to_retire;
  uint8_t slots[FW_MAX_SLOTS];
  /// What its warnings are made from.
  uint64_t first_revoked;
  const char* verdict;
  char label[128], why[FWC_MAX_REASON];
  uint64_t modifiers[];
} fwc_connection;

struct fwc_consumer {
  fwc_object object;
  /// In its socket's `consumers`, or its stream's `taps`.
  fwc_list link;
  fwc_consumer_kind kind;
  fwc_policy policy;
  /// Oldest first. `held` has the frames that it was given and has not released, and all of a holder's leases.
  fwc_list queue, held;
  uint32_t queue_count, held_count;
  /// Whether an encoded stream has yet to start for it, or to resume after a gap.
  bool needs_keyframe;
  /// Whether it has been offered the frame that is being published.
  bool offered;
  /// It gets no more frames. Its leases last until it releases them or leaves.
  bool finished;
  bool blind;
  /// Scratch for choosing a frame to revoke.
  uint32_t tally;
  uint64_t frames, skipped, revoked;
  fwc_connection* connection;
};

// core.c
void fwc_lock(const fwc_object* object);
void fwc_unlock(const fwc_object* object);
/// Zeroed memory for something that starts with an fwc_object. It needs no lock.
void* fwc_object_new(fwc_core* core, size_t size, uintptr_t tag);
void fwc_object_free(fwc_object* object);
void fwc_post(fwc_object* object, fwc_event_type type);

// pool.c
fwc_buffer* fwc_pool_acquire(fwc_pool* pool, bool urgent);
void fwc_pool_tick(fwc_pool* pool);
/// Whether one more of its buffers can be pinned, and still leave the source its reserve.
bool fwc_pool_can_spare(const fwc_pool* pool);
/// Call it after a pin or a lease has gone.
void fwc_buffer_settle(fwc_buffer* buffer);

// consumer.c
fwc_consumer* fwc_consumer_new(fwc_core* core, fwc_consumer_kind kind, const fwc_policy* policy, uintptr_t tag);
/// Adds a frame to its queue, and delivers what fits. With no buffer it misses the frame.
void fwc_consumer_offer(fwc_consumer* consumer, fwc_buffer* buffer, fwc_format* format, uint32_t slot,
                        const fwc_frame_info* info);
/// Makes the first frame of its queue a held one.
void fwc_consumer_deliver(fwc_consumer* consumer);
/// Drops its queue, and takes no more frames.
void fwc_consumer_finish(fwc_consumer* consumer);
void fwc_consumer_end_leases(fwc_consumer* consumer);
/// Whether a lease may be pinned for a consumer that relays.
bool fwc_lease_can_relay(const fwc_lease* lease);
void fwc_lease_set_pinned(fwc_lease* lease, bool pinned);
void fwc_lease_end(fwc_lease* lease);
/// The caller settles the buffer.
void fwc_lease_revoke(fwc_lease* lease);

static inline bool fwc_consumer_has_room(const fwc_consumer* consumer) {
  return consumer->held_count < consumer->policy.hold;
}

// connection.c
/// Sends all that the consumer does not know yet, as far as its socket and its hold limit allow.
void fwc_connection_update(fwc_consumer* consumer);
/// Reads releases for as long as it holds more than `expected` frames.
void fwc_connection_collect(fwc_consumer* consumer, uint32_t expected);
void fwc_connection_handle(fwc_consumer* consumer, uint32_t epoll_events);
void fwc_connection_close(fwc_consumer* consumer);
void fwc_connection_describe(const fwc_consumer* consumer, fwc_event* event);

// socket.c
/// Offers a frame to the consumers that have room for it. fwc_socket_finish_frame must follow.
void fwc_socket_begin_frame(fwc_socket* socket, fwc_buffer* buffer, fwc_frame_info info);
void fwc_socket_finish_frame(fwc_socket* socket, fwc_buffer* buffer, fwc_frame_info info);
void fwc_socket_set_format(fwc_socket* socket, fwc_format* format);
void fwc_socket_ask_for_keyframe(fwc_socket* socket);
void fwc_socket_tick(fwc_socket* socket);
void fwc_slot_retire(fwc_slot* slot);

// stream.c
int64_t fwc_stream_offer(fwc_stream* stream, fwc_buffer* buffer, fwc_frame_info info, bool to_taps);
/// Points `*place` at another format, or at none, and keeps the counts of references.
void fwc_format_assign(fwc_format** place, fwc_format* format);

// statistics.c
void fwc_gauge_count(fwc_gauge* gauge, const fwc_frame_info* info);
fwc_rate fwc_gauge_read(const fwc_gauge* gauge);
void fwc_histogram_add(fwc_histogram* histogram, uint64_t value);

#endif
