// Preloaded into a process, this logs to $SPY_LOG which dma-buf each V4L2 and sync call concerns:
//   filled SEQUENCE INODE     the driver returned a buffer
//   opened 0 INODE            a video node was asked what it is
//   requested COUNT 0         a VIDIOC_REQBUFS
//   cached COUNT 0            a VIDIOC_REQBUFS that has granted non-coherent buffers
//   written INDEX 0           a buffer was queued on a single-planar output
//   sync FLAGS INODE          a DMA_BUF_IOCTL_SYNC reached the kernel
// With $SPY_INTERRUPT each sync first fails with EINTR and then with EAGAIN. With $SPY_NO_EXPORT the driver can
// neither export nor import, as v4l2loopback cannot. With $SPY_JPEG, a file, a single-planar camera stands in for a
// webcam: it calls YUYV MJPG, and each of its own buffers comes back holding that file.
// With $SPY_H264 it calls YUYV H264, gives a keyframe in eight, and skips the third picture after each second one.
// With $SPY_BAYER every sub-device lists only its Bayer codes, as a raw sensor does.
// With $SPY_ROUTING, 6.6 or 6.10, every file has a routing table, by that kernel's ioctl.
// $SPY_DRIVER names one of `drivers`, which every node then plays.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/dma-buf.h>
#include <linux/v4l2-subdev.h>
#include <linux/videodev2.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

static unsigned long inodes[1024];  // By buffer index, of the first plane.

static const struct driver {
  const char* name;
  // Calls that it lacks.
  unsigned long lacks[2];
  // Whether it flags its first capture format as compressed.
  int tiles;
  // Whether it numbers frames by the calls of VIDIOC_DQBUF, even those that fail.
  int counts_calls;
  // A control whose query fails.
  unsigned broken_control;
  // Whether its converter agrees to any crop, and then ignores it.
  int ignores_crop;
  // The results that its converter needs queued to give one back.
  int least_results;
  // Whether it takes an interval's denominator as the rate.
  int whole_rates;
  // Whether a sink pad keeps its crop when it takes a new format.
  int keeps_crop;
  // Whether a scaler's source pad follows its sink pad's compose rectangle, and takes no size itself.
  int composes;
} drivers[] = {
    {"viv_v4l2_device", .lacks = {VIDIOC_CREATE_BUFS}, .counts_calls = 1, .whole_rates = 1},  // isp-vvcam
    {"mxc-isi", .lacks = {VIDIOC_G_PARM, VIDIOC_S_PARM}, .least_results = 3, .composes = 1},
    {"uvcvideo", .broken_control = V4L2_CID_CONTRAST},
    {"unicam", .lacks = {VIDIOC_G_PARM, VIDIOC_S_PARM}},
    {"bcm2835-codec", .ignores_crop = 1},
    {.name = "pispbe"},
    {.name = "bcm2835-isp"},
    {"rkisp1", .keeps_crop = 1},
    {"rkisp_v6", .lacks = {VIDIOC_G_PARM, VIDIOC_S_PARM}},
    {.name = "rkcif"},
    {"qcom-venus", .tiles = 1},
    {.name = "v4l2 loopback"},
};

// By descriptor.
static struct {
  int is_converter, results;
  unsigned calls;
} nodes[1024];

static const struct driver* played(void) {
  const char* name = getenv("SPY_DRIVER");
  for (size_t i = 0; name && i < sizeof drivers / sizeof *drivers; i++) {
    if (strcmp(drivers[i].name, name) == 0) return &drivers[i];
  }
  if (name) abort();
  return NULL;
}

static int real_ioctl(int fd, unsigned long request, void* argument) {
  int (*real)(int, unsigned long, ...) = dlsym(RTLD_NEXT, "ioctl");
  return real(fd, request, argument);
}

