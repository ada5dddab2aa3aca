#pragma once

#include <napi.h>

namespace framewire {

// Exports the copy that moves a picture into or out of a codec's own buffers, off the event loop.
void InitPlanes(Napi::Env env, Napi::Object exports);

}  // namespace framewire
