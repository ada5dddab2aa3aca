#pragma once

#include <napi.h>

namespace framewire {

void InitFiles(Napi::Env env, Napi::Object exports);

}  // namespace framewire
