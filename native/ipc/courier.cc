#include "ipc/courier.h"

#include <sys/epoll.h>

namespace framewire {
namespace {

Lanes LanesOf(Napi::Value value) {
  auto words = value.As<Napi::Int32Array>();
  if (words.ElementLength() == 0) throw Napi::RangeError::New(value.Env(), "too few words");
  return Lanes::In(words.Data(), words.ByteLength());
}

}  // namespace

void Courier::Init(Napi::Env env, Napi::Object exports) {
  exports.Set("Courier", DefineClass(env, "Courier",
                                     {
                                         InstanceMethod<&Courier::Load>("load"),
                                         InstanceMethod<&Courier::Unload>("unload"),
                                         InstanceMethod<&Courier::Lap>("lap"),
                                         InstanceMethod<&Courier::Progress>("progress"),
                                         InstanceMethod<&Courier::AwaitTime>("awaitTime"),
                                         InstanceMethod<&Courier::Halt>("halt"),
                                         InstanceMethod<&Courier::Close>("close"),
                                     }));
}

Courier::Courier(Info info) : ObjectWrap(info) {
  Now(info.Env(), [&] {
    poller_.emplace(info[0].As<Napi::Function>(), thread_.emplace().done_fd(), Poller::ReadCount);
    poller_->Watch(UV_READABLE);
  });
  // A worker that is terminated closes its sockets in no set order. This runs before any of them.
  napi_add_env_cleanup_hook(info.Env(), OnExit, this);
}

Courier::~Courier() { Stop(); }

CourierThread& Courier::Thread() {
  if (!thread_) throw ToJs(Env(), {EBADF, "courier"});
  return *thread_;
}

Napi::Value Courier::Load(Info info) {
  auto bytes = info[0].As<Napi::Uint8Array>();
  if (bytes.ByteLength() != sizeof(FrameMessage)) throw Napi::RangeError::New(info.Env(), "not a FRAME message");
  Lanes lanes = LanesOf(info[1]);
  Parcel parcel{{}, {lanes.begin(), lanes.end()}, Region::Mapped(info[2])};
  std::memcpy(&parcel.message, bytes.Data(), sizeof parcel.message);
  return Napi::Number::New(info.Env(), static_cast<double>(Thread().Load(std::move(parcel))));
}

Napi::Value Courier::Unload(Info info) {
  Lanes lanes = LanesOf(info[1]);
  auto parcel = Thread().Unload(Size(info[0]));
  if (!parcel || !parcel->sent) return info.Env().Undefined();
  std::copy_n(parcel->lanes.begin(), std::min<size_t>(parcel->lanes.size(), lanes.end() - lanes.begin()),
              lanes.begin());
  return Napi::BigInt::New(info.Env(), parcel->message.published);
}

Napi::Value Courier::Lap(Info info) { return Napi::Boolean::New(info.Env(), Thread().Lap(Uints(info[0]))); }

Napi::Value Courier::Progress(Info info) {
  Napi::Env env = info.Env();
  auto [frames, last] = Thread().TakeProgress();
  if (frames == 0) return env.Undefined();
  Record result(env);
  result("frames", static_cast<double>(frames))("sourceSequence", last.source_sequence);
  return result("timestamp", Napi::BigInt::New(env, last.timestamp))("published",
                                                                     Napi::BigInt::New(env, last.published));
}

Napi::Value Courier::AwaitTime(Info info) {
  return Now(info.Env(), [&] {
    if (info.Length() == 1) return Thread().AwaitTime(Uint64(info[0]));
    Thread().AwaitTime(Uint64(info[0]), Uint64(info[1]), Size(info[2]));
  });
}

// The events as a Poller would report them.
Napi::Value Courier::Halt(Info info) {
  uint32_t events = Thread().Halt();
  int reported = (events ? UV_READABLE : 0) | (events & EPOLLPRI ? UV_PRIORITIZED : 0);
  return Napi::Number::New(info.Env(), (events & (EPOLLERR | EPOLLPRI)) == EPOLLERR ? Poller::kFailed : reported);
}

void Courier::Close(Info) { Stop(); }

void Courier::Stop() {
  if (thread_) napi_remove_env_cleanup_hook(Env(), OnExit, this);
  poller_.reset();
  thread_.reset();
}

void Courier::OnExit(void* courier) { static_cast<Courier*>(courier)->Stop(); }

}  // namespace framewire
