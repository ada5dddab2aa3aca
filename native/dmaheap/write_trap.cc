#include "dmaheap/write_trap.h"

#include <signal.h>
#include <sys/mman.h>

#include <atomic>
#include <cerrno>
#include <cstdint>
#include <cstring>
#include <mutex>

namespace framewire {

// Entries are reused and never freed, so that the signal handler can walk them without a lock.
struct WriteTrap::Entry {
  std::atomic<char*> start{nullptr};
  std::atomic<size_t> size{0};
  std::atomic<bool> sprung{false};
  Entry* next = nullptr;
};

namespace {

std::atomic<WriteTrap::Entry*> entries{nullptr};
std::mutex entries_mutex;
struct sigaction previous;

bool Spring(const char* address) {
  for (auto entry = entries.load(); entry; entry = entry->next) {
    char* start = entry->start;
    size_t size = entry->size;
    if (!start || address < start || address >= start + size) continue;
    void* copy = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (copy == MAP_FAILED) return false;
    std::memcpy(copy, start, size);
    entry->sprung = true;
    return mremap(copy, size, size, MREMAP_MAYMOVE | MREMAP_FIXED, start) != MAP_FAILED;
  }
  return false;
}

void OnFault(int number, siginfo_t* info, void* context) {
  int saved_errno = errno;
  bool handled = info->si_code == SEGV_ACCERR && Spring(static_cast<const char*>(info->si_addr));
  errno = saved_errno;
  if (handled) return;
  if (previous.sa_handler == SIG_DFL || previous.sa_handler == SIG_IGN) {
    signal(number, SIG_DFL);
    raise(number);
  } else if (previous.sa_flags & SA_SIGINFO) {
    previous.sa_sigaction(number, info, context);
  } else {
    previous.sa_handler(number);
  }
}

void Install() {
  struct sigaction action {};
  action.sa_sigaction = OnFault;
  action.sa_flags = SA_SIGINFO | SA_ONSTACK;
  sigaction(SIGSEGV, &action, &previous);
}

}  // namespace

WriteTrap::WriteTrap(void* address, size_t size) {
  std::lock_guard lock(entries_mutex);
  if (!entries.load()) Install();
  entry_ = entries;
  while (entry_ && entry_->start.load()) entry_ = entry_->next;
  if (!entry_) {
    entry_ = new Entry;
    entry_->next = entries;
    entries = entry_;
  }
  entry_->sprung = false;
  entry_->size = size;
  entry_->start = static_cast<char*>(address);
}

WriteTrap::~WriteTrap() { entry_->start = nullptr; }

bool WriteTrap::TakeSprung() { return entry_->sprung.exchange(false); }

}  // namespace framewire
