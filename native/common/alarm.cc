#include "common/alarm.h"

#include <sys/timerfd.h>

namespace framewire {

void Alarm::Init(Napi::Env env, Napi::Object exports) {
  exports.Set("Alarm",
              DefineClass(env, "Alarm", {InstanceMethod<&Alarm::Set>("set"), InstanceMethod<&Alarm::Close>("close")}));
}

Alarm::Alarm(Info info) : ObjectWrap(info) {
  Now(info.Env(), [&] {
    fd_.Reset(Check(timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC), "timerfd_create"));
    poller_.emplace(info[0].As<Napi::Function>(), fd_.Get(), [](int fd) {
      uint64_t expirations;
      return read(fd, &expirations, sizeof expirations) > 0;
    });
    poller_->Watch(UV_READABLE);
  });
}

Napi::Value Alarm::Set(Info info) {
  constexpr uint64_t kSecond = 1000000000;
  auto time = [](Napi::Value value) {
    bool exact;
    uint64_t nanoseconds = value.As<Napi::BigInt>().Uint64Value(&exact);
    return timespec{static_cast<time_t>(nanoseconds / kSecond), static_cast<long>(nanoseconds % kSecond)};
  };
  itimerspec when{info.Length() > 1 ? time(info[1]) : timespec{}, time(info[0])};
  return Now(info.Env(),
             [&] { Check(timerfd_settime(fd_.Get(), TFD_TIMER_ABSTIME, &when, nullptr), "timerfd_settime"); });
}

void Alarm::Close(Info) {
  poller_.reset();
  fd_.Reset();
}

}  // namespace framewire
