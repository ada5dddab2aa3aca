#pragma once

#include <napi.h>

namespace framewire {

// An ArrayBuffer over memory that it does not own.
Napi::Value MakeView(Napi::Env env, void* address, size_t size);
// Empties such a view, and all that was made from it. False if the program has moved its memory to another.
bool DetachView(Napi::ArrayBuffer view);

}  // namespace framewire
