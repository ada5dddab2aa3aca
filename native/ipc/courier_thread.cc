#include "ipc/courier_thread.h"

#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/timerfd.h>

#include "common/clock.h"
#include "common/threads.h"

namespace framewire {
namespace {

// Frames that are due at set times. Setting the timer also makes it unreadable, so it is never read.
class Timetable : public Feed {
 public:
  Timetable(int timer, uint64_t due, uint64_t interval, uint64_t count)
      : timer_(timer), due_(due), interval_(interval), left_(count) {
    Check(Set(due), "timerfd_settime");
  }

  std::optional<Arrival> Take() override { return Arrival{due_, std::nullopt}; }

  bool Recycle() override {
    if (left_ <= 1 || Set(due_ + interval_) < 0) return false;
    due_ += interval_;
    left_--;
    return true;
  }

 private:
  int Set(uint64_t due) const {
    itimerspec when{{}, ToTimespec(due)};
    return timerfd_settime(timer_, TFD_TIMER_ABSTIME, &when, nullptr);
  }

  int timer_;
  uint64_t due_, interval_, left_;
};

}  // namespace

CourierThread::CourierThread()
    : epoll_(Check(epoll_create1(EPOLL_CLOEXEC), "epoll_create1")),
      timer_(Check(timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC), "timerfd_create")),
      done_(Check(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC), "eventfd")) {
  // Added now, as the timer also stops the thread, and that must not fail for want of memory.
  epoll_event nothing{};
  Check(epoll_ctl(epoll_.Get(), EPOLL_CTL_ADD, timer_.Get(), &nothing), "epoll_ctl");
  thread_ = StartThread([this] { Serve(); });
}

CourierThread::~CourierThread() {
  {
    std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  AwaitTime(1);
  thread_.join();
}

size_t CourierThread::Load(Parcel parcel) {
  std::lock_guard lock(mutex_);
  auto place = std::find(parcels_.begin(), parcels_.end(), std::nullopt);
  if (place == parcels_.end()) place = parcels_.emplace(place);
  *place = std::move(parcel);
  return static_cast<size_t>(place - parcels_.begin());
}

std::optional<Parcel> CourierThread::Unload(size_t number) {
  std::lock_guard lock(mutex_);
  return number < parcels_.size() ? std::exchange(parcels_[number], std::nullopt) : std::nullopt;
}

bool CourierThread::Lap(std::vector<uint32_t> ring) {
  std::lock_guard lock(mutex_);
  Parcel* parcel = OnlyParcel();
  if (!parcel || !std::all_of(ring.begin(), ring.end(), [&](uint32_t slot) { return parcel->HasSlot(slot); })) {
    return false;
  }
  parcel->ring = std::move(ring);
  return true;
}

CourierThread::Progress CourierThread::TakeProgress() {
  std::lock_guard lock(mutex_);
  return std::exchange(progress_, {});
}

void CourierThread::Await(int fd, std::unique_ptr<Feed> feed) {
  std::lock_guard lock(mutex_);
  feed_ = std::move(feed);
  awaited_ = fd;
  Check(Arm(), "epoll_ctl");
}

void CourierThread::AwaitTime(uint64_t due, uint64_t interval, uint64_t count) {
  Halt();  // Or a lap might set the timer after this has.
  Await(timer_.Get(), std::make_unique<Timetable>(timer_.Get(), due, interval, count));
}

uint32_t CourierThread::Halt() {
  std::lock_guard lock(mutex_);
  feed_.reset();
  return std::exchange(events_, 0);
}

void CourierThread::Serve() {
  pthread_setname_np(pthread_self(), "courier");
  for (;;) {
    epoll_event event{};
    if (epoll_wait(epoll_.Get(), &event, 1, -1) < 1) continue;  // SIGCONT interrupts it, blocked or not.
    {
      std::lock_guard lock(mutex_);
      if (stopping_) return;
      if (!feed_ || event.data.u64 != wait_) continue;
      events_ = event.events;
      if (events_ == EPOLLIN && Deliver() && Arm() == 0) continue;
    }
    eventfd_write(done_.Get(), 1);
  }
}

int CourierThread::Arm() {
  epoll_event event{};
  event.events = EPOLLIN | EPOLLPRI | EPOLLONESHOT;
  event.data.u64 = ++wait_;
  events_ = 0;
  // No call here wakes the thread before the descriptor is ready. A camera is added afresh each time: older kernels
  // leave it off its wait queue if it has a frame when it is added, and a later change does not put that right.
  bool is_timer = awaited_ == timer_.Get();
  if (!is_timer) epoll_ctl(epoll_.Get(), EPOLL_CTL_DEL, awaited_, nullptr);
  return epoll_ctl(epoll_.Get(), is_timer ? EPOLL_CTL_MOD : EPOLL_CTL_ADD, awaited_, &event);
}

Parcel* CourierThread::OnlyParcel() {
  auto loaded = [](const std::optional<Parcel>& parcel) { return parcel.has_value(); };
  if (std::count_if(parcels_.begin(), parcels_.end(), loaded) != 1) return nullptr;
  return &**std::find_if(parcels_.begin(), parcels_.end(), loaded);
}

// Sends the frame that has come. True if that was a step of a lap, which leaves nothing for the event loop to do.
bool CourierThread::Deliver() {
  auto arrival = feed_->Take();
  if (!arrival) return false;
  for (auto& parcel : parcels_) {
    if (!parcel) continue;
    if (parcel->sent) return false;
    parcel->message.timestamp = arrival->timestamp;
    parcel->message.source_sequence = arrival->source_sequence.value_or(parcel->message.source_sequence);
    parcel->Send();
  }
  Parcel* parcel = OnlyParcel();
  if (!parcel || !parcel->WentRound() || !feed_->Recycle()) return false;
  progress_ = {progress_.frames + 1, parcel->message};
  parcel->Advance();
  return true;
}

}  // namespace framewire
