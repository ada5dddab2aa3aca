// Receives frames from a Framewire host with no copy, or is such a host.
//
// Threads: one thread at a time may use a client, but for framewire_interrupt. Frames are independent of their client:
// any thread may read or release one, also after framewire_close.
#ifndef FRAMEWIRE_H
#define FRAMEWIRE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define FRAMEWIRE_API __attribute__((visibility("default")))

/// The release that this header is of.
#define FRAMEWIRE_VERSION_MAJOR 0
#define FRAMEWIRE_VERSION_MINOR 2
#define FRAMEWIRE_VERSION_PATCH 0
#define FRAMEWIRE_VERSION "0.2.0"
/// For #if: whether the header is of this release or a later one.
#define FRAMEWIRE_CHECK_VERSION(major, minor, patch)                                               \
  (FRAMEWIRE_VERSION_MAJOR * 1000000 + FRAMEWIRE_VERSION_MINOR * 1000 + FRAMEWIRE_VERSION_PATCH >= \
   1000000 * (major) + 1000 * (minor) + (patch))

#define FRAMEWIRE_MAX_PLANES 4
#define FRAMEWIRE_MAX_HOLD 32
/// A timeout that never passes. So is any other negative number.
#define FRAMEWIRE_FOREVER (-1)

/// Later releases may add statuses.
typedef enum framewire_status {
  FRAMEWIRE_OK = 0,
  /// The stream has finished.
  FRAMEWIRE_END = 1,

  // After these the client can be used again.
  FRAMEWIRE_TIMEOUT = 2,
  /// A signal handler ran, or framewire_interrupt is in force.
  FRAMEWIRE_INTERRUPTED = 3,
  FRAMEWIRE_NO_HOST = 4,

  // After these it can only be closed.
  FRAMEWIRE_INVALID_ARGUMENT = 5,
  FRAMEWIRE_SOCKET_UNUSABLE = 6,
  FRAMEWIRE_ACCESS_DENIED = 7,
  FRAMEWIRE_REFUSED = 8,
  FRAMEWIRE_PROTOCOL_ERROR = 9,
  /// The host has failed or crashed, and FRAMEWIRE_NO_RECONNECT is set.
  FRAMEWIRE_DISCONNECTED = 10,
  /// This process has run out of memory or of file descriptors.
  FRAMEWIRE_NO_RESOURCES = 11,

  // These are about one frame.
  /// The host ran out of memory and took the buffer back. Discard what was read.
  FRAMEWIRE_FRAME_REVOKED = 12,
  /// The memory is secure (errno is EPERM), or cannot be mapped (errno says why).
  FRAMEWIRE_FRAME_UNREADABLE = 13,

  /// For a host: another process serves that socket.
  FRAMEWIRE_SOCKET_IN_USE = 14,
  /// For an imported buffer: a reader is left who can no longer report back. Close it, and never fill it again.
  FRAMEWIRE_BUFFER_ABANDONED = 15,
} framewire_status;

typedef enum framewire_mode {
  /// Queue for H.264 and H.265, and otherwise latest.
  FRAMEWIRE_MODE_DEFAULT = 0,
  /// A slow reader gets the newest frame.
  FRAMEWIRE_MODE_LATEST = 1,
  /// Frames come in order.
  FRAMEWIRE_MODE_QUEUE = 2,
} framewire_mode;

typedef enum framewire_memory {
  FRAMEWIRE_MEMORY_DMABUF = 1 << 0,
  FRAMEWIRE_MEMORY_MEMFD = 1 << 1,
} framewire_memory;

/// Later releases may add events.
typedef enum framewire_event {
  /// The stream has its first format, or a new one: see framewire_current_format.
  FRAMEWIRE_EVENT_FORMAT = 0,
  /// The host has lost its camera, and is trying to get it back.
  FRAMEWIRE_EVENT_LOST = 1,
  FRAMEWIRE_EVENT_BACK = 2,
  /// The host has gone. Frames that are held stay readable.
  FRAMEWIRE_EVENT_DISCONNECT = 3,
  /// A new host has answered. Its sequence numbers start again.
  FRAMEWIRE_EVENT_RECONNECT = 4,
} framewire_event;

