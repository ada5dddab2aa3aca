// Dequeuing a camera's frames: on the event loop, or ahead of it on a courier's thread.
#include <mutex>

#include "common/clock.h"
#include "ipc/courier.h"
#include "v4l2/buffer.h"

namespace framewire {
namespace {

struct Outcome {
  Outcome(int fd, uint32_t type, uint32_t memory)
      : buffer(type, memory, 0), error(buffer.Run(fd, VIDIOC_DQBUF) < 0 ? errno : 0) {}

  Buffer buffer;
  int error;
};

// Whether a frame differs from the one before only as the next of a steady stream does.
bool Follows(const Buffer& next, const Buffer& last) {
  constexpr uint32_t kTelling = V4L2_BUF_FLAG_ERROR | V4L2_BUF_FLAG_TIMESTAMP_MASK;
  auto same = [](const v4l2_plane& a, const v4l2_plane& b) {
    return a.data_offset == b.data_offset && a.bytesused == b.bytesused;
  };
  return ((next.value.flags ^ last.value.flags) & kTelling) == 0 && next.Timestamp() > last.Timestamp() &&
         static_cast<uint64_t>(next.Timestamp()) <= MonotonicTime() &&
         std::equal(next.planes, next.planes + next.count, last.planes, last.planes + last.count, same);
}

}  // namespace

struct VideoDevice::Dequeuer {
  std::mutex mutex;
  std::optional<Buffer> last;    // What JavaScript was given last.
  std::optional<Outcome> ahead;  // What it is to be given next.
};

Napi::Value VideoDevice::Dequeue(Info info) {
  if (!dequeuer_) dequeuer_ = std::make_shared<Dequeuer>();
  return Now(info.Env(), [&] {
    std::unique_lock lock(dequeuer_->mutex);
    Outcome outcome = dequeuer_->ahead ? *dequeuer_->ahead : Outcome(Fd(), Uint(info[0]), Uint(info[1]));
    dequeuer_->ahead.reset();
    if (outcome.error == EAGAIN) return info.Env().Undefined();
    if (outcome.error != 0) throw SystemError{outcome.error, "VIDIOC_DQBUF"};
    dequeuer_->last = outcome.buffer;
    lock.unlock();
    return FilledToJs(info.Env(), outcome.buffer);
  });
}

Napi::Value VideoDevice::DequeueAhead(Info info) {
  auto take = [state = dequeuer_, fd = Fd(), index = Uint(info[1])]() -> CourierThread::Arrival {
    if (!state) return {false};
    std::lock_guard lock(state->mutex);
    if (state->ahead || !state->last) return {false};
    const auto& [buffer, error] = state->ahead.emplace(fd, state->last->value.type, state->last->value.memory);
    return {error == 0 && buffer.value.index == index && Follows(buffer, *state->last),
            static_cast<uint64_t>(buffer.Timestamp()), buffer.value.sequence};
  };
  return Now(info.Env(), [&] { Courier::Unwrap(info[0].As<Napi::Object>())->Thread().Await(Fd(), take); });
}

}  // namespace framewire
