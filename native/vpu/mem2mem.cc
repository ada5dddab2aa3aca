// The calls that stateful encoders and decoders need. All run on the device's thread: the Hantro driver waits for its
// helper process inside VIDIOC_QBUF even when non-blocking, and fails the session if a signal interrupts that.
#include "v4l2/buffer.h"

namespace framewire {
namespace {

Napi::Value RectangleToJs(Napi::Env env, const v4l2_rect& rectangle) {
  return Record(env)("x", rectangle.left)("y", rectangle.top)("width", rectangle.width)("height", rectangle.height);
}

}  // namespace

Napi::Value VideoDevice::Submit(Info info) {
  Buffer buffer(Uint(info[0]), Uint(info[1]), Uint(info[2]));
  auto planes = info[3].As<Napi::Array>();
  buffer.count = std::min<uint32_t>(planes.Length(), VIDEO_MAX_PLANES);
  for (uint32_t i = 0; i < buffer.count; i++) {
    auto plane = planes.Get(i).As<Napi::Object>();
    if (buffer.value.memory == V4L2_MEMORY_DMABUF) buffer.planes[i].m.fd = Int(plane.Get("fd"));
    buffer.planes[i].length = Uint(plane.Get("length"));
    buffer.planes[i].data_offset = Uint(plane.Get("offset"));
    buffer.planes[i].bytesused = Uint(plane.Get("end"));
  }
  bool lossless;
  int64_t microseconds = info[4].As<Napi::BigInt>().Int64Value(&lossless) / 1000;
  buffer.value.timestamp.tv_sec = static_cast<time_t>(microseconds / 1000000);
  buffer.value.timestamp.tv_usec = static_cast<suseconds_t>(microseconds % 1000000);
  buffer.value.field = V4L2_FIELD_NONE;
  return Later(info.Env(), [buffer](int fd) mutable { Check(buffer.Run(fd, VIDIOC_QBUF), "VIDIOC_QBUF"); });
}

Napi::Value VideoDevice::Collect(Info info) {
  auto work = [buffer = Buffer(Uint(info[0]), Uint(info[1]), 0)](int fd) mutable -> std::optional<Buffer> {
    int result = buffer.Run(fd, VIDIOC_DQBUF);
    if (result < 0 && errno == EAGAIN) return std::nullopt;
    Check(result, "VIDIOC_DQBUF");
    return buffer;
  };
  return Later(info.Env(), work, [](Napi::Env env, const std::optional<Buffer>& buffer) {
    return buffer ? FilledToJs(env, *buffer, buffer->Timestamp()) : env.Undefined();
  });
}

Napi::Value VideoDevice::Stop(Info info) {
  return Later(info.Env(), [is_encoder = Text(info[0]) == "encoder"](int fd) {
    v4l2_encoder_cmd encoder{};
    v4l2_decoder_cmd decoder{};
    encoder.cmd = V4L2_ENC_CMD_STOP;
    decoder.cmd = V4L2_DEC_CMD_STOP;
    if (is_encoder) {
      V4L2_CALL(fd, VIDIOC_ENCODER_CMD, &encoder);
    } else {
      V4L2_CALL(fd, VIDIOC_DECODER_CMD, &decoder);
    }
  });
}

// Selections take the single-planar type for both APIs.
Napi::Value VideoDevice::SetCrop(Info info) {
  auto crop = info[0].As<Napi::Object>();
  v4l2_selection selection{};
  selection.type = V4L2_BUF_TYPE_VIDEO_OUTPUT;
  selection.target = V4L2_SEL_TGT_CROP;
  selection.r = {Int(crop.Get("x")), Int(crop.Get("y")), Uint(crop.Get("width")), Uint(crop.Get("height"))};
  auto work = [selection](int fd) mutable {
    V4L2_CALL(fd, VIDIOC_S_SELECTION, &selection);
    return selection.r;
  };
  return Later(info.Env(), work, RectangleToJs);
}

Napi::Value VideoDevice::GetVisible(Info info) {
  auto work = [](int fd) {
    v4l2_selection selection{};
    selection.type = V4L2_BUF_TYPE_VIDEO_CAPTURE;
    selection.target = V4L2_SEL_TGT_COMPOSE;
    V4L2_CALL(fd, VIDIOC_G_SELECTION, &selection);
    return selection.r;
  };
  return Later(info.Env(), work, RectangleToJs);
}

}  // namespace framewire
