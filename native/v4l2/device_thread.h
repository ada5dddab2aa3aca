#pragma once

#include "common/js.h"

namespace framewire {

// Runs one device's slow ioctls in order, on a thread of its own with signals blocked.
// A driver that hangs then holds up neither the event loop, nor libuv's pool, nor the process's exit.
class DeviceThread {
 public:
  explicit DeviceThread(Napi::Env env);
  // The thread finishes the jobs that it has, and ends.
  ~DeviceThread();
  DeviceThread(const DeviceThread&) = delete;
  DeviceThread& operator=(const DeviceThread&) = delete;

  Napi::Promise Submit(Napi::Env env, Job job);

  struct Shared;

 private:
  std::shared_ptr<Shared> shared_;
};

}  // namespace framewire
