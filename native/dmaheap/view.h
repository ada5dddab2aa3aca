#pragma once

#include <napi.h>

namespace framewire {

// An ArrayBuffer over memory that it does not own.
Napi::Value MakeView(Napi::Env env, void* address, size_t size);

}  // namespace framewire
