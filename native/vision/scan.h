#pragma once

#include <napi.h>

namespace framewire {

// Exports the search of a model's scores for those that reach a threshold, which JavaScript cannot vectorise.
void InitScan(Napi::Env env, Napi::Object exports);

}  // namespace framewire
