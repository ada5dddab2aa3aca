#pragma once

#include <cstdint>
#include <optional>

namespace framewire {

// A source of frames as a courier sees it. Its methods run on the courier's thread.
class Feed {
 public:
  struct Arrival {
    uint64_t timestamp;
    std::optional<uint32_t> source_sequence;
  };

  virtual ~Feed() = default;
  // Takes what has made its descriptor readable. Nothing, unless that is the frame that was foreseen.
  virtual std::optional<Arrival> Take() = 0;
  // Takes back the buffer of the frame before, and foresees the frame after. If it cannot, nothing has changed.
  virtual bool Recycle() = 0;
};

}  // namespace framewire
