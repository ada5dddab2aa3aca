#pragma once

#include <algorithm>

#include "v4l2/device.h"

namespace framewire {

// A v4l2_buffer with its planes. The single-planar API's one plane is presented as planes[0].
struct Buffer {
  Buffer(uint32_t type, uint32_t memory, uint32_t index) {
    value.type = type;
    value.memory = memory;
    value.index = index;
  }

  int Run(int fd, unsigned long request) {
    if (V4L2_TYPE_IS_MULTIPLANAR(value.type)) {
      value.m.planes = planes;
      value.length = count;
      int result = Ioctl(fd, request, &value);
      count = std::min<uint32_t>(value.length, VIDEO_MAX_PLANES);
      return result;
    }
    value.length = planes[0].length;
    value.bytesused = planes[0].bytesused;
    if (value.memory == V4L2_MEMORY_DMABUF) value.m.fd = planes[0].m.fd;
    if (value.memory == V4L2_MEMORY_USERPTR) value.m.userptr = planes[0].m.userptr;
    int result = Ioctl(fd, request, &value);
    count = 1;
    planes[0].length = value.length;
    planes[0].bytesused = value.bytesused;
    if (value.memory == V4L2_MEMORY_USERPTR) {
      planes[0].m.userptr = value.m.userptr;
    } else {
      planes[0].m.mem_offset = value.m.offset;  // Or the descriptor, which shares its place.
    }
    return result;
  }

  // In nanoseconds.
  int64_t Timestamp() const {
    return (static_cast<int64_t>(value.timestamp.tv_sec) * 1000000 + value.timestamp.tv_usec) * 1000;
  }

  std::vector<v4l2_plane> Planes() const { return {planes, planes + count}; }

  v4l2_buffer value{};
  v4l2_plane planes[VIDEO_MAX_PLANES]{};
  uint32_t count = VIDEO_MAX_PLANES;
};

inline Napi::Value FilledToJs(Napi::Env env, const Buffer& buffer, int64_t timestamp) {
  const auto& value = buffer.value;
  Record result(env);
  result("index", value.index)("sequence", value.sequence)("flags", value.flags);
  result("timestamp", Napi::BigInt::New(env, timestamp));
  return result("planes", List(env, buffer.Planes(), [&](const v4l2_plane& plane) {
                  return Record(env)("offset", plane.data_offset)("end", plane.bytesused);
                }));
}

}  // namespace framewire
