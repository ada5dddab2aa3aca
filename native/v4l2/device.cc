#include "v4l2/device.h"

#include <fcntl.h>

namespace framewire {

void VideoDevice::Init(Napi::Env env, Napi::Object exports) {
  exports.Set("VideoDevice", DefineClass(env, "VideoDevice",
                                         {
                                             InstanceMethod<&VideoDevice::Open>("open"),
                                             InstanceMethod<&VideoDevice::Capabilities>("capabilities"),
                                             InstanceMethod<&VideoDevice::Subscribe>("subscribe"),
                                             InstanceMethod<&VideoDevice::DequeueEvent>("dequeueEvent"),
                                             InstanceMethod<&VideoDevice::OnEvents>("onEvents"),
                                             InstanceMethod<&VideoDevice::Watch>("watch"),
                                             InstanceMethod<&VideoDevice::Close>("close"),
                                             InstanceMethod<&VideoDevice::ListFormats>("listFormats"),
                                             InstanceMethod<&VideoDevice::ListSizes>("listSizes"),
                                             InstanceMethod<&VideoDevice::ListIntervals>("listIntervals"),
                                             InstanceMethod<&VideoDevice::GetFormat>("getFormat"),
                                             InstanceMethod<&VideoDevice::GetPixelAspect>("getPixelAspect"),
                                             InstanceMethod<&VideoDevice::SetFormat>("setFormat"),
                                             InstanceMethod<&VideoDevice::GetInterval>("getInterval"),
                                             InstanceMethod<&VideoDevice::SetInterval>("setInterval"),
                                             InstanceMethod<&VideoDevice::FollowTimings>("followTimings"),
                                             InstanceMethod<&VideoDevice::ListControls>("listControls"),
                                             InstanceMethod<&VideoDevice::GetControl>("getControl"),
                                             InstanceMethod<&VideoDevice::SetControl>("setControl"),
                                             InstanceMethod<&VideoDevice::RequestBuffers>("requestBuffers"),
                                             InstanceMethod<&VideoDevice::CreateBuffer>("createBuffer"),
                                             InstanceMethod<&VideoDevice::RemoveBuffer>("removeBuffer"),
                                             InstanceMethod<&VideoDevice::QueryBuffer>("queryBuffer"),
                                             InstanceMethod<&VideoDevice::ExportBuffer>("exportBuffer"),
                                             InstanceMethod<&VideoDevice::Stream>("stream"),
                                             InstanceMethod<&VideoDevice::GetTopology>("getTopology"),
                                             InstanceMethod<&VideoDevice::SetLink>("setLink"),
                                             InstanceMethod<&VideoDevice::GetPadFormat>("getPadFormat"),
                                             InstanceMethod<&VideoDevice::SetPadFormat>("setPadFormat"),
                                             InstanceMethod<&VideoDevice::PadSelection>("padSelection"),
                                             InstanceMethod<&VideoDevice::ListRoutes>("listRoutes"),
                                             InstanceMethod<&VideoDevice::ListPadCodes>("listPadCodes"),
                                             InstanceMethod<&VideoDevice::PadInterval>("padInterval"),
                                             InstanceMethod<&VideoDevice::Submit>("submit"),
                                             InstanceMethod<&VideoDevice::Collect>("collect"),
                                             InstanceMethod<&VideoDevice::Stop>("stop"),
                                             InstanceMethod<&VideoDevice::SetCrop>("setCrop"),
                                             InstanceMethod<&VideoDevice::GetVisible>("getVisible"),
                                         }));
  exports.Set("V4L2", Constants(env));
  exports.Set("busCodes", BusCodes(env));
}

VideoDevice::VideoDevice(Info info) : ObjectWrap(info) {
  Now(info.Env(), [&] { thread_.emplace(info.Env()); });
}

Napi::Value VideoDevice::Open(Info info) {
  auto work = [fd = fd_, path = Text(info[0])](int) {
    constexpr int kFlags = O_RDWR | O_NONBLOCK | O_CLOEXEC | O_NOCTTY;
    fd->Reset(Check(Uninterrupted([&] { return open(path.c_str(), kFlags); }), "open"));
    return fd->Get();
  };
  return Later(info.Env(), work, [](Napi::Env env, int fd) { return Napi::Number::New(env, fd); });
}

Napi::Value VideoDevice::Capabilities(Info info) {
  auto work = [](int fd) {
    v4l2_capability device{};
    V4L2_CALL(fd, VIDIOC_QUERYCAP, &device);
    return device;
  };
  return Later(info.Env(), work, [](Napi::Env env, const v4l2_capability& device) {
    // `capabilities` covers every node of the hardware: a UVC metadata node would pass for a camera.
    uint32_t flags = device.capabilities & V4L2_CAP_DEVICE_CAPS ? device.device_caps : device.capabilities;
    return Record(env)("driver", Name(device.driver))("card", Name(device.card))("bus", Name(device.bus_info))("flags",
                                                                                                               flags);
  });
}

Napi::Value VideoDevice::Subscribe(Info info) {
  return Later(info.Env(), [type = Uint(info[0])](int fd) {
    v4l2_event_subscription subscription{};
    subscription.type = type;
    // A capture device raises a source change under the number of the input.
    if (type == V4L2_EVENT_SOURCE_CHANGE) Ioctl(fd, VIDIOC_G_INPUT, &subscription.id);
    V4L2_CALL(fd, VIDIOC_SUBSCRIBE_EVENT, &subscription);
  });
}

Napi::Value VideoDevice::DequeueEvent(Info info) {
  return Now(info.Env(), [&]() -> Napi::Value {
    v4l2_event event{};
    int result = Ioctl(Fd(), VIDIOC_DQEVENT, &event);
    if (result < 0 && errno == ENOENT) return info.Env().Undefined();
    Check(result, "VIDIOC_DQEVENT");
    return Napi::Number::New(info.Env(), event.type);
  });
}

Napi::Value VideoDevice::OnEvents(Info info) {
  return Now(info.Env(), [&] { poller_.emplace(info[0].As<Napi::Function>(), Fd()); });
}

void VideoDevice::Watch(Info info) {
  if (poller_) poller_->Watch(Int(info[0]));
}

Napi::Value VideoDevice::Close(Info info) {
  poller_.reset();
  Napi::Value closed = Later(info.Env(), [fd = fd_](int) { fd->Reset(); });
  thread_.reset();
  return closed;
}

}  // namespace framewire
