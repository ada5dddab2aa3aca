#include "common/alarm.h"

#include <sys/timerfd.h>

#include "common/clock.h"

namespace framewire {

void Alarm::Init(Napi::Env env, Napi::Object exports) {
  exports.Set("Alarm",
              DefineClass(env, "Alarm", {InstanceMethod<&Alarm::Set>("set"), InstanceMethod<&Alarm::Close>("close")}));
}

Alarm::Alarm(Info info) : ObjectWrap(info) {
  Now(info.Env(), [&] {
    fd_.Reset(Check(timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC), "timerfd_create"));
    poller_.emplace(info[0].As<Napi::Function>(), fd_.Get(), Poller::ReadCount);
    poller_->Watch(UV_READABLE);
  });
}

Napi::Value Alarm::Set(Info info) {
  itimerspec when{ToTimespec(info.Length() > 1 ? Uint64(info[1]) : 0), ToTimespec(Uint64(info[0]))};
  return Now(info.Env(),
             [&] { Check(timerfd_settime(fd_.Get(), TFD_TIMER_ABSTIME, &when, nullptr), "timerfd_settime"); });
}

void Alarm::Close(Info) {
  poller_.reset();
  fd_.Reset();
}

}  // namespace framewire
