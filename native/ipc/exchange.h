// One message to many sockets, and a short reply from each that owes one. It knows nothing of JavaScript.
#pragma once

#include <algorithm>

#include "common/system.h"
#include "ipc/message.h"

namespace framewire {

// src/native/prepared.ts mirrors this as 32-bit words.
struct Lane {
  enum Reply : int32_t { kNone, kAfter, kFirst };
  // In `sent`, where a reply had to come first and there was none.
  static constexpr int32_t kWithheld = 1;

  int32_t fd;
  Reply wants;
  int32_t sent;
  int32_t received;
  uint8_t reply[16];
};

struct Lanes {
  // The words are a count, and then that many lanes. `size` is in bytes.
  static Lanes In(int32_t* words, size_t size) {
    Lane* first = reinterpret_cast<Lane*>(words + 1);
    return {first, first + std::min(static_cast<size_t>(words[0]), (size - sizeof(int32_t)) / sizeof(Lane))};
  }
  Lane* begin() const { return first; }
  Lane* end() const { return past_last; }

  Lane* first;
  Lane* past_last;
};

// Everybody is sent the message before any reply is read that can wait.
template <typename Range>
void RunExchange(const void* message, size_t length, Range& lanes) {
  auto read = [](Lane& lane) { return ReceiveMessage(lane.fd, lane.reply, sizeof lane.reply, nullptr); };
  for (Lane& lane : lanes) {
    lane.received = lane.wants == Lane::kFirst ? read(lane) : -EAGAIN;
    if (lane.wants == Lane::kFirst && lane.received <= 0) {
      lane.sent = Lane::kWithheld;
    } else {
      lane.sent = Uninterrupted([&] { return send(lane.fd, message, length, MSG_NOSIGNAL); }) < 0 ? -errno : 0;
    }
  }
  for (Lane& lane : lanes) {
    if (lane.wants == Lane::kAfter && lane.sent == 0) lane.received = read(lane);
  }
}

}  // namespace framewire
