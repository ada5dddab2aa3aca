#pragma once

#include <napi.h>

namespace framewire {

// Exports the calls that are made for every frame. Between frames the caches go cold, and unwrapping an object or
// converting an argument then costs as much as the system call. So each is bound to its memory once, and takes its
// arguments from there and leaves its results there.
void InitPrepared(Napi::Env env, Napi::Object exports);

}  // namespace framewire
