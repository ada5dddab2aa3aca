// The part of a C host that is around the sharing core: it listens, checks who connects, reads each HELLO, and answers
// requests for the status. framewire_host and GStreamer's framewiresink each add their own memory to it.
//
// It has a thread of its own, and any other thread may call it.
#ifndef FRAMEWIRE_LISTENER_H
#define FRAMEWIRE_LISTENER_H

#include "binding.h"
#include "core.h"

typedef struct fw_listener fw_listener;

/// The one node in the host's status.
typedef struct fw_source_figures {
  const char *id, *device, *memory;
  uint64_t dropped, copies, buffers, bytes, budget, revoked, borrowed;
} fw_source_figures;

/// The listener's thread calls these, with no lock held.
typedef struct fw_listener_owner {
  void* context;
  /// One of the owner's buffers has come back, or with a `tag` of 0 a quarter of a second has passed.
  void (*on_returned)(void* context, uintptr_t tag);
  void (*on_warning)(void* context, const char* text);
  void (*describe)(void* context, fw_source_figures* figures);
  /// Whether it never revokes a pinned buffer nor fills an abandoned one, so that other hosts can share its frames on.
  bool pins_for_relays;
} fw_listener_owner;

/// Takes the socket's name. The core outlives the listener, which reads its events. `*listener` is NULL on failure.
framewire_status fw_listener_new(fwc_core* core, const char* path, const fw_access* access, uint32_t max_consumers,
                                 const fw_listener_owner* owner, fw_listener** listener, char* error);
/// Starts the thread, from which point the owner may be called.
framewire_status fw_listener_start(fw_listener* listener, char* error);
/// The owner is not called after this. It may still publish, and revoke.
void fw_listener_stop(fw_listener* listener);
/// Consumers that have not been told otherwise hear that the host has stopped. They keep the frames that they hold.
void fw_listener_free(fw_listener* listener);

/// Where the owner publishes.
fwc_stream* fw_listener_stream(fw_listener* listener);
/// Sets the format of the frames that follow, and the name of their source. False without memory.
bool fw_listener_set_format(fw_listener* listener, const framewire_format* format, const char* source);
/// Gives the socket's name up. Each consumer hears one of FW_END_* after the frames that wait for it.
void fw_listener_end(fw_listener* listener, uint32_t ending, const char* text);
/// Takes the name again, if the listener has ended.
framewire_status fw_listener_resume(fw_listener* listener, char* error);
/// The most frames that wait for any one consumer.
uint32_t fw_listener_backlog(fw_listener* listener);
/// Those that have not been told that the stream is over.
uint32_t fw_listener_consumers(fw_listener* listener);
/// Whether a consumer has begun to wait for a keyframe since the last call.
bool fw_listener_wants_keyframe(fw_listener* listener);
/// Passes a warning to the owner from the listener's thread, unless there have been too many of late.
void fw_listener_warn(fw_listener* listener, const char* format, ...) __attribute__((format(printf, 2, 3)));

/// Rises in the child of each fork since the first listener was made. What has another number is the parent's.
uint32_t fw_fork_generation(void);

#endif
