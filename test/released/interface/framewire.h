#ifndef FRAMEWIRE_H
#define FRAMEWIRE_H 
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#ifdef __cplusplus
extern "C" {
#endif
#define FRAMEWIRE_API __attribute__((visibility("default")))
#define FRAMEWIRE_MAX_PLANES 4
#define FRAMEWIRE_MAX_HOLD 32
#define FRAMEWIRE_FOREVER (-1)
typedef enum framewire_status {
  FRAMEWIRE_OK = 0,
  FRAMEWIRE_END = 1,
  FRAMEWIRE_TIMEOUT = 2,
  FRAMEWIRE_INTERRUPTED = 3,
  FRAMEWIRE_NO_HOST = 4,
  FRAMEWIRE_INVALID_ARGUMENT = 5,
  FRAMEWIRE_SOCKET_UNUSABLE = 6,
  FRAMEWIRE_ACCESS_DENIED = 7,
  FRAMEWIRE_REFUSED = 8,
  FRAMEWIRE_PROTOCOL_ERROR = 9,
  FRAMEWIRE_DISCONNECTED = 10,
  FRAMEWIRE_NO_RESOURCES = 11,
  FRAMEWIRE_FRAME_REVOKED = 12,
  FRAMEWIRE_FRAME_UNREADABLE = 13,
} framewire_status;
typedef enum framewire_mode {
  FRAMEWIRE_MODE_DEFAULT = 0,
  FRAMEWIRE_MODE_LATEST = 1,
  FRAMEWIRE_MODE_QUEUE = 2,
} framewire_mode;
typedef enum framewire_memory {
  FRAMEWIRE_MEMORY_DMABUF = 1 << 0,
  FRAMEWIRE_MEMORY_MEMFD = 1 << 1,
} framewire_memory;
typedef enum framewire_event {
  FRAMEWIRE_EVENT_FORMAT = 0,
  FRAMEWIRE_EVENT_LOST = 1,
  FRAMEWIRE_EVENT_BACK = 2,
  FRAMEWIRE_EVENT_DISCONNECT = 3,
  FRAMEWIRE_EVENT_RECONNECT = 4,
} framewire_event;
enum framewire_flags {
  FRAMEWIRE_NO_RECONNECT = 1 << 0,
  FRAMEWIRE_ANY_MODIFIER = 1 << 1,
  FRAMEWIRE_PROMPT_INTERRUPT = 1 << 2,
};
typedef struct framewire_options {
  uint32_t size;
  uint32_t flags;
  const char* name;
  framewire_mode mode;
  uint32_t hold;
  uint32_t queue;
  uint32_t memory;
  const uint64_t* modifiers;
  size_t modifier_count;
  void (*on_event)(void* context, framewire_event event, const char* text);
  void* context;
} framewire_options;
#define FRAMEWIRE_OPTIONS_INIT {sizeof(framewire_options), 0, NULL, FRAMEWIRE_MODE_DEFAULT, 0, 0, 0, NULL, 0, NULL, NULL}
typedef struct framewire_layout {
  uint32_t descriptor;
  uint32_t stride;
  uint32_t row_bytes;
  uint32_t rows;
} framewire_layout;
typedef struct framewire_format {
  uint32_t width, height;
  uint32_t fourcc, drm_fourcc;
  uint64_t modifier;
  uint32_t rate_numerator, rate_denominator;
  uint8_t colorspace, transfer, matrix, range;
  framewire_memory memory;
  bool compressed;
  bool inter_frame;
  bool secure;
  char name[9];
  uint32_t plane_count;
  framewire_layout planes[FRAMEWIRE_MAX_PLANES];
} framewire_format;
typedef struct framewire_plane {
  int fd;
  uint32_t offset, size;
  uint32_t stride;
  uint64_t fd_size;
} framewire_plane;
typedef struct framewire_frame {
  const framewire_format* format;
  uint64_t sequence;
  uint64_t timestamp, published;
  uint64_t buffer_id;
  uint32_t source_sequence;
  bool keyframe;
  framewire_plane planes[FRAMEWIRE_MAX_PLANES];
} framewire_frame;
typedef struct framewire_client framewire_client;
FRAMEWIRE_API framewire_client* framewire_open(const char* path, const framewire_options* options);
FRAMEWIRE_API framewire_status framewire_connect(framewire_client* client, int timeout_ms);
FRAMEWIRE_API framewire_status framewire_next(framewire_client* client, int timeout_ms, const framewire_frame** frame);
FRAMEWIRE_API int framewire_fd(framewire_client* client);
FRAMEWIRE_API void framewire_interrupt(framewire_client* client, bool on);
FRAMEWIRE_API const framewire_format* framewire_current_format(const framewire_client* client);
FRAMEWIRE_API uint64_t framewire_skipped(const framewire_client* client);
FRAMEWIRE_API const char* framewire_error(const framewire_client* client);
FRAMEWIRE_API void framewire_close(framewire_client* client);
FRAMEWIRE_API framewire_status framewire_read_begin(const framewire_frame* frame,
                                                    const uint8_t* planes[FRAMEWIRE_MAX_PLANES]);
FRAMEWIRE_API framewire_status framewire_read_end(const framewire_frame* frame) __attribute__((warn_unused_result));
FRAMEWIRE_API bool framewire_revoked(const framewire_frame* frame);
FRAMEWIRE_API void framewire_release(const framewire_frame* frame);
FRAMEWIRE_API const char* framewire_status_name(framewire_status status);
#ifdef __cplusplus
}
#endif
#endif
