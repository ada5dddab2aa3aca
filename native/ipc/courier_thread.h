#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "dmaheap/region.h"
#include "ipc/exchange.h"

namespace framewire {

// The FRAME message of docs/protocol.md, as far as the courier fills it in.
struct FrameMessage {
  uint32_t type_and_flags[2];
  uint64_t sequence;
  uint64_t timestamp;
  uint64_t published;
  uint32_t source_sequence;
  uint32_t rest[11];
};
static_assert(sizeof(FrameMessage) == 80);

// One host's message for a frame that has yet to arrive, and who is to get it.
struct Parcel {
  FrameMessage message;
  std::vector<Lane> lanes;
  std::shared_ptr<Memory> page;  // Its first word takes the sequence number.
  bool sent = false;
};

// Waits for one frame at a time, and sends the parcels when it comes. It decides nothing, and never runs JavaScript.
// Every method is for the event loop. One that meets the thread at work waits for it, so a parcel goes whole or not at
// all.
class CourierThread {
 public:
  // What a source's descriptor held.
  struct Arrival {
    bool as_foreseen;
    // Only a camera's frame has these. Otherwise the message has them already.
    uint64_t timestamp = 0;
    uint32_t source_sequence = 0;
  };
  using Take = std::function<Arrival()>;

  CourierThread();
  ~CourierThread();

  // An eventfd that counts the waits that have ended.
  int done_fd() const { return done_.Get(); }

  // Returns the number that `Unload` takes.
  size_t Load(Parcel parcel);
  // Takes a parcel back, sent or not.
  std::optional<Parcel> Unload(size_t number);

  // Waits once for `fd`. If that is readable and nothing else, `take` runs on the thread.
  void Await(int fd, Take take);
  void AwaitTime(uint64_t due);
  // Stops waiting. Returns the epoll events that had ended the wait, if any had.
  uint32_t Halt();

 private:
  void Serve();
  void Send(const Arrival& arrival);

  UniqueFd epoll_;
  UniqueFd timer_;
  UniqueFd done_;
  std::mutex mutex_;
  std::vector<std::optional<Parcel>> parcels_;
  Take take_;
  uint64_t wait_ = 0;  // Numbers the waits, so that the event of one that was halted is not taken for the next one's.
  uint32_t events_ = 0;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace framewire
