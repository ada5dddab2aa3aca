// The state of a framewire_host, which its parts share. host.c opens and ends it, blocks.c keeps its pool, import.c
// takes other memory in, origin.c says where a frame is from, publish.c hands frames out, and results.c
// makes those of results.
#ifndef FRAMEWIRE_HOST_STATE_H
#define FRAMEWIRE_HOST_STATE_H

#include "allocator.h"
#include "formats.h"
#include "list.h"
#include "listener.h"

/// The buffers of one format. After a change of format it lives until its last buffer has come back.
typedef struct fw_pool {
  fwc_pool* buffers;
  fw_allocator allocator;
  uint64_t budget;
  uint32_t limit;
  /// Under the host's lock: the number of its blocks, and of those that the program has acquired.
  uint32_t count, acquired;
} fw_pool;

/// One buffer, of a pool or imported. The public frame comes first, so that each can be had from the other.
typedef struct fw_block {
  framewire_writable_frame frame;
  fwc_list link;
  framewire_host* host;
  /// NULL for an imported buffer.
  fw_pool* pool;
  fwc_buffer* buffer;
  fwc_memory memory;
  uint64_t id;
  fw_picture picture;
  /// The picture's format, with the details of the present frame.
  framewire_format format;
  /// The origin's. Its `client` is 0 if the frame has no origin.
  framewire_ledger ledger;
  bool published;
  /// The address that the program still has, once that no longer leads to the buffer. NULL until then.
  uint8_t* detached;
  /// Under the host's lock: whether the program has closed an imported buffer.
  bool closed;
  char source[FW_MAX_NAME + 1];
} fw_block;

struct framewire_host {
  fwc_core* core;
  /// NULL unless the host is open.
  fw_listener* listener;
  /// What the options gave last.
  fw_picture picture;
  char memory_option[FW_MAX_MEMORY_NAME + 1];
  uint64_t budget_option;
  uint32_t acquired, max_consumers;
  /// The fw_fork_generation of the process that opened it.
  uint32_t generation;
  bool ended, unpaced;
  /// For each client whose frames were origins of late, the total of lost frames that has been passed on.
  framewire_ledger passed_on[FRAMEWIRE_MAX_SET];
  uint32_t ledgers_opened;
  void (*on_warning)(void* context, const char* text);
  void* context;

  /// This paragraph is under the lock. Only the program's calls change `pool`, so they may read it without.
  pthread_mutex_t lock;
  /// NULL for the memory "imported".
  fw_pool* pool;
  fwc_list blocks;
  /// `revoked` is the count of the earlier pools.
  uint64_t blocks_made, revoked;
  /// The program's frames and imported buffers, and one more until the host is closed.
  uint32_t references;

  char source[FW_MAX_NAME + 1];
  char error[FW_MAX_ERROR];
};

// host.c

framewire_status fw_host_require_open(framewire_host* host);
/// Reports errno as a want of memory or descriptors.
framewire_status fw_host_shortage(framewire_host* host);
/// Sleeps for a millisecond. False if a signal has arrived.
bool fw_pause(void);
/// Whether a wait that began at the fwc_now of `start` is over.
bool fw_is_overdue(uint64_t start, int timeout_ms);

// blocks.c

/// Makes `picture` the host's, with a new pool of the given memory. If it fails, nothing changes.
framewire_status fw_host_use(framewire_host* host, const fw_picture* picture, const char* memory, uint64_t budget);
/// Takes the memory over, even if the result is NULL. An imported block holds a reference to the host.
fw_block* fw_block_new(framewire_host* host, fw_pool* pool, const fw_picture* picture, const fwc_memory* memory);
/// Gives the program a block that has been pinned for it.
framewire_writable_frame* fw_block_lend(fw_block* block);
/// Ends the CPU's writing, ahead of publishing.
void fw_block_seal(fw_block* block);
/// Frees the host with its last reference.
void fw_host_unref(framewire_host* host);
/// These two are for fw_listener_owner.
void fw_host_on_returned(void* context, uintptr_t tag);
void fw_host_describe(void* context, fw_source_figures* figures);

// origin.c

/// The lost frames of an origin's client that the host has yet to pass on. From now on they count as passed on.
uint32_t fw_host_settle(framewire_host* host, const framewire_ledger* ledger);

#endif
