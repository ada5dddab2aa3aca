// One host's message for a frame that has yet to arrive, and who is to get it.
#pragma once

#include <memory>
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
  uint32_t slot;
  uint32_t generation;
  uint32_t rest[9];
};
static_assert(sizeof(FrameMessage) == 80);

struct Parcel {
  // Whether the shared page has a generation counter for a slot.
  bool HasSlot(uint32_t slot) const;
  void Send();
  // Whether it is on a lap, and went to everybody, and everybody answered by releasing the frame before.
  bool WentRound() const;
  // Ends the frame before, and becomes the message for the frame after.
  void Advance();

  FrameMessage message;
  std::vector<Lane> lanes;
  std::shared_ptr<Memory> page;
  // On a lap: the slots in the order of filling. The first is the message's, and the last that of the frame before.
  std::vector<uint32_t> ring{};
  bool sent = false;
};

}  // namespace framewire
