#pragma once

#include <linux/videodev2.h>
#include <sys/ioctl.h>

#include "common/job_thread.h"
#include "common/js.h"
#include "common/poller.h"

// Throws a SystemError that names the request.
#define V4L2_CALL(fd, request, argument) ::framewire::Check(::framewire::Ioctl(fd, request, argument), #request)
// For enumerations: false when the list has ended or the driver has no such list.
#define V4L2_NEXT(fd, request, argument) ::framewire::Next(::framewire::Ioctl(fd, request, argument), #request)

namespace framewire {

inline int Ioctl(int fd, unsigned long request, void* argument) {
  return Uninterrupted([&] { return ioctl(fd, request, argument); });
}

inline bool Next(int result, const char* call) {
  if (result < 0 && (errno == EINVAL || errno == ENOTTY || errno == ENODATA)) return false;
  return Check(result, call) >= 0;
}

inline Napi::Value FractionToJs(Napi::Env env, const v4l2_fract& fraction) {
  return Record(env)("numerator", fraction.numerator)("denominator", fraction.denominator);
}

// An open V4L2 node, sub-device or media device. Methods that return a promise run on the device's thread, in the order
// of their calls. A queue's `type` picks the single- or multi-planar structs; JavaScript sees one shape for both.
class VideoDevice : public Napi::ObjectWrap<VideoDevice> {
 public:
  static void Init(Napi::Env env, Napi::Object exports);
  explicit VideoDevice(Info info);

 private:
  // device.cc
  Napi::Value Open(Info info);
  Napi::Value Capabilities(Info info);
  Napi::Value Subscribe(Info info);
  Napi::Value DequeueEvent(Info info);
  Napi::Value OnEvents(Info info);
  void Watch(Info info);
  Napi::Value Close(Info info);

  // formats.cc
  Napi::Value ListFormats(Info info);
  Napi::Value ListSizes(Info info);
  Napi::Value ListIntervals(Info info);
  Napi::Value GetFormat(Info info);
  Napi::Value GetPixelAspect(Info info);
  Napi::Value SetFormat(Info info);
  Napi::Value GetInterval(Info info);
  Napi::Value SetInterval(Info info);
  Napi::Value FollowTimings(Info info);

  // controls.cc
  Napi::Value ListControls(Info info);
  Napi::Value GetControl(Info info);
  Napi::Value SetControl(Info info);

  // buffers.cc
  Napi::Value RequestBuffers(Info info);
  Napi::Value CreateBuffer(Info info);
  Napi::Value RemoveBuffer(Info info);
  Napi::Value QueryBuffer(Info info);
  Napi::Value ExportBuffer(Info info);
  Napi::Value Stream(Info info);

  // media.cc
  Napi::Value GetTopology(Info info);
  Napi::Value SetLink(Info info);
  Napi::Value GetPadFormat(Info info);
  Napi::Value SetPadFormat(Info info);
  Napi::Value PadSelection(Info info);
  Napi::Value ListRoutes(Info info);
  Napi::Value ListPadCodes(Info info);
  Napi::Value PadInterval(Info info);
  static Napi::Value BusCodes(Napi::Env env);

  // vpu/mem2mem.cc
  Napi::Value Submit(Info info);
  Napi::Value Collect(Info info);
  Napi::Value Stop(Info info);
  Napi::Value SetCrop(Info info);
  Napi::Value GetVisible(Info info);

  // constants.cc
  static Napi::Value Constants(Napi::Env env);

  // Runs `work(fd)` on the device's thread, then `convert(env, result)` if there is one.
  template <typename Work, typename... Convert>
  Napi::Value Later(Napi::Env env, Work work, Convert... convert) {
    auto bound = [fd = fd_, work]() mutable { return work(fd->Get()); };
    if (thread_) return thread_->Submit(env, Job(env, bound, convert...));
    auto refusal = Napi::Promise::Deferred::New(env);
    refusal.Reject(ToJs(env, {EBADF, "ioctl"}).Value());
    return refusal.Promise();
  }

  // The descriptor, for calls on the event loop. The device's thread closes it, so it is off limits once closing.
  int Fd() const { return thread_ ? fd_->Get() : -1; }

  std::shared_ptr<UniqueFd> fd_ = std::make_shared<UniqueFd>();
  std::optional<JobThread> thread_;
  std::optional<Poller> poller_;
};

}  // namespace framewire
