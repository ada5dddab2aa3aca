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
  std::optional<Buffer> last;    // The last frame: what JavaScript was given, or what a lap has got to.
  std::optional<Outcome> ahead;  // What JavaScript is to be given next.
};

class VideoDevice::CameraFeed : public Feed {
 public:
  CameraFeed(std::shared_ptr<Dequeuer> state, int fd, std::vector<uint32_t> queued)
      : state_(std::move(state)), fd_(fd), queued_(std::move(queued)) {}

  std::optional<Arrival> Take() override {
    if (!state_ || queued_.empty()) return std::nullopt;
    std::lock_guard lock(state_->mutex);
    const auto& last = state_->last;
    if (state_->ahead || !last) return std::nullopt;
    const auto& [buffer, error, captured] = state_->ahead.emplace(fd_, last->value.type, last->value.memory);
    if (error != 0 || buffer.value.index != queued_.front() || !Follows(buffer, *last)) return std::nullopt;
    return Arrival{captured, buffer.value.sequence};
  }

  bool Recycle() override {
    std::lock_guard lock(state_->mutex);
    if (!state_->ahead || state_->last->Emptied().Run(fd_, VIDIOC_QBUF) < 0) return false;
    queued_.erase(queued_.begin());
    queued_.push_back(state_->last->value.index);
    state_->last = std::exchange(state_->ahead, std::nullopt)->buffer;
    return true;
  }

 private:
  std::shared_ptr<Dequeuer> state_;
  int fd_;
  std::vector<uint32_t> queued_;  // Indices, in the order in which the driver fills them.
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
  return Now(info.Env(), [&] {
    auto feed = std::make_unique<CameraFeed>(dequeuer_, Fd(), Uints(info[1]));
    Courier::Unwrap(info[0].As<Napi::Object>())->Thread().Await(Fd(), std::move(feed));
  });
}

}  // namespace framewire