enum framewire_flags {
  /// When the host goes, end (if it stopped in good order) or fail, and do not wait for a new one.
  FRAMEWIRE_NO_RECONNECT = 1 << 0,
  /// Accept every DRM modifier.
  FRAMEWIRE_ANY_MODIFIER = 1 << 1,
  /// Make framewire_interrupt act at once, and not within half a second. It costs one more descriptor.
  FRAMEWIRE_PROMPT_INTERRUPT = 1 << 2,
};

/// Start from FRAMEWIRE_OPTIONS_INIT. Zero is the default of every other field.
typedef struct framewire_options {
  /// The size of this struct, by which later releases can add to it.
  uint32_t size;
  /// Any of framewire_flags.
  uint32_t flags;
  /// Shown in the host's status: up to 64 bytes of UTF-8. The default is the program's name.
  const char* name;
  framewire_mode mode;
  /// The most frames to hold at once, up to FRAMEWIRE_MAX_HOLD. The default is 2.
  uint32_t hold;
  /// In queue mode, the most frames that wait in the host, up to 256. The default is 8; 64 for H.264 and H.265.
  uint32_t queue;
  /// The kinds of framewire_memory that will do. The default is both.
  uint32_t memory;
  /// Up to 256 DRM modifiers that will do. The default is linear only.
  const uint64_t* modifiers;
  size_t modifier_count;
  /// Called from inside framewire_connect and framewire_next. It must not call those, or framewire_close.
  /// `text` is for people, may be empty, and is valid during the call.
  void (*on_event)(void* context, framewire_event event, const char* text);
  void* context;
} framewire_options;

// clang-format off
#define FRAMEWIRE_OPTIONS_INIT {sizeof(framewire_options), 0, NULL, FRAMEWIRE_MODE_DEFAULT, 0, 0, 0, NULL, 0, NULL, NULL}
// clang-format on

/// Compressed data is one plane whose stride, row_bytes and rows are 0.
typedef struct framewire_layout {
  /// Planes with the same number share a descriptor.
  uint32_t descriptor;
  uint32_t stride;
  /// Bytes of picture in a row. The rest of the stride is padding.
  uint32_t row_bytes;
  uint32_t rows;
} framewire_layout;

typedef enum framewire_lens {
  FRAMEWIRE_LENS_UNKNOWN = 0,
  /// The distortion is k1, k2, p1, p2, k3, k4, k5, k6.
  FRAMEWIRE_LENS_PINHOLE = 1,
  /// The distortion is k1 to k4.
  FRAMEWIRE_LENS_FISHEYE = 2,
} framewire_lens;

/// A camera's intrinsics in the picture's own pixels, as OpenCV and ROS have them. All is 0 if the lens is unknown.
typedef struct framewire_calibration {
  framewire_lens model;
  double fx, fy, cx, cy, distortion[8];
  /// By rows: the rotation to the rectified camera, and that camera's projection. Both are 0 if there is none.
  double rectification[9], projection[12];
} framewire_calibration;

typedef enum framewire_field_order {
  FRAMEWIRE_PROGRESSIVE = 0,
  FRAMEWIRE_TOP_FIELD_FIRST = 1,
  FRAMEWIRE_BOTTOM_FIELD_FIRST = 2,
} framewire_field_order;

/// Only the library makes these, and later releases may add fields at the end.
typedef struct framewire_format {
  uint32_t width, height;
  /// The V4L2 fourcc, and the DRM fourcc or 0.
  uint32_t fourcc, drm_fourcc;
  uint64_t modifier;
  /// Frames a second. Both are 0 when the rate is not known.
  uint32_t rate_numerator, rate_denominator;
  /// v4l2_colorspace, v4l2_xfer_func, v4l2_ycbcr_encoding and v4l2_quantization. V4L2's defaults are resolved.
  uint8_t colorspace, transfer, matrix, range;
  framewire_memory memory;
  bool compressed;
  /// H.264 or H.265.
  bool inter_frame;
  /// Only devices can read it.
  bool secure;
  /// The V4L2 fourcc as text, such as "NV12".
  char name[9];
  uint32_t plane_count;
  framewire_layout planes[FRAMEWIRE_MAX_PLANES];
  /// A pixel's width over its height. Both are 0 for a square one.
  uint32_t aspect_numerator, aspect_denominator;
  framewire_field_order field_order;
  /// Whether the transfer function is hybrid log-gamma, for which `transfer` has no number and says BT.709.
  bool hlg;
  /// Whether the host plays a file only as fast as it is read. The default mode is then queue.
  bool unpaced;
  framewire_calibration calibration;
  /// Where the picture is within its camera's, as a to f: the point (x, y) is (ax + by + c, dx + ey + f) there. All are
  /// in shares of a picture's width and height, so the whole picture at any size is {1, 0, 0, 0, 1, 0}.
  double view[6];
  /// Whether the lens's distortion has been taken out. `view` then refers to the camera's undistorted picture.
  bool undistorted;
} framewire_format;

