// Dequeuing a camera's frames: on the event loop, or ahead of it on a courier's thread.
#include <mutex>

#include "common/clock.h"
#include "ipc/courier.h"
#include "v4l2/buffer.h"

namespace framewire {
namespace {

// The driver's time, unless that is on another clock or cannot be right. Then it is the present.
uint64_t CaptureTime(const Buffer& buffer) {
  constexpr uint64_t kMaxAge = 60 * kSecond;
  uint64_t now = MonotonicTime(), claimed = static_cast<uint64_t>(buffer.Timestamp());
  bool monotonic = (buffer.value.flags & V4L2_BUF_FLAG_TIMESTAMP_MASK) == V4L2_BUF_FLAG_TIMESTAMP_MONOTONIC;
  return monotonic && claimed <= now && now - claimed < kMaxAge ? claimed : now;
}

struct Outcome {
  Outcome(int fd, uint32_t type, uint32_t memory)
      : buffer(type, memory, 0), error(buffer.Run(fd, VIDIOC_DQBUF) < 0 ? errno : 0), captured(CaptureTime(buffer)) {}

  Buffer buffer;
  int error;
  uint64_t captured;
};

// Whether a frame is undamaged, and lies in its buffer as the one before did.
bool Follows(const Buffer& next, const Buffer& last) {
  auto same = [](const v4l2_plane& a, const v4l2_plane& b) {
    return a.data_offset == b.data_offset && a.bytesused == b.bytesused;
  };
  return !(next.value.flags & V4L2_BUF_FLAG_ERROR) &&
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
    return FilledToJs(info.Env(), outcome.buffer, static_cast<int64_t>(outcome.captured));
  });
}

Napi::Value VideoDevice::DequeueAhead(Info info) {
  auto take = [state = dequeuer_, fd = Fd(), index = Uint(info[1])]() -> CourierThread::Arrival {
    if (!state) return {false};
    std::lock_guard lock(state->mutex);
    if (state->ahead || !state->last) return {false};
    const auto& [buffer, error, captured] =
        state->ahead.emplace(fd, state->last->value.type, state->last->value.memory);
    return {error == 0 && buffer.value.index == index && Follows(buffer, *state->last), captured,
            buffer.value.sequence};
  };
  return Now(info.Env(), [&] { Courier::Unwrap(info[0].As<Napi::Object>())->Thread().Await(Fd(), take); });
}

}  // namespace framewire
