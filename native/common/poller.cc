#include "common/poller.h"

#include <poll.h>

#include "common/system.h"

namespace framewire {

struct Poller::State {
  uv_poll_t handle{};
  int events = 0;
  int fd = -1;
  Filter filter = nullptr;
  Napi::FunctionReference callback;
};

bool Poller::ReadCount(int fd) {
  uint64_t count;
  return read(fd, &count, sizeof count) > 0;
}

Poller::Poller(Napi::Function callback, int fd, Filter filter) {
  auto state = std::make_unique<State>();
  uv_loop_t* loop = nullptr;
  napi_get_uv_event_loop(callback.Env(), &loop);
  if (int status = uv_poll_init(loop, &state->handle, fd); status < 0) throw SystemError{-status, "uv_poll_init"};
  state->handle.data = state.get();
  state->fd = fd;
  state->filter = filter;
  state->callback = Napi::Persistent(callback);
  state_ = state.release();
}

Poller::~Poller() {
  state_->callback.Reset();
  uv_close(reinterpret_cast<uv_handle_t*>(&state_->handle),
           [](uv_handle_t* handle) { delete static_cast<State*>(handle->data); });
}

void Poller::Watch(int events) {
  if (events == state_->events) return;
  state_->events = events;
  if (events == 0) {
    uv_poll_stop(&state_->handle);
  } else {
    uv_poll_start(&state_->handle, events, OnEvent);
  }
}

void Poller::KeepAlive(bool on) { (on ? uv_ref : uv_unref)(reinterpret_cast<uv_handle_t*>(&state_->handle)); }

void Poller::OnEvent(uv_poll_t* handle, int status, int events) {
  auto state = static_cast<State*>(handle->data);
  // While UV_PRIORITIZED is watched, libuv reports a bare POLLERR as all of the watched events.
  if (pollfd actual{state->fd, POLLIN | POLLOUT | POLLPRI, 0}; status == 0 && events == state->events &&
                                                               (events & UV_PRIORITIZED) && poll(&actual, 1, 0) == 1 &&
                                                               actual.revents == POLLERR) {
    uv_poll_stop(handle);
    status = UV_EBADF;
  }
  if (status < 0) state->events = 0;
  if (state->filter && !state->filter(state->fd)) return;
  Napi::Env env = state->callback.Env();
  Napi::HandleScope scope(env);
  Napi::Function callback = state->callback.Value();
  napi_value argument = Napi::Number::New(env, status < 0 ? kFailed : events);
  if (napi_make_callback(env, nullptr, callback, callback, 1, &argument, nullptr) == napi_pending_exception) {
    napi_value error = nullptr;
    if (napi_get_and_clear_last_exception(env, &error) == napi_ok) napi_fatal_exception(env, error);
  }
}

}  // namespace framewire