/// One plane of a frame, with all that a GPU or a device needs to import it.
typedef struct framewire_plane {
  /// Valid until the frame is released. Do not close it.
  int fd;
  /// Where the plane is in the descriptor, in bytes.
  uint32_t offset, size;
  uint32_t stride;
  /// The size of the whole descriptor.
  uint64_t fd_size;
} framewire_plane;

/// What framewire_copy_origin works out a stage's lost frames from.
typedef struct framewire_ledger {
  /// Tells one client's frames from another's. It is never 0.
  uint64_t client;
  /// The client's running total of lost frames, as of the frame before this one, and as of this one.
  uint32_t before, total;
} framewire_ledger;

/// A lease on one picture, whose bytes do not change until it is released.
/// Only the library makes these, and later releases may add fields at the end.
typedef struct framewire_frame {
  /// Valid until the frame is released.
  const framewire_format* format;
  /// Counts from 0 the frames that the host published.
  uint64_t sequence;
  /// When it was captured, and when the host handed it out, in CLOCK_MONOTONIC nanoseconds.
  uint64_t timestamp, published;
  /// The same for frames in the same buffer, and never used again by this client: a key for a cache of imports.
  uint64_t buffer_id;
  /// The driver's own count. A gap means that the driver dropped frames.
  uint32_t source_sequence;
  /// Whether it can be decoded on its own. Always true of a raw frame.
  bool keyframe;
  /// The first format->plane_count are in use.
  framewire_plane planes[FRAMEWIRE_MAX_PLANES];
  /// When it was captured, by the capturing machine's time of day, in nanoseconds since 1970.
  uint64_t wall_clock;
  /// The name of the source that captured it, which may be empty. Valid until the frame is released.
  const char* source;
  /// How many of the source's frames are missing between the last frame that this client returned and this one,
  /// wherever they went missing. Frames that a stage leaves out on purpose, as for a lower rate, do not count.
  uint32_t lost;
  framewire_ledger ledger;
} framewire_frame;

typedef struct framewire_client framewire_client;

/// Makes a client for a path, an abstract "@name", or with NULL the default socket. `options` may be NULL, and is
/// copied. It does not connect, and any fault in the arguments is reported by framewire_connect or framewire_next.
/// The result is NULL only for want of memory, which those report too.
FRAMEWIRE_API framewire_client* framewire_open(const char* path, const framewire_options* options);

/// Waits up to `timeout_ms` for a host to appear, and for at least a second for it to answer.
/// A program that is content to wait in framewire_next need not call it.
FRAMEWIRE_API framewire_status framewire_connect(framewire_client* client, int timeout_ms);

/// Waits for the next frame, which the caller must release. It connects and reconnects as needed.
/// `*frame` is NULL unless the result is FRAMEWIRE_OK.
FRAMEWIRE_API framewire_status framewire_next(framewire_client* client, int timeout_ms, const framewire_frame** frame);

/// A descriptor for poll or an event loop, the same across reconnections. When it is readable, call framewire_next
/// with a timeout of 0, which may give FRAMEWIRE_TIMEOUT. Do not read or close it. On failure it is -1, with errno.
FRAMEWIRE_API int framewire_fd(framewire_client* client);

/// While `on`, framewire_connect and framewire_next return FRAMEWIRE_INTERRUPTED, even if they are waiting already.
/// Any thread or signal handler may call it.
FRAMEWIRE_API void framewire_interrupt(framewire_client* client, bool on);

/// The format that the host announced last, or NULL. Valid until the next framewire_connect or framewire_next.
FRAMEWIRE_API const framewire_format* framewire_current_format(const framewire_client* client);

/// The number of frames that were published between those that this client returned.
FRAMEWIRE_API uint64_t framewire_skipped(const framewire_client* client);

/// What the last call that did not give FRAMEWIRE_OK met, why, and what to do. Valid until the client's next call.
FRAMEWIRE_API const char* framewire_error(const framewire_client* client);

/// Frees the client. Frames that are held stay valid, and the connection closes with the last of them.
FRAMEWIRE_API void framewire_close(framewire_client* client);

