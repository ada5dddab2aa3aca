// The host's side of the wire format, as docs/protocol.md specifies it.
#pragma once

#include "../format.h"

#define GFW_MAX_MESSAGE 4096
#define GFW_MAX_QUEUE 256
#define GFW_MAX_NAME 64
#define GFW_MAX_MODIFIERS 256
#define GFW_FRAME_BYTES 80

// The shared page, in 32-bit words.
#define GFW_PAGE_BYTES 4096
#define GFW_PAGE_NEWEST 0
#define GFW_PAGE_GENERATIONS 16
#define GFW_MAX_SLOTS (GFW_PAGE_BYTES / 4 - GFW_PAGE_GENERATIONS)

typedef enum {
  GFW_HELLO = 1,
  GFW_RELEASE = 2,
  GFW_WELCOME = 16,
  GFW_REFUSED = 17,
  GFW_FORMAT = 18,
  GFW_BUFFER = 19,
  GFW_FRAME = 20,
  GFW_RETIRE = 21,
  GFW_END = 23,
  GFW_STATUS = 24,
} GfwType;

typedef enum { GFW_END_STOPPED, GFW_END_FINISHED, GFW_END_FAILED } GfwEnding;
typedef enum {
  GFW_REFUSED_OTHER,
  GFW_REFUSED_PROTOCOL,
  GFW_REFUSED_ACCESS,
  GFW_REFUSED_FULL,
  GFW_REFUSED_INCOMPATIBLE,
} GfwRefusal;

typedef struct {
  gboolean wants_status;
  framewire_mode mode;
  guint hold, queue;
  // Any of framewire_memory.
  guint32 memory;
  // This host has no other modifier.
  gboolean accepts_linear;
  char name[GFW_MAX_NAME + 1];
} GfwHello;

// What a FRAME says of its picture.
typedef struct {
  gboolean keyframe;
  guint64 timestamp;
  guint32 source_sequence;
  guint32 offsets[FRAMEWIRE_MAX_PLANES], sizes[FRAMEWIRE_MAX_PLANES];
} GfwContent;

// Each returns NULL, or what was wrong with the message.
const char* gfw_wire_read_hello(const guint8* message, gsize length, GfwHello* hello);
const char* gfw_wire_read_release(const guint8* message, gsize length, guint64* sequence, gboolean* unseen);

void gfw_wire_write_frame(guint8 message[GFW_FRAME_BYTES], const GfwContent* content, guint64 sequence,
                          guint64 published, guint32 slot, guint32 generation);

// Returns the message's length, 0 once the peer has gone, or -1 when nothing waits. `fault` is set for a bad message.
gssize gfw_wire_receive(int socket, guint8 message[GFW_MAX_MESSAGE], const char** fault);

// None of these blocks. Each returns 0 or an errno.
int gfw_wire_send(int socket, const guint8* message, gsize length, const int* fds, guint fd_count);
int gfw_wire_send_welcome(int socket, gboolean format_follows, int page);
int gfw_wire_send_format(int socket, const framewire_format* format);
// BUFFER, RETIRE and STATUS.
int gfw_wire_send_number(int socket, GfwType type, guint32 number, const int* fds, guint fd_count);
// REFUSED and END.
int gfw_wire_send_notice(int socket, GfwType type, guint32 code, const char* text);
