#pragma once

#include <napi.h>
#include <uv.h>

#include <memory>

namespace framewire {

// Watches one descriptor on the event loop. Destroy it before the descriptor closes; the callback may do so.
class Poller {
 public:
  // Given to the callback, in place of uv_poll's event bits, on POLLERR. Watching has stopped by then.
  static constexpr int kFailed = -1;

  // Runs first on each event, and says whether the callback is to hear of it.
  using Filter = bool (*)(int fd);
  // The filter for a timerfd or an eventfd.
  static bool ReadCount(int fd);

  Poller(Napi::Function callback, int fd, Filter filter = nullptr);
  ~Poller();
  Poller(const Poller&) = delete;
  Poller& operator=(const Poller&) = delete;

  // Sets the uv_poll events of interest. Zero stops watching.
  void Watch(int events);
  // Whether watching keeps the process alive, as it does at first.
  void KeepAlive(bool on);

 private:
  struct State;
  static void OnEvent(uv_poll_t* handle, int status, int events);

  State* state_;  // Freed by libuv's close callback.
};

}  // namespace framewire