/// Starts CPU access, and points `planes` at the first row of each plane. The memory is read-only.
/// If the result is FRAMEWIRE_OK, call framewire_read_end before releasing the frame.
FRAMEWIRE_API framewire_status framewire_read_begin(const framewire_frame* frame,
                                                    const uint8_t* planes[FRAMEWIRE_MAX_PLANES]);

/// Ends CPU access. What was read can be trusted only if the result is FRAMEWIRE_OK.
FRAMEWIRE_API framewire_status framewire_read_end(const framewire_frame* frame) __attribute__((warn_unused_result));

/// Whether the host has taken the buffer back. Check it after a device has read the frame.
FRAMEWIRE_API bool framewire_revoked(const framewire_frame* frame);

/// Gives the lease back. Call it once for each frame. NULL is allowed.
FRAMEWIRE_API void framewire_release(const framewire_frame* frame);

/// A status without its prefix, such as "NO_HOST".
FRAMEWIRE_API const char* framewire_status_name(framewire_status status);

// ---- Matched sets ----

#define FRAMEWIRE_MAX_SET 32
/// As a tolerance: half a frame of the fastest stream.
#define FRAMEWIRE_USUAL_TOLERANCE (-1)

typedef struct framewire_synchronizer framewire_synchronizer;

/// Gives sets of frames that were captured within `tolerance_ns` of each other. Nothing else may read the clients until
/// it is closed. A frame waits for its partners within its client's hold limit, so a client that is ahead of another
/// needs a larger one. The result is NULL unless there are 1 to FRAMEWIRE_MAX_SET different clients, and memory.
FRAMEWIRE_API framewire_synchronizer* framewire_synchronize(framewire_client* const* clients, size_t count,
                                                            int64_t tolerance_ns);

/// Waits for the next set, and puts one frame for each client into `frames`. The caller must release each.
/// Any other result is that of the client which was waited for, and leaves the frames NULL.
FRAMEWIRE_API framewire_status framewire_next_set(framewire_synchronizer* synchronizer, int timeout_ms,
                                                  const framewire_frame** frames);

/// The number of frames that a client gave and that had no partner.
FRAMEWIRE_API uint64_t framewire_unmatched(const framewire_synchronizer* synchronizer, size_t index);

/// As framewire_error, of the client that was waited for last.
FRAMEWIRE_API const char* framewire_synchronizer_error(const framewire_synchronizer* synchronizer);

/// Releases the frames that wait for a partner, and frees it. The clients stay open. NULL is allowed.
FRAMEWIRE_API void framewire_synchronizer_close(framewire_synchronizer* synchronizer);

// ---- Publishing ----
//
// One thread at a time may use a host. Any thread may release a frame, also after framewire_host_close. A host has two
// threads of its own, so it must not be used in the child of a fork. Such a child closes its copies of the host's
// sockets by itself, and releasing a frame there does nothing.

/// Start from FRAMEWIRE_HOST_OPTIONS_INIT, and set `width`, `height` and `format`. Zero is the default of the rest.
typedef struct framewire_host_options {
  /// The size of this struct, by which later releases can add to it.
  uint32_t size;
  uint32_t width, height;
  /// A V4L2 fourcc whose planes are in one buffer, or a common alias: "NV12", "YUYV", "RGB", "BGR", "GREY", "H264".
  /// Or a tensor's fourcc, such as "R3PF". Or "JSON" for results, which with no size take that of their origin.
  const char* format;
  /// The nominal rate to tell consumers. A denominator of 0 counts as 1.
  uint32_t rate_numerator, rate_denominator;
  /// As in framewire_format. The default is the usual for the format and the size.
  uint8_t colorspace, transfer, matrix, range;
  /// Compressed formats only: the largest frame in bytes. The default is 1.5 bytes a pixel, and at least 64 KiB.
  /// For results it is at least 1 MiB.
  uint32_t max_frame_size;
  /// The name that frames have as their source: up to 64 bytes of UTF-8.
  const char* source;
  /// The most bytes of buffers. The default is 256 MiB, or eight frames if that is more.
  uint64_t budget;
  /// The default is 256, and the most is 4096.
  uint32_t max_consumers;
  /// The socket file's permissions, and its group by name or number. The default mode is 0660.
  uint32_t file_mode;
  const char* group;
  /// If either list is given, a peer must be the host's own user, one of these users, or in one of these groups.
  const uint32_t *allow_uids, *allow_gids;
  size_t allow_uid_count, allow_gid_count;
  /// A peer was refused, or a lease was revoked. It is called on a thread of the host's, and must not call the host.
  void (*on_warning)(void* context, const char* text);
  void* context;
  /// Each stride is a multiple of this power of two, up to 4096, as a GPU may need.
  /// It has 64 bits so that it starts after the padding which ended this struct in release 0.1.0.
  uint64_t stride_alignment;
  /// What the pool's buffers are: "memfd", the default; the dma-bufs "heap", "heap:cma", "heap:NAME" or "udmabuf"; or
  /// "auto" for the first kind that works. With "imported" there is no pool: see framewire_host_import.
  const char* memory;
  /// The camera's intrinsics, which take the place of an origin's. They are copied.
  const framewire_calibration* calibration;
} framewire_host_options;

