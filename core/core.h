// The sharing core: the one implementation of the five lease rules (docs/architecture.md). It needs only libc.
//
// Its owner (the Node addon, or the C library's host) binds sockets, checks who connects, allocates memory and makes
// every other decision. The core counts references, queues, revokes, sends FRAME and reads RELEASE.
//
// Any thread may call any function. One lock guards everything, and no call waits for a consumer or a device. The core
// never calls its owner: it queues events, which the owner reads when `fwc_core_fd` is readable. A function that makes
// an object returns NULL and sets errno if it cannot. The `tag` that it takes comes back in that object's events.
#ifndef FRAMEWIRE_CORE_H
#define FRAMEWIRE_CORE_H

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "protocol.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct fwc_core fwc_core;
typedef struct fwc_pool fwc_pool;
typedef struct fwc_buffer fwc_buffer;
typedef struct fwc_stream fwc_stream;
typedef struct fwc_socket fwc_socket;
typedef struct fwc_consumer fwc_consumer;
typedef struct fwc_lease fwc_lease;
typedef struct fwc_source fwc_source;

/// What is known of one frame, besides its format and its buffer. Times are nanoseconds.
typedef struct fwc_frame_info {
  /// When it was captured, by CLOCK_MONOTONIC and by CLOCK_REALTIME.
  uint64_t timestamp, wall_clock;
  /// The core sets these two as it publishes.
  uint64_t sequence, published;
  uint32_t source_sequence;
  bool keyframe;
  struct {
    uint32_t offset, size;
  } planes[FW_MAX_PLANES];
  /// To publish: how many of the source's frames went missing just before this one. A consumer gets the running total.
  uint32_t lost;
} fwc_frame_info;

// ---- The core, and its events ----

/// When one object has several events waiting, they come in this order.
typedef enum fwc_event_type {
  /// Pool: it has no free buffer, and may grow. Answer with fwc_buffer_new or fwc_pool_set_growable.
  FWC_POOL_SHORT,
  /// Pool: fwc_pool_take found no buffer, and may find one now.
  FWC_POOL_AVAILABLE,
  /// Buffer: nobody uses it, and no pool keeps it. fwc_buffer_state says whether it may be filled again.
  FWC_BUFFER_RETURNED,
  /// Tap: fwc_tap_take has a frame.
  FWC_TAP_READABLE,
  /// Consumer: its first lease was revoked. `text` is a warning for the log.
  FWC_CONSUMER_REVOKED,
  /// Consumer: it broke the protocol, or cannot take a new format. `text` is a warning for the log.
  FWC_CONSUMER_REFUSED,
  /// Consumer: it has been sent END or REFUSED.
  FWC_CONSUMER_FINISHED,
  /// Consumer: its connection is closed and its leases have ended. Free it.
  FWC_CONSUMER_LEFT,
  /// Socket: a consumer has begun to wait for a keyframe.
  FWC_SOCKET_KEYFRAME,
  /// Stream: it has reached the limit that fwc_stream_limit set.
  FWC_STREAM_LIMIT,
  /// Source: it has published its first frame.
  FWC_SOURCE_STARTED,
  /// Source: its thread has ended. fwc_source_read says why.
  FWC_SOURCE_STOPPED,
} fwc_event_type;

typedef struct fwc_event {
  fwc_event_type type;
  uintptr_t tag;
  char text[512];
} fwc_event;

/// Starts the thread that watches consumers' sockets.
fwc_core* fwc_core_new(void);
/// Every other object must have been freed.
void fwc_core_free(fwc_core* core);
/// Readable while events wait. Do not read or close it.
int fwc_core_fd(const fwc_core* core);
/// False when there is none left.
bool fwc_core_next_event(fwc_core* core, fwc_event* event);

// ---- Pools and buffers ----
//
// A buffer is in use while it is pinned or leased. A pin is its owner's hold, which nothing overrides. A lease is a
// consumer's hold, which a pool may revoke.

/// The owner keeps the descriptors open, and the mappings in place, until it frees the buffer.
typedef struct fwc_memory {
  uint32_t count;
  struct {
    int fd;
    size_t size;
    /// Only a source that copies into the buffer, or captures by V4L2_MEMORY_USERPTR, needs this.
    uint8_t* address;
  } regions[FW_MAX_FDS];
  /// The driver's index, for a buffer that it has exported.
  uint32_t index;
} fwc_memory;

typedef enum fwc_use {
  FWC_IN_USE,
  FWC_UNUSED,
  /// It has no pin or lease, but a reader is left who can no longer report back. It must never be filled again.
  FWC_ABANDONED,
} fwc_use;

