// What the two kinds of source share. Only the source's own thread touches a field, unless its comment says otherwise.
#ifndef FRAMEWIRE_SOURCE_H
#define FRAMEWIRE_SOURCE_H

#include "private.h"

struct fwc_source {
  fwc_object object;
  fwc_pool* pool;
  fwc_stream* stream;
  /// Waits for one frame and publishes it, unless it is woken first. False ends the thread.
  bool (*step)(fwc_source* source);
  /// Gives back what the kind of source has of its own. It runs under the lock, and may be NULL.
  void (*dispose)(fwc_source* source);
  pthread_t thread;
  /// An eventfd that says that the pool has a buffer, or that the source is to stop.
  int wake;
  /// The buffer for the next frame, for a source that has no driver to keep it.
  fwc_buffer* spare;
  /// Frames that were dropped since the last one that it published.
  uint32_t lost;
  /// These two are under the lock.
  bool stopping;
  fwc_source_status status;
};

/// Zeroed memory for something that starts with an fwc_source.
void* fwc_source_new(fwc_pool* pool, size_t size, uintptr_t tag);
/// Sleeps until `deadline` (0 is none), a wake-up, or an event on `fd` (-1 is none). Returns the events of `fd`.
short fwc_source_wait(fwc_source* source, int fd, uint64_t deadline);
/// Publishes a buffer and gives up the source's pin on it. With no `info` the frame was damaged, and is only counted.
void fwc_source_publish(fwc_source* source, fwc_buffer* buffer, fwc_frame_info* info, uint32_t dropped, bool copied);
/// Records why the source ends, with errno if a `call` has failed. Returns false.
bool fwc_source_end_with(fwc_source* source, fwc_source_end end, const char* call);

#endif