// clang-format off
#define FRAMEWIRE_HOST_OPTIONS_INIT \
  {sizeof(framewire_host_options), 0, 0, NULL, 0, 0, 0, 0, 0, 0, 0, NULL, 0, 0, 0, NULL, NULL, NULL, 0, 0, NULL, NULL, \
   0, NULL, NULL}
// clang-format on

/// A buffer to fill. Only the library makes these, and later releases may add fields at the end.
typedef struct framewire_writable_frame {
  const framewire_format* format;
  /// The first row of each plane. The memory still has the bytes of its last use. NULL in an imported buffer.
  uint8_t* planes[FRAMEWIRE_MAX_PLANES];
  /// The bytes of each plane. For a compressed format, set sizes[0] to the number that were used.
  uint32_t sizes[FRAMEWIRE_MAX_PLANES];
  /// The program may change the rest, which are as in framewire_frame. `timestamp` starts as the time of acquiring, and
  /// a `wall_clock` of 0 is worked out from it.
  uint64_t timestamp, wall_clock;
  const char* source;
  uint32_t source_sequence;
  /// H.264 and H.265 only. A keyframe must carry its parameter sets.
  bool keyframe;
  /// Whether it is part of a run that loses no frame. framewire_copy_origin sets it for a frame of an unpaced stream.
  bool unpaced;
  /// Frames that the program itself lost just before this one. The losses of its origin are added as it is published.
  uint32_t lost;
  /// As in framewire_format. framewire_copy_origin sets them.
  framewire_calibration calibration;
  double view[6];
  bool undistorted;
  /// Each plane for a device to fill, which must have finished before the frame is published. Do not change these two.
  framewire_plane layout[FRAMEWIRE_MAX_PLANES];
  /// The same for frames in the same buffer, and never used again by this host: a key for a cache of imports.
  uint64_t buffer_id;
} framewire_writable_frame;

typedef struct framewire_host framewire_host;

/// Starts to serve a path, an abstract "@name", or with NULL the default socket. `*host` is set even on failure, for
/// framewire_host_error, and must be closed.
FRAMEWIRE_API framewire_status framewire_host_open(const char* path, const framewire_host_options* options,
                                                   framewire_host** host);

/// Waits until `count` consumers are connected, so that they get the first frame. FRAMEWIRE_TIMEOUT and, after a
/// signal, FRAMEWIRE_INTERRUPTED leave the host as it was.
FRAMEWIRE_API framewire_status framewire_host_wait_for(framewire_host* host, uint32_t count, int timeout_ms);

/// Changes what the frames that are acquired from now on are like: the size, format, rate, colorimetry, max_frame_size,
/// budget, stride_alignment, memory and calibration of `options`. Consumers stay connected, and frames that exist keep
/// their format. If it fails, or the format is the same, nothing changes.
FRAMEWIRE_API framewire_status framewire_host_set_format(framewire_host* host, const framewire_host_options* options);

/// A frame to fill, publish and release. It does not wait for a consumer: the pool grows, or at its budget revokes.
/// An unpaced run revokes nothing, so there it waits at the budget, and a signal makes it FRAMEWIRE_INTERRUPTED.
FRAMEWIRE_API framewire_status framewire_host_acquire(framewire_host* host, framewire_writable_frame** frame);

/// Gives a frame the source, source sequence, times and view of the frame that it is made from, which it is taken to
/// show all of. The calibration is scaled to its size, or left out if its shape is another.
///
/// The frames that `from`'s client has lost are passed on too, each once. Those that the client skipped in latest mode,
/// and those that the program got and did not publish, count as left out on purpose.
FRAMEWIRE_API void framewire_copy_origin(framewire_writable_frame* to, const framewire_frame* from);

