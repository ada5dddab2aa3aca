#include "ipc/courier_thread.h"

#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/timerfd.h>

#include "common/clock.h"
#include "common/threads.h"

namespace framewire {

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

void CourierThread::Await(int fd, Take take) {
  epoll_event event{};
  event.events = EPOLLIN | EPOLLPRI | EPOLLONESHOT;
  {
    std::lock_guard lock(mutex_);
    take_ = std::move(take);
    events_ = 0;
    event.data.u64 = ++wait_;
  }
  // No call here wakes the thread before the descriptor is ready. A camera is added afresh each time: older kernels
  // leave it off its wait queue if it has a frame when it is added, and a later change does not put that right.
  bool is_timer = fd == timer_.Get();
  if (!is_timer) epoll_ctl(epoll_.Get(), EPOLL_CTL_DEL, fd, nullptr);
  Check(epoll_ctl(epoll_.Get(), is_timer ? EPOLL_CTL_MOD : EPOLL_CTL_ADD, fd, &event), "epoll_ctl");
}

void CourierThread::AwaitTime(uint64_t due) {
  // Setting the timer also makes it unreadable, so it is never read.
  itimerspec when{{}, ToTimespec(due)};
  Check(timerfd_settime(timer_.Get(), TFD_TIMER_ABSTIME, &when, nullptr), "timerfd_settime");
  Await(timer_.Get(), [] { return Arrival{true}; });
}

uint32_t CourierThread::Halt() {
  std::lock_guard lock(mutex_);
  take_ = nullptr;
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
      if (!take_ || event.data.u64 != wait_) continue;
      events_ = event.events;
      if (events_ == EPOLLIN) Send(take_());
    }
    eventfd_write(done_.Get(), 1);
  }
}

void CourierThread::Send(const Arrival& arrival) {
  if (!arrival.as_foreseen) return;
  for (auto& parcel : parcels_) {
    if (!parcel || parcel->sent) continue;
    FrameMessage& message = parcel->message;
    message.published = MonotonicTime();
    if (arrival.timestamp != 0) {
      message.timestamp = arrival.timestamp;
      message.source_sequence = arrival.source_sequence;
    }
    auto newest = reinterpret_cast<uint32_t*>(parcel->page->address());
    __atomic_store_n(newest, static_cast<uint32_t>(message.sequence), __ATOMIC_SEQ_CST);
    RunExchange(&message, sizeof message, parcel->lanes);
    parcel->sent = true;
  }
}

}  // namespace framewire
