#pragma once

#include "common/js.h"
#include "common/poller.h"
#include "ipc/courier_thread.h"

namespace framewire {

// A CourierThread as JavaScript sees it.
class Courier : public Napi::ObjectWrap<Courier> {
 public:
  static void Init(Napi::Env env, Napi::Object exports);
  explicit Courier(Info info);
  ~Courier() override;

  // Throws once it is closed.
  CourierThread& Thread();

 private:
  Napi::Value Load(Info info);
  Napi::Value Unload(Info info);
  Napi::Value Lap(Info info);
  Napi::Value Progress(Info info);
  Napi::Value AwaitTime(Info info);
  Napi::Value Halt(Info info);
  void Close(Info info);

  void Stop();
  static void OnExit(void* courier);

  std::optional<CourierThread> thread_;
  std::optional<Poller> poller_;
};

}  // namespace framewire
