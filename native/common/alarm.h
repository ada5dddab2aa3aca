#pragma once

#include "common/js.h"
#include "common/poller.h"

namespace framewire {

// A timerfd on the event loop. Node's own timers count whole milliseconds, and may fire early.
class Alarm : public Napi::ObjectWrap<Alarm> {
 public:
  static void Init(Napi::Env env, Napi::Object exports);
  explicit Alarm(Info info);

 private:
  Napi::Value Set(Info info);
  void Close(Info info);

  UniqueFd fd_;
  std::optional<Poller> poller_;  // Declared last, so that it goes before the descriptor.
};

}  // namespace framewire