/// As framewire_copy_origin, for a frame that shows this rectangle of `from`, in its pixels, scaled to fill the frame.
/// The rectangle may reach outside `from`, as that of a letterbox does.
FRAMEWIRE_API void framewire_copy_cropped_origin(framewire_writable_frame* to, const framewire_frame* from, double x,
                                                 double y, double width, double height);

/// Offers a frame to every consumer. It must not be written to again. `sequence` may be NULL. It waits for no consumer,
/// unless the frame is `unpaced`: then it waits until all have room, or until a signal arrives.
FRAMEWIRE_API framewire_status framewire_host_publish(framewire_host* host, framewire_writable_frame* frame,
                                                      uint64_t* sequence);

/// For a binding whose users may keep views of `planes`: call it once the frame is published or given up. Until the
/// frame is released the planes keep their bytes, and what is written to them reaches no consumer. That copies a
/// dma-buf, and of a memfd only the pages that are written to. It fails only with FRAMEWIRE_NO_RESOURCES.
FRAMEWIRE_API framewire_status framewire_host_detach(framewire_writable_frame* frame);

/// Call it once for each frame that was acquired, whether or not it was published. NULL is allowed.
FRAMEWIRE_API void framewire_host_release(framewire_writable_frame* frame);

/// For a host of the format "JSON": publishes results about `origin`. `results` is the text of a JSON object, such as
/// {"detections":[{"name":"cat","xmin":0.1,"ymin":0.2,"xmax":0.5,"ymax":0.9}]}, with boxes in shares of origin's size.
/// The keys sequence, source_sequence, timestamp, width and height take the place of any that it has, and with no
/// detections it gets an empty list. Only its quotes and brackets are checked.
FRAMEWIRE_API framewire_status framewire_host_publish_results(framewire_host* host, const char* results,
                                                              const framewire_frame* origin);

/// Memory that the program got elsewhere, such as from a GPU or a decoder, to publish any number of times.
typedef struct framewire_buffer framewire_buffer;

/// Imports a picture of the host's present size and format. `planes` has the `fd`, `offset` and `stride` of each of its
/// `count` planes. The descriptors are dma-bufs, or memfds that are sealed against shrinking, and are duplicated.
FRAMEWIRE_API framewire_status framewire_host_import(framewire_host* host, const framewire_plane* planes, size_t count,
                                                     uint64_t modifier, framewire_buffer** buffer);

/// Waits until nobody holds the buffer's last frame, and gives a frame to publish and release as any other. Fill the
/// buffer only after this call. An imported frame is never revoked, so a slow consumer makes it FRAMEWIRE_TIMEOUT.
/// It counts as a call on the host, and framewire_host_error has its errors.
FRAMEWIRE_API framewire_status framewire_buffer_acquire(framewire_buffer* buffer, int timeout_ms,
                                                        framewire_writable_frame** frame);

/// Call it once for each buffer, before framewire_host_close or after. A frame that is held stays valid. NULL is
/// allowed.
FRAMEWIRE_API void framewire_buffer_close(framewire_buffer* buffer);

/// The format that the options gave last, or NULL if they gave none. Valid until the host is closed.
FRAMEWIRE_API const framewire_format* framewire_host_format(const framewire_host* host);

FRAMEWIRE_API uint32_t framewire_host_consumers(framewire_host* host);

/// Whether a consumer of an H.264 or H.265 stream has begun to wait for a keyframe since the last call.
FRAMEWIRE_API bool framewire_host_wants_keyframe(framewire_host* host);

/// What the last call that did not give FRAMEWIRE_OK met, why, and what to do. Valid until the host's next call.
FRAMEWIRE_API const char* framewire_host_error(const framewire_host* host);

/// Ends the stream. Consumers get up to `timeout_ms` to take the frames that wait for them. Then their loops end; or
/// with a `failure` they hear that text, and wait for a new host.
FRAMEWIRE_API void framewire_host_end(framewire_host* host, const char* failure, int timeout_ms);

/// Frees the host. Consumers keep the frames that they hold, and unless it has ended they wait for a new one.
FRAMEWIRE_API void framewire_host_close(framewire_host* host);

#ifdef __cplusplus
}
#endif

#endif
