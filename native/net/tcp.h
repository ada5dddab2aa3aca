#pragma once

#include <napi.h>

namespace framewire {

// Exports the TCP options that Node has no call for.
void InitTcp(Napi::Env env, Napi::Object exports);

}  // namespace framewire
