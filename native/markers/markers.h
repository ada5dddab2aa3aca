// The pixel loops of the marker detectors. src/native/markers.ts documents them.
#pragma once

#include <napi.h>

namespace framewire::markers {

void InitQuads(Napi::Env env, Napi::Object exports);
void InitPattern(Napi::Env env, Napi::Object exports);
void InitRings(Napi::Env env, Napi::Object exports);

}  // namespace framewire::markers