typedef struct fwc_pool_options {
  /// Buffers past this many are returned to the owner after a second or two of disuse. UINT32_MAX keeps all.
  uint32_t usual;
  /// Buffers that the source needs to keep going. fwc_lease_pin leaves it this many.
  uint32_t reserve;
} fwc_pool_options;

fwc_pool* fwc_pool_new(fwc_core* core, fwc_pool_options options, uintptr_t tag);
/// Whether the owner can add a buffer. While it can, nothing is revoked.
void fwc_pool_set_growable(fwc_pool* pool, bool growable);
/// How many of its frames may be pinned at once for other hosts, which share them on. It starts at 0.
void fwc_pool_set_relay_limit(fwc_pool* pool, uint32_t limit);
/// A free buffer with one pin, or NULL. If the need is `urgent` and the pool cannot grow, it revokes a frame.
fwc_buffer* fwc_pool_take(fwc_pool* pool, bool urgent);
/// Frees one buffer by rule 3, for an owner that keeps the budget itself. False if every buffer is pinned.
bool fwc_pool_revoke(fwc_pool* pool);
/// The number of frames that were revoked while somebody held them.
uint64_t fwc_pool_revoked(fwc_pool* pool);
/// From now on it keeps no buffer: each is returned to the owner as soon as it is free.
void fwc_pool_close(fwc_pool* pool);
/// Its buffers and its source must have been freed.
void fwc_pool_free(fwc_pool* pool);

/// `pool` is NULL for a buffer that is never revoked. Unless an open pool keeps it, it starts out with its owner.
fwc_buffer* fwc_buffer_new(fwc_core* core, fwc_pool* pool, const fwc_memory* memory, uintptr_t tag);
/// Tells consumers to let go of it. Any lease that is left is revoked.
void fwc_buffer_free(fwc_buffer* buffer);
/// For an owner that has the same memory under other descriptors now. The buffer must not be in use.
void fwc_buffer_set_memory(fwc_buffer* buffer, const fwc_memory* memory);
uintptr_t fwc_buffer_tag(const fwc_buffer* buffer);
void fwc_buffer_pin(fwc_buffer* buffer);
void fwc_buffer_unpin(fwc_buffer* buffer);
fwc_use fwc_buffer_state(fwc_buffer* buffer);
/// Revokes every lease on it, for an owner that cannot keep it from being written.
void fwc_buffer_revoke(fwc_buffer* buffer);

// ---- Streams ----

/// Frames counted, with their rate and mean latency over the last second or so. Both are 0 once frames have stopped.
typedef struct fwc_rate {
  uint64_t frames;
  double fps, latency_us;
} fwc_rate;

/// A histogram has 32 buckets to each doubling of microseconds, so a bucket is at most 3% wide.
enum { FWC_BUCKETS = 28 * 32 };

/// Of nanoseconds.
typedef struct fwc_histogram {
  uint64_t sum, min, max, counts[FWC_BUCKETS];
} fwc_histogram;

/// The lowest value, in microseconds, that falls into a bucket.
uint64_t fwc_bucket_start(uint32_t bucket);

typedef struct fwc_stream_stats {
  fwc_rate rate;
  /// Of picture, without padding.
  uint64_t bytes;
  /// The source's frames that went missing on their way to it.
  uint64_t lost;
  /// Of the first frame and the last.
  uint64_t first_timestamp, last_timestamp, first_published, last_published;
} fwc_stream_stats;

fwc_stream* fwc_stream_new(fwc_core* core, uintptr_t tag);
/// Its source must have been stopped. Sockets and taps that are left get no more frames.
void fwc_stream_free(fwc_stream* stream);
/// Sets the FORMAT message for the frames that follow. `summary` names the format in a refusal. False without memory.
bool fwc_stream_set_format(fwc_stream* stream, const uint8_t* message, size_t length, const char* summary);
/// From now on it takes only this many frames, within this much capture time. 0 is no limit.
void fwc_stream_limit(fwc_stream* stream, uint64_t frames, uint64_t duration);
/// Offers a frame to every consumer of the stream's sockets. The caller has a pin on `buffer`, and keeps it. Taps are
/// left out, since the owner has the frame already. With no buffer the frame is counted, and consumers miss it.
/// Returns the frame's number in the stream, or -1 past the limit.
int64_t fwc_stream_publish(fwc_stream* stream, fwc_buffer* buffer, const fwc_frame_info* info);
/// `histograms` may be NULL. They are of the latency from capture, and of the interval between captures.
void fwc_stream_read(fwc_stream* stream, fwc_stream_stats* stats, fwc_histogram histograms[2]);

