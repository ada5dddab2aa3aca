// What a service manager needs of a service, and Node cannot do.
#pragma once

#include <napi.h>

namespace framewire {

void InitService(Napi::Env env, Napi::Object exports);

}  // namespace framewire