// Plays the driver over vimc's scaler, whose pad 0 has a crop and whose pad 1 takes any size. As for `intercept`.
static int intercept_scaler(const struct driver* driver, int fd, unsigned long request, void* argument) {
  struct v4l2_subdev_selection crop = {.which = V4L2_SUBDEV_FORMAT_ACTIVE, .target = V4L2_SEL_TGT_CROP};
  struct v4l2_subdev_format source = {.which = V4L2_SUBDEV_FORMAT_ACTIVE, .pad = 1}, *format = argument;
  const struct v4l2_subdev_selection* selection = argument;
  if (request != VIDIOC_SUBDEV_S_FMT && request != VIDIOC_SUBDEV_S_SELECTION) return 0;
  if (real_ioctl(fd, VIDIOC_SUBDEV_G_SELECTION, &crop) < 0 || real_ioctl(fd, VIDIOC_SUBDEV_G_FMT, &source) < 0)
    return 0;
  if (request == VIDIOC_SUBDEV_S_FMT && format->pad == 0 && driver->keeps_crop) {
    real_ioctl(fd, request, argument);
    real_ioctl(fd, VIDIOC_SUBDEV_S_SELECTION, &crop);
    real_ioctl(fd, VIDIOC_SUBDEV_S_FMT, &source);
    return -1;
  }
  if (!driver->composes) return 0;
  if (request == VIDIOC_SUBDEV_S_FMT && format->pad == 1) {
    format->format.width = source.format.width;
    format->format.height = source.format.height;
  }
  if (request != VIDIOC_SUBDEV_S_SELECTION || selection->target != V4L2_SEL_TGT_COMPOSE) return 0;
  source.format.width = selection->r.width;
  source.format.height = selection->r.height;
  real_ioctl(fd, VIDIOC_SUBDEV_S_FMT, &source);
  return -1;
}

// An errno for a call that this driver refuses, -1 for one that it answers without the real driver, and otherwise 0.
static int intercept(const struct driver* driver, int fd, unsigned long request, void* argument) {
  if (request == driver->lacks[0] || request == driver->lacks[1]) return ENOTTY;
  if (request == VIDIOC_DQBUF) nodes[fd].calls++;
  if (request == VIDIOC_S_PARM && driver->whole_rates) {
    ((struct v4l2_streamparm*)argument)->parm.capture.timeperframe.numerator = 1;
  }
  if (!nodes[fd].is_converter) return intercept_scaler(driver, fd, request, argument);
  if (request == VIDIOC_S_SELECTION && driver->ignores_crop) return -1;
  if (request == VIDIOC_STREAMON && !V4L2_TYPE_IS_OUTPUT(*(int*)argument) &&
      nodes[fd].results < driver->least_results - 1) {
    return ENOBUFS;
  }
  int is_result = request == VIDIOC_DQBUF && !V4L2_TYPE_IS_OUTPUT(((struct v4l2_buffer*)argument)->type);
  return is_result && nodes[fd].results < driver->least_results ? EAGAIN : 0;
}

// Changes the real driver's answer. An errno if the call is to fail after all.
static int play(const struct driver* driver, int fd, unsigned long request, void* argument) {
  struct v4l2_capability* capability = argument;
  struct v4l2_fmtdesc* format = argument;
  struct v4l2_buffer* buffer = argument;
  if (request == VIDIOC_QUERYCAP) {
    nodes[fd].is_converter = strcmp((char*)capability->driver, "vim2m") == 0;
    nodes[fd].results = 0;
    snprintf((char*)capability->driver, sizeof capability->driver, "%s", driver->name);
  }
  if (request == VIDIOC_ENUM_FMT && driver->tiles && format->index == 0 && !V4L2_TYPE_IS_OUTPUT(format->type)) {
    format->flags |= V4L2_FMT_FLAG_COMPRESSED;
  }
  if ((request == VIDIOC_QBUF || request == VIDIOC_DQBUF) && !V4L2_TYPE_IS_OUTPUT(buffer->type)) {
    nodes[fd].results += request == VIDIOC_QBUF ? 1 : -1;
  }
  if (request == VIDIOC_DQBUF && driver->counts_calls) buffer->sequence = nodes[fd].calls;
  return request == VIDIOC_QUERY_EXT_CTRL && ((struct v4l2_query_ext_ctrl*)argument)->id == driver->broken_control ? EIO
                                                                                                                   : 0;
}

