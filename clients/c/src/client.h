// The state of a client, which its parts share: setup.c makes it, session.c keeps it connected, and next.c waits.
#ifndef FRAMEWIRE_CLIENT_H
#define FRAMEWIRE_CLIENT_H

#include "address.h"
#include "link.h"

struct framewire_client {
  /// NULL between attempts to connect.
  fw_link* link;
  /// Whether the link's host has finished its answer.
  bool connected;
  /// What every call gives from now on, unless it is FRAMEWIRE_OK.
  framewire_status outcome;
  atomic_bool interrupted;
  uint32_t flags, hold;
  framewire_mode mode;

  /// In latest mode: frames older than `wanted` had been overtaken when the program asked for one.
  bool wanting;
  uint32_t wanted;
  /// One more than the last sequence number that the program was given by this host, or 0.
  uint64_t expected;
  uint64_t skipped, buffers;
  /// The host's running total of lost frames, and the client's own, as of the last frame that the program was given.
  uint32_t host_lost;
  framewire_ledger ledger;

  /// An eventfd for FRAMEWIRE_PROMPT_INTERRUPT. The epoll and timerfd behind framewire_fd. Each is -1 until needed.
  int waker, poller, timer;
  /// When to try to connect again, in milliseconds.
  int64_t retry_at;
  int retry_delay, denials;
  bool ever_connected, lost;
  /// Why the last attempt to connect failed.
  framewire_status setback;
  framewire_format format;
  void (*on_event)(void* context, framewire_event event, const char* text);
  void* context;

  fw_address address;
  size_t hello_length;
  uint8_t hello[FW_MAX_HELLO];
  /// Why no frames are coming, if that is known.
  char trouble[FW_MAX_ERROR];
  char error[FW_MAX_ERROR];
};

/// CLOCK_MONOTONIC in milliseconds.
int64_t fw_now(void);

/// Sets the client's error text, and returns `status`.
framewire_status fw_report(framewire_client* client, framewire_status status, const char* format, ...)
    __attribute__((format(printf, 3, 4)));

/// Ends the client's useful life with a status that has been reported.
void fw_finish(framewire_client* client, framewire_status status);

/// Reports errno as a want of memory or descriptors.
framewire_status fw_shortage(framewire_client* client);

/// Makes one attempt to connect. It sets `link`, `retry_at` or `outcome`.
void fw_dial(framewire_client* client);

/// Acts on anything that fw_link_receive gave but a frame.
void fw_handle(framewire_client* client, fw_got got, const fw_received* received);

#endif