// ---- Sockets and consumers ----

/// What a consumer asked for in its HELLO.
typedef struct fwc_policy {
  /// FW_MODE_*, the hold limit, and the length of the queue or 0.
  uint32_t mode, hold, queue;
  /// The kinds of memory that it accepts, as bits, and the modifiers. With no modifiers it accepts any.
  uint32_t memory, modifier_count;
  const uint64_t* modifiers;
  /// It is a host that shares the frames on, to readers who cannot hear of a revocation. So its frames are pinned as
  /// far as their pool allows, and are abandoned if it leaves without releasing them.
  bool relays;
} fwc_policy;

typedef struct fwc_consumer_status {
  /// Whether its connection is closed. FWC_CONSUMER_LEFT may have yet to be read.
  bool left;
  /// FW_MODE_LATEST or FW_MODE_QUEUE.
  uint32_t mode;
  uint64_t frames, skipped, revoked;
  uint32_t queued, held_count;
  struct {
    uint64_t sequence, age;
    bool revoked;
  } held[FW_MAX_HOLD];
} fwc_consumer_status;

typedef struct fwc_socket_status {
  /// The sequence number of the next frame.
  uint64_t published;
  bool lost;
  /// The most frames that wait for any one consumer.
  uint32_t backlog;
  /// Of the frames that were published while it had a consumer.
  fwc_rate rate;
} fwc_socket_status;

/// The consumers of one listening socket, with their shared page and their sequence numbers. The owner listens.
fwc_socket* fwc_socket_new(fwc_core* core, uintptr_t tag);
/// Closes every connection. Buffers that are still held are abandoned. The owner then frees the consumers.
void fwc_socket_free(fwc_socket* socket);
/// Chooses the stream whose frames it shares, or none.
void fwc_socket_link(fwc_socket* socket, fwc_stream* stream);
/// Tells consumers why no frames are coming, or with NULL that they are again. The next frame says that too.
void fwc_socket_set_lost(fwc_socket* socket, const char* reason);
/// Each consumer is sent END, with one of FW_END_*, after the frames that wait for it. Only the first call counts.
void fwc_socket_end(fwc_socket* socket, uint32_t ending, const char* text);
/// Undoes that, for consumers that have yet to be told and for those that join later.
void fwc_socket_resume(fwc_socket* socket);
void fwc_socket_read(fwc_socket* socket, fwc_socket_status* status);

enum { FWC_MAX_REASON = 320 };

/// Takes over a connection that has said HELLO, and welcomes it. `label` names it in warnings. On failure the caller
/// keeps `fd`. If that is because the consumer does not accept the stream, errno is ENOTSUP and `why` is for its
/// refusal.
fwc_consumer* fwc_socket_adopt(fwc_socket* socket, int fd, const fwc_policy* policy, const char* label, uintptr_t tag,
                               char why[FWC_MAX_REASON]);
/// Reads the releases that have arrived first, so that the figures are those of the moment.
void fwc_consumer_read(fwc_consumer* consumer, fwc_consumer_status* status);
/// For a connection, a tap or a holder. Its leases end, and are freed.
void fwc_consumer_free(fwc_consumer* consumer);

// ---- Consumers inside the process ----

/// Gets the frames of a stream's source, by the same rules as a connection does.
fwc_consumer* fwc_tap_new(fwc_stream* stream, const fwc_policy* policy, uintptr_t tag);
/// The next frame's buffer, with a pin for the caller, or NULL.
fwc_buffer* fwc_tap_take(fwc_consumer* tap, fwc_frame_info* info);

/// Takes leases on frames that the owner has in hand, so that they count and are revoked as a connection's are.
/// A `blind` holder cannot tell its readers of a revocation, so a buffer is abandoned if its lease ends while held.
fwc_consumer* fwc_holder_new(fwc_core* core, bool blind);
/// The caller has a pin on `buffer`. The lease starts out as one that merely waits in a queue.
fwc_lease* fwc_lease_new(fwc_consumer* holder, fwc_buffer* buffer);
/// Says whether the frame is held, or merely waits. False if the lease has been revoked.
bool fwc_lease_hold(fwc_lease* lease, bool held);
bool fwc_lease_revoked(fwc_lease* lease);
/// Pins the lease's buffer, for a reader that cannot be interrupted, such as a device. False if the lease has been
/// revoked, or if the pin would eat into the pool's reserve, in which case the lease is revoked now.
bool fwc_lease_pin(fwc_lease* lease);
void fwc_lease_free(fwc_lease* lease);

