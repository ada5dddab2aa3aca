#pragma once

#include <napi.h>

namespace framewire {

// Exports the motion detector's two loops over all of its cells. src/vision/motion.ts has the method.
void InitMotion(Napi::Env env, Napi::Object exports);

}  // namespace framewire