static unsigned long inode_of(int fd) {
  struct stat file;
  return fstat(fd, &file) == 0 ? file.st_ino : 0;
}

static void note(const char* what, unsigned long number, unsigned long inode) {
  const char* path = getenv("SPY_LOG");
  int log = path ? open(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0666) : -1;
  if (log < 0) return;
  dprintf(log, "%s %lu %lu\n", what, number, inode);
  close(log);
}

static int fail(int number) {
  errno = number;
  return -1;
}

static void rename_format(unsigned long request, void* argument, unsigned from, unsigned to) {
  unsigned* format = NULL;
  if (request == VIDIOC_ENUM_FMT) format = &((struct v4l2_fmtdesc*)argument)->pixelformat;
  if (request == VIDIOC_ENUM_FRAMESIZES) format = &((struct v4l2_frmsizeenum*)argument)->pixel_format;
  if (request == VIDIOC_ENUM_FRAMEINTERVALS) format = &((struct v4l2_frmivalenum*)argument)->pixel_format;
  if (request == VIDIOC_G_FMT || request == VIDIOC_S_FMT || request == VIDIOC_TRY_FMT) {
    format = &((struct v4l2_format*)argument)->fmt.pix.pixelformat;
  }
  if (format && *format == from) *format = to;
}

static void fill_with(const char* path, int camera, struct v4l2_buffer* buffer) {
  void* bytes = mmap(NULL, buffer->length, PROT_READ | PROT_WRITE, MAP_SHARED, camera, buffer->m.offset);
  int file = open(path, O_RDONLY | O_CLOEXEC);
  if (bytes == MAP_FAILED || file < 0) abort();
  buffer->bytesused = (unsigned)read(file, bytes, buffer->length);
  close(file);
  munmap(bytes, buffer->length);
}

static void fill_with_h264(int camera, struct v4l2_buffer* buffer) {
  static const char key[] = "\0\0\0\1\x67\x42\xc0\x1e\x8c\0\0\0\1\x68\xce\0\0\0\1\x65\x88",
                    delta[] = "\0\0\0\1\x41\x9a";
  static unsigned sequence;
  void* bytes = mmap(NULL, buffer->length, PROT_READ | PROT_WRITE, MAP_SHARED, camera, buffer->m.offset);
  if (bytes == MAP_FAILED) abort();
  if (sequence % 16 == 11) sequence++;
  buffer->sequence = sequence++;
  buffer->bytesused = buffer->sequence % 8 == 0 ? sizeof key - 1 : sizeof delta - 1;
  memcpy(bytes, buffer->sequence % 8 == 0 ? key : delta, buffer->bytesused);
  munmap(bytes, buffer->length);
}

// VIDIOC_SUBDEV_G_ROUTING, with one route that is active and one that is not. Routes and requests are arrays of words.
static int list_routes(const char* kernel, unsigned long request, unsigned* routing) {
  int newer = strcmp(kernel, "6.10") == 0;
  if (_IOC_SIZE(request) != (newer ? 64 : 40)) return fail(ENOTTY);
  const unsigned routes[2][10] = {{2, 0, 5, 0, 1}, {3, 0, 6, 0, 0}};
  memcpy(*(void**)&routing[2], routes, sizeof routes);
  routing[newer ? 4 : 1] = 2;
  return 0;
}

