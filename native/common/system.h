// System-call helpers that know nothing of JavaScript, and so are safe on any thread.
#pragma once

#include <unistd.h>

#include <cerrno>
#include <utility>

namespace framewire {

struct SystemError {
  int number;
  const char* call;
};

template <typename T>
T Check(T result, const char* call) {
  if (result < 0) throw SystemError{errno, call};
  return result;
}

template <typename Call>
auto Uninterrupted(Call call) {
  for (;;) {
    auto result = call();
    if (result >= 0 || errno != EINTR) return result;
  }
}

class UniqueFd {
 public:
  explicit UniqueFd(int fd = -1) : fd_(fd) {}
  UniqueFd(UniqueFd&& other) noexcept : fd_(other.Release()) {}
  UniqueFd& operator=(UniqueFd&& other) noexcept {
    Reset(other.Release());
    return *this;
  }
  ~UniqueFd() { Reset(); }

  int Get() const { return fd_; }
  [[nodiscard]] int Release() { return std::exchange(fd_, -1); }
  void Reset(int fd = -1) {
    if (fd_ >= 0) close(fd_);
    fd_ = fd;
  }

 private:
  int fd_;
};

}  // namespace framewire
