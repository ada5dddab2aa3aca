#pragma once

#include <napi.h>

namespace framewire {

// Whether views are made by V8, and not by Node-API.
bool HasV8Views(Napi::Env env);
// An ArrayBuffer over memory that it does not own.
Napi::Value MakeView(Napi::Env env, void* address, size_t size);
// Empties such a view, and all that was made from it. False if the program has moved its memory to another.
bool DetachView(Napi::ArrayBuffer view);

}  // namespace framewire
