#pragma once

#include <napi.h>

namespace framewire {

// Exports the compiler of a transform's steps, whose result runs them off the event loop.
void InitSteps(Napi::Env env, Napi::Object exports);

}  // namespace framewire
