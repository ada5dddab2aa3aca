#pragma once

#include "common/js.h"

namespace framewire {

// Runs the slow calls of a device or a disk in order, on a thread of its own with signals blocked.
// A call that hangs then holds up neither the event loop, nor libuv's pool, nor the process's exit.
class JobThread {
 public:
  explicit JobThread(Napi::Env env);
  // The thread finishes the jobs that it has, and ends.
  ~JobThread();
  JobThread(const JobThread&) = delete;
  JobThread& operator=(const JobThread&) = delete;

  Napi::Promise Submit(Napi::Env env, Job job);

  struct Shared;

 private:
  std::shared_ptr<Shared> shared_;
};

}  // namespace framewire
