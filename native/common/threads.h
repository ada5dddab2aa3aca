#pragma once

#include <signal.h>

#include <system_error>
#include <thread>

#include "common/system.h"

namespace framewire {

// Starts a thread that no signal interrupts.
template <typename Body>
std::thread StartThread(Body body) {
  try {
    return std::thread([body]() mutable {
      sigset_t all;
      sigfillset(&all);
      pthread_sigmask(SIG_BLOCK, &all, nullptr);
      body();
    });
  } catch (const std::system_error& error) {
    throw SystemError{error.code().value(), "pthread_create"};
  }
}

}  // namespace framewire