static int list_bayer_code(int fd, struct v4l2_subdev_mbus_code_enum* wanted) {
  struct v4l2_subdev_mbus_code_enum entry = *wanted;
  unsigned found = 0;
  for (entry.index = 0; real_ioctl(fd, VIDIOC_SUBDEV_ENUM_MBUS_CODE, &entry) == 0; entry.index++) {
    if (entry.code >> 12 != 3 || found++ != wanted->index) continue;
    wanted->code = entry.code;
    return 0;
  }
  return -1;
}

int ioctl(int fd, unsigned long request, ...) {
  va_list arguments;
  va_start(arguments, request);
  void* argument = va_arg(arguments, void*);
  va_end(arguments);

  static unsigned attempts;
  if (request == DMA_BUF_IOCTL_SYNC && getenv("SPY_INTERRUPT") && ++attempts % 3) {
    return fail(attempts % 3 == 1 ? EINTR : EAGAIN);
  }
  if (getenv("SPY_NO_EXPORT")) {
    if (request == VIDIOC_EXPBUF) return fail(ENOTTY);
    if (request == VIDIOC_REQBUFS && ((struct v4l2_requestbuffers*)argument)->memory != V4L2_MEMORY_MMAP) {
      return fail(EINVAL);
    }
  }

  if (getenv("SPY_ROUTING") && _IOC_TYPE(request) == 'V' && _IOC_NR(request) == 38) {
    return list_routes(getenv("SPY_ROUTING"), request, argument);
  }
  if (getenv("SPY_BAYER") && request == VIDIOC_SUBDEV_ENUM_MBUS_CODE) return list_bayer_code(fd, argument);

  struct stat node;
  if (request == VIDIOC_QUERYCAP && fstat(fd, &node) == 0) note("opened", 0, node.st_ino);
  if (request == VIDIOC_REQBUFS) note("requested", ((struct v4l2_requestbuffers*)argument)->count, 0);

  const struct driver* driver = fd >= 0 && fd < 1024 ? played() : NULL;
  int outcome = driver ? intercept(driver, fd, request, argument) : 0;
  if (outcome) return outcome < 0 ? 0 : fail(outcome);

  const char* jpeg = getenv("SPY_JPEG");
  unsigned coded = jpeg ? V4L2_PIX_FMT_MJPEG : getenv("SPY_H264") ? V4L2_PIX_FMT_H264 : 0;
  if (coded) rename_format(request, argument, coded, V4L2_PIX_FMT_YUYV);
  int result = real_ioctl(fd, request, argument);
  if (coded) rename_format(request, argument, V4L2_PIX_FMT_YUYV, coded);
  if (result < 0) return result;
  if (driver && (outcome = play(driver, fd, request, argument))) return fail(outcome);
  if (jpeg && request == VIDIOC_DQBUF) fill_with(jpeg, fd, argument);
  if (coded == V4L2_PIX_FMT_H264 && request == VIDIOC_DQBUF) fill_with_h264(fd, argument);

  struct v4l2_buffer* buffer = argument;
  struct v4l2_exportbuffer* exported = argument;
  if (request == DMA_BUF_IOCTL_SYNC) note("sync", ((struct dma_buf_sync*)argument)->flags, inode_of(fd));
  struct v4l2_requestbuffers* granted = argument;
  if (request == VIDIOC_REQBUFS && granted->flags & V4L2_MEMORY_FLAG_NON_COHERENT) note("cached", granted->count, 0);
  if (request == VIDIOC_QBUF && buffer->type == V4L2_BUF_TYPE_VIDEO_OUTPUT) note("written", buffer->index, 0);
  if (request == VIDIOC_EXPBUF && exported->plane == 0) inodes[exported->index] = inode_of(exported->fd);
  if (request == VIDIOC_QBUF && buffer->memory == V4L2_MEMORY_DMABUF) {
    inodes[buffer->index] = inode_of(V4L2_TYPE_IS_MULTIPLANAR(buffer->type) ? buffer->m.planes[0].m.fd : buffer->m.fd);
  }
  if (request == VIDIOC_DQBUF) note("filled", buffer->sequence, inodes[buffer->index]);
  return result;
}
