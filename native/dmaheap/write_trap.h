#pragma once

#include <cstddef>

namespace framewire {

// JavaScript has no read-only typed array, so a store into a read-only mapping would end the process with SIGSEGV.
// While a trap covers the mapping, the first store instead swaps in a private copy and is remembered.
// The shared memory never changes. Faults elsewhere go to the handler that was installed before.
class WriteTrap {
 public:
  WriteTrap(void* address, size_t size);
  ~WriteTrap();
  WriteTrap(const WriteTrap&) = delete;
  WriteTrap& operator=(const WriteTrap&) = delete;

  // Whether the range is now a private copy. Clears the flag: the caller maps the shared memory again.
  bool TakeSprung();

  struct Entry;

 private:
  Entry* entry_;
};

}  // namespace framewire
