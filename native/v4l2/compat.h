// Parts of the V4L2 ABI that older kernel headers lack. The running kernel says whether it has them.
#pragma once

#include <linux/videodev2.h>

#ifndef V4L2_CAP_IO_MC  // Linux 5.8
#define V4L2_CAP_IO_MC 0x20000000
#endif

#ifndef V4L2_MEMORY_FLAG_NON_COHERENT  // Linux 5.16
#define V4L2_MEMORY_FLAG_NON_COHERENT 1
#endif

#ifndef VIDIOC_REMOVE_BUFS  // Linux 6.10
struct v4l2_remove_buffers {
  __u32 index;
  __u32 count;
  __u32 type;
  __u32 reserved[13];
};
#define VIDIOC_REMOVE_BUFS _IOWR('V', 104, struct v4l2_remove_buffers)
#define V4L2_BUF_CAP_SUPPORTS_REMOVE_BUFS (1 << 8)
#endif
