#include "ipc/parcel.h"

#include "common/clock.h"

namespace framewire {
namespace {

// The words of the shared page, and the RELEASE message, as docs/protocol.md has them.
constexpr size_t kNewest = 0;
constexpr size_t kGenerations = 16;

struct ReleaseMessage {
  uint32_t type = 2;
  uint32_t flags = 0;
  uint64_t sequence;
};
static_assert(sizeof(ReleaseMessage) == sizeof(Lane::reply));

uint32_t* Word(const Memory& page, size_t index) { return reinterpret_cast<uint32_t*>(page.address()) + index; }

}  // namespace

bool Parcel::HasSlot(uint32_t slot) const { return uint64_t{slot} + kGenerations < page->size() / sizeof(uint32_t); }

void Parcel::Send() {
  message.published = MonotonicTime();
  __atomic_store_n(Word(*page, kNewest), static_cast<uint32_t>(message.sequence), __ATOMIC_SEQ_CST);
  RunExchange(&message, sizeof message, lanes);
  sent = true;
}

bool Parcel::WentRound() const {
  ReleaseMessage release{.sequence = message.sequence - 1};
  return !ring.empty() && std::all_of(lanes.begin(), lanes.end(), [&](const Lane& lane) {
    return lane.sent == 0 && lane.received == sizeof release && std::memcmp(lane.reply, &release, sizeof release) == 0;
  });
}

void Parcel::Advance() {
  __atomic_add_fetch(Word(*page, kGenerations + ring.back()), 1, __ATOMIC_SEQ_CST);
  std::rotate(ring.begin(), ring.begin() + 1, ring.end());
  message.sequence++;
  message.source_sequence++;
  message.slot = ring.front();
  message.generation = __atomic_load_n(Word(*page, kGenerations + message.slot), __ATOMIC_SEQ_CST);
  sent = false;
}

}  // namespace framewire
