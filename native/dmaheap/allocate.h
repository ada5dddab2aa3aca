#pragma once

#include <napi.h>

namespace framewire {

// Exports the functions that make shareable memory: dma-heap buffers, udmabufs and memfds.
void InitAllocate(Napi::Env env, Napi::Object exports);

}  // namespace framewire
