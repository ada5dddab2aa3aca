// One connection to a host: its socket, its shared page, its buffers and its leases.
//
// The client's thread receives. Any thread may read or release a frame, so what they share is atomic. A link lives
// for as long as its client or a frame refers to it, as closing the socket would give every lease up.
#ifndef FRAMEWIRE_LINK_H
#define FRAMEWIRE_LINK_H

#include <stdatomic.h>

#include "wire.h"

typedef struct fw_buffer {
  atomic_uint references;
  uint64_t id;
  bool dmabuf;
  uint32_t count;
  struct {
    int fd;
    size_t size;
    _Atomic(uint8_t*) address;
  } regions[FW_MAX_FDS];
} fw_buffer;

typedef struct fw_lease {
  /// First, so that a frame's address is its lease's.
  framewire_frame frame;
  atomic_bool in_use;
  struct fw_link* link;
  fw_buffer* buffer;
  uint32_t slot, generation;
  /// The link's `group` when the program was given the frame.
  uint32_t group;
  /// The host's running total of lost frames.
  uint32_t host_lost;
  /// Whether somebody has been told that the frame is revoked.
  atomic_bool found_revoked;
  framewire_format format;
  char source[FW_MAX_NAME + 1];
} fw_lease;

typedef struct fw_link {
  atomic_uint references;
  int socket;
  /// NULL until WELCOME.
  const _Atomic uint32_t* page;
  /// Counts the keyframes that the program was given, and so names the group of pictures that it is in.
  _Atomic uint32_t group;
  /// Equal to `group` when a frame of that group has been lost, and the rest cannot be decoded.
  _Atomic uint32_t broken_group;
  /// Frames that the program was given, found revoked and released, since the client last counted them.
  _Atomic uint32_t spoiled;
  /// Its plane_count is 0 until the first FORMAT.
  framewire_format format;
  char source[FW_MAX_NAME + 1];
  fw_lease leases[FRAMEWIRE_MAX_HOLD];
  fw_buffer* slots[FW_MAX_SLOTS];
} fw_link;

typedef enum { FW_GOT_MESSAGE, FW_GOT_NOTHING, FW_GOT_CLOSED, FW_GOT_MALFORMED, FW_GOT_SHORTAGE } fw_got;

typedef struct fw_received {
  /// For a FRAME: its lease, which the caller must release.
  fw_lease* lease;
  /// For FW_GOT_MALFORMED: what the host sent.
  const char* complaint;
  fw_message message;
} fw_received;

/// A descriptor's framewire_memory, or 0 for a file that could shrink under its mapping, which would be SIGBUS.
int fw_memory_kind(int fd, size_t* size);

/// Takes the socket over, unless the result is NULL.
fw_link* fw_link_new(int socket);

/// Reads one message, if one is there, and applies it. `buffers` counts the buffers seen, to name them. A shortage sets
/// errno.
fw_got fw_link_receive(fw_link* link, uint64_t* buffers, fw_received* received);

/// The client has no more use for the link.
void fw_link_stop(fw_link* link);

/// The low 32 bits of the sequence number that the host published last.
static inline uint32_t fw_link_newest(const fw_link* link) { return atomic_load(&link->page[FW_PAGE_NEWEST]); }

uint32_t fw_link_held(const fw_link* link);

void fw_lease_release(fw_lease* lease, bool unseen);

#endif
