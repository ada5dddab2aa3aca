// CLOCK_MONOTONIC in nanoseconds, which is the clock of process.hrtime and of V4L2's timestamps.
#pragma once

#include <cstdint>
#include <ctime>

namespace framewire {

constexpr uint64_t kSecond = 1000000000;

inline timespec ToTimespec(uint64_t time) {
  return {static_cast<time_t>(time / kSecond), static_cast<long>(time % kSecond)};
}

}  // namespace framewire
