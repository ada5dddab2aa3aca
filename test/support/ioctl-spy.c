// Preloaded into a process, this logs to $SPY_LOG which dma-buf each V4L2 and sync call concerns:
//   filled SEQUENCE INODE     the driver returned a buffer
//   sync FLAGS INODE          a DMA_BUF_IOCTL_SYNC reached the kernel
// With $SPY_INTERRUPT each sync first fails with EINTR and then with EAGAIN. With $SPY_NO_EXPORT the driver can
// neither export nor import, as v4l2loopback cannot. With $SPY_JPEG, a file, a single-planar camera stands in for a
// webcam: it calls YUYV MJPG, and each of its own buffers comes back holding that file.
// $SPY_DRIVER names one of `drivers`, which every node then plays.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/dma-buf.h>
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
  // A call that it lacks.
  unsigned long lacks;
  // Whether it flags its first capture format as compressed.
  int tiles;
} drivers[] = {
    {"uvcvideo", 0, 0},
    {"viv_v4l2_device", VIDIOC_CREATE_BUFS, 0},
    {"pispbe", 0, 0},
    {"qcom-venus", 0, 1},
};

static const struct driver* played(void) {
  const char* name = getenv("SPY_DRIVER");
  for (size_t i = 0; name && i < sizeof drivers / sizeof *drivers; i++) {
    if (strcmp(drivers[i].name, name) == 0) return &drivers[i];
  }
  if (name) abort();
  return NULL;
}

static void play(const struct driver* driver, unsigned long request, void* argument) {
  struct v4l2_capability* capability = argument;
  struct v4l2_fmtdesc* format = argument;
  if (request == VIDIOC_QUERYCAP) snprintf((char*)capability->driver, sizeof capability->driver, "%s", driver->name);
  if (request == VIDIOC_ENUM_FMT && driver->tiles && format->index == 0 && !V4L2_TYPE_IS_OUTPUT(format->type)) {
    format->flags |= V4L2_FMT_FLAG_COMPRESSED;
  }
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

  const struct driver* driver = played();
  if (driver && request == driver->lacks) return fail(ENOTTY);

  int (*real)(int, unsigned long, ...) = dlsym(RTLD_NEXT, "ioctl");
  const char* jpeg = getenv("SPY_JPEG");
  if (jpeg) rename_format(request, argument, V4L2_PIX_FMT_MJPEG, V4L2_PIX_FMT_YUYV);
  int result = real(fd, request, argument);
  if (jpeg) rename_format(request, argument, V4L2_PIX_FMT_YUYV, V4L2_PIX_FMT_MJPEG);
  if (result < 0) return result;
  if (driver) play(driver, request, argument);
  if (jpeg && request == VIDIOC_DQBUF) fill_with(jpeg, fd, argument);

  struct v4l2_buffer* buffer = argument;
  struct v4l2_exportbuffer* exported = argument;
  if (request == DMA_BUF_IOCTL_SYNC) note("sync", ((struct dma_buf_sync*)argument)->flags, inode_of(fd));
  if (request == VIDIOC_EXPBUF && exported->plane == 0) inodes[exported->index] = inode_of(exported->fd);
  if (request == VIDIOC_QBUF && buffer->memory == V4L2_MEMORY_DMABUF) {
    inodes[buffer->index] = inode_of(V4L2_TYPE_IS_MULTIPLANAR(buffer->type) ? buffer->m.planes[0].m.fd : buffer->m.fd);
  }
  if (request == VIDIOC_DQBUF) note("filled", buffer->sequence, inodes[buffer->index]);
  return result;
}
