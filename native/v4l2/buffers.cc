// Buffer queues and streaming.
#include <fcntl.h>

#include "v4l2/buffer.h"
#include "v4l2/compat.h"

namespace framewire {
namespace {

// Asks for MMAP buffers that the CPU caches. The field for this follows `capabilities`, and is reserved in older
// headers. Its lowest byte comes first in both structs that have it.
template <typename Request>
void AskForCached(Request& request) {
  reinterpret_cast<uint8_t*>(&request)[offsetof(Request, capabilities) + 4] = V4L2_MEMORY_FLAG_NON_COHERENT;
}

}  // namespace

Napi::Value VideoDevice::RequestBuffers(Info info) {
  v4l2_requestbuffers request{};
  request.type = Uint(info[0]);
  request.memory = Uint(info[1]);
  request.count = Uint(info[2]);
  if (info[3].ToBoolean()) AskForCached(request);
  auto work = [request](int fd) mutable {
    V4L2_CALL(fd, VIDIOC_REQBUFS, &request);
    return request;
  };
  return Later(info.Env(), work, [](Napi::Env env, const v4l2_requestbuffers& granted) {
    return Record(env)("count", granted.count)("capabilities", granted.capabilities);
  });
}

Napi::Value VideoDevice::CreateBuffer(Info info) {
  auto work = [type = Uint(info[0]), count = Uint(info[1]), cached = info[2].ToBoolean().Value()](int fd) {
    v4l2_create_buffers request{};
    if (cached) AskForCached(request);
    request.count = count;
    request.memory = V4L2_MEMORY_MMAP;
    request.format.type = type;
    V4L2_CALL(fd, VIDIOC_G_FMT, &request.format);
    V4L2_CALL(fd, VIDIOC_CREATE_BUFS, &request);
    if (request.count < count) throw SystemError{ENOBUFS, "VIDIOC_CREATE_BUFS"};
    return request.index;
  };
  return Later(info.Env(), work, [](Napi::Env env, uint32_t index) { return Napi::Number::New(env, index); });
}

Napi::Value VideoDevice::RemoveBuffer(Info info) {
  v4l2_remove_buffers request{};
  request.type = Uint(info[0]);
  request.index = Uint(info[1]);
  request.count = 1;
  return Later(info.Env(), [request](int fd) mutable { V4L2_CALL(fd, VIDIOC_REMOVE_BUFS, &request); });
}

Napi::Value VideoDevice::QueryBuffer(Info info) {
  auto work = [buffer = Buffer(Uint(info[0]), V4L2_MEMORY_MMAP, Uint(info[1]))](int fd) mutable {
    Check(buffer.Run(fd, VIDIOC_QUERYBUF), "VIDIOC_QUERYBUF");
    return buffer.Planes();
  };
  return Later(info.Env(), work, [](Napi::Env env, const std::vector<v4l2_plane>& planes) {
    return List(env, planes, [&](const v4l2_plane& plane) {
      return Record(env)("cookie", plane.m.mem_offset)("length", plane.length);
    });
  });
}

Napi::Value VideoDevice::ExportBuffer(Info info) {
  v4l2_exportbuffer request{};
  request.type = Uint(info[0]);
  request.index = Uint(info[1]);
  request.plane = Uint(info[2]);
  request.flags = O_RDONLY | O_CLOEXEC;
  auto work = [request](int fd) mutable {
    V4L2_CALL(fd, VIDIOC_EXPBUF, &request);
    return UniqueFd(request.fd);
  };
  return Later(info.Env(), work, GiveFd);
}

Napi::Value VideoDevice::Stream(Info info) {
  return Later(info.Env(), [type = Int(info[0]), on = Bool(info[1])](int fd) mutable {
    if (on) {
      V4L2_CALL(fd, VIDIOC_STREAMON, &type);
    } else {
      V4L2_CALL(fd, VIDIOC_STREAMOFF, &type);
    }
  });
}

}  // namespace framewire
