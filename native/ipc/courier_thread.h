#pragma once

#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "ipc/feed.h"
#include "ipc/parcel.h"

namespace framewire {

// Waits for a frame, and sends the parcels when it comes. On a lap it then goes on to the next, for as long as all goes
// exactly as foreseen. It decides nothing else, and never runs JavaScript.
// Every method is for the event loop. One that meets the thread at work waits for it, so a parcel goes whole or not at
// all.
class CourierThread {
 public:
  // The frames of a lap that the event loop has not heard of.
  struct Progress {
    uint64_t frames = 0;
    FrameMessage last{};
  };

  CourierThread();
  ~CourierThread();

  // An eventfd that counts the waits that have ended.
  int done_fd() const { return done_.Get(); }

  // Returns the number that `Unload` takes.
  size_t Load(Parcel parcel);
  // Takes a parcel back, sent or not.
  std::optional<Parcel> Unload(size_t number);

  // Puts the only parcel on a lap of these slots, or with none takes it off. False if it cannot.
  bool Lap(std::vector<uint32_t> ring);
  Progress TakeProgress();

  // Waits for `fd`. If that is readable and nothing else, the feed is asked for its frame.
  void Await(int fd, std::unique_ptr<Feed> feed);
  // Waits for a time, and on a lap for up to `count` times in all.
  void AwaitTime(uint64_t due, uint64_t interval = 0, uint64_t count = 1);
  // Stops waiting. Returns the epoll events that had ended the wait, if any had.
  uint32_t Halt();

 private:
  void Serve();
  // These need the mutex.
  int Arm();
  Parcel* OnlyParcel();
  bool Deliver();

  UniqueFd epoll_;
  UniqueFd timer_;
  UniqueFd done_;
  std::mutex mutex_;
  std::vector<std::optional<Parcel>> parcels_;
  std::unique_ptr<Feed> feed_;
  int awaited_ = -1;
  uint64_t wait_ = 0;  // Numbers the waits, so that the event of one that was halted is not taken for the next one's.
  uint32_t events_ = 0;
  Progress progress_;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace framewire