// ---- Sources ----
//
// A source has a thread of its own, which makes its system calls outside the lock. So a slow driver delays only its
// own camera.

typedef struct fwc_v4l2_options {
  /// The device, which the owner has set up and keeps open until the source has stopped. V4L2_BUF_TYPE_*,
  /// V4L2_MEMORY_*.
  int fd;
  uint32_t type, memory;
  /// With fewer than `floor` buffers the driver is about to drop frames. It is given `target` where they can be had.
  uint32_t floor, target;
  /// The number of indices that the driver has. It is 0 if the pool's buffers are the driver's own.
  uint32_t indices;
  /// If not NULL, the driver's buffer at each index, mapped. Frames are then copied from these into the pool's.
  const fwc_memory* mapped;
  /// If not 0, the fourcc of a compressed format that is parsed as it is copied: see parser.h.
  uint32_t parse;
  bool inter_frame;
  /// The driver fills the imported dma-bufs with the CPU, so each frame must be written back from the cache.
  bool cpu_filled;
  /// Nanoseconds without a good frame that count as a stall, or 0; and how much longer the first frame may take.
  uint64_t stall_timeout, start_up;
  /// Where each plane is within the driver's payload. `least` is the size of a plane whose last row has no padding.
  uint32_t plane_count;
  struct {
    uint32_t descriptor, offset, size, least;
  } planes[FW_MAX_PLANES];
} fwc_v4l2_options;

typedef enum fwc_source_end {
  FWC_SOURCE_ASKED,
  /// `call` has failed with `error`. Without a call, the driver has reported an error by poll.
  FWC_SOURCE_FAILED,
  FWC_SOURCE_STALLED,
  /// The signal at the device's input has changed.
  FWC_SOURCE_CHANGED,
} fwc_source_end;

typedef struct fwc_source_status {
  uint64_t frames, dropped, copies;
  fwc_source_end end;
  int error;
  const char* call;
} fwc_source_status;

/// Captures into a pool's buffers.
fwc_source* fwc_source_new_v4l2(fwc_pool* pool, const fwc_v4l2_options* options, uintptr_t tag);
/// Publishes a pool's buffers as they are, at a steady rate. `layout` gives the planes.
fwc_source* fwc_source_new_timer(fwc_pool* pool, double fps, const fwc_frame_info* layout, uintptr_t tag);
/// Gives the driver its first buffers, ahead of VIDIOC_STREAMON. If it refuses one, fwc_source_read says why.
bool fwc_source_prime(fwc_source* source);
/// False, with errno set, if there is no thread to be had.
bool fwc_source_start(fwc_source* source, fwc_stream* stream);
/// No frame is published after this. It does not wait: FWC_SOURCE_STOPPED follows, if it has not come already.
void fwc_source_stop(fwc_source* source);
void fwc_source_read(fwc_source* source, fwc_source_status* status);
/// Waits for the thread, and gives back the buffers that the driver had. So close the device, or free its queue, first.
void fwc_source_free(fwc_source* source);

// ---- System calls that owners need too ----

/// CLOCK_MONOTONIC.
uint64_t fwc_now(void);
/// The CLOCK_REALTIME of a moment that is given by CLOCK_MONOTONIC.
uint64_t fwc_wall_clock(uint64_t timestamp);
/// Starts a thread that no signal interrupts. False, with errno set, if it cannot.
bool fwc_thread_start(pthread_t* thread, const char* name, void* (*body)(void*), void* argument);
/// A memfd whose pages exist and whose size is sealed, or -1.
int fwc_memfd_new(const char* name, size_t size);
/// Leaves only the mappings that exist already able to write.
void fwc_memfd_seal(int fd);

/// None of these three blocks. Each returns 0 or an errno.
int fwc_send(int fd, const uint8_t* message, size_t length, const int* fds, uint32_t fd_count);
/// BUFFER, RETIRE and STATUS.
int fwc_send_number(int fd, uint32_t type, uint32_t number, const int* fds, uint32_t fd_count);
/// REFUSED, SOURCE and END.
int fwc_send_notice(int fd, uint32_t type, uint32_t code, const char* text);
/// Reads a consumer's message. Returns its length, 0 once the peer has gone, or -1 when nothing waits.
/// `*fault` is NULL, or completes the sentence "It sent ...".
long fwc_receive(int fd, uint8_t message[FW_MAX_MESSAGE], const char** fault);

#ifdef __cplusplus
}
#endif

#endif
