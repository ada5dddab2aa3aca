#include "net/tcp.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include "common/js.h"

namespace framewire {
namespace {

Napi::Value LimitUnsent(Info info) {
  return Now(info.Env(), [&] {
    int bytes = Int(info[1]);
    Check(setsockopt(Int(info[0]), IPPROTO_TCP, TCP_NOTSENT_LOWAT, &bytes, sizeof bytes), "setsockopt");
  });
}

}  // namespace

void InitTcp(Napi::Env env, Napi::Object exports) { exports.Set("limitUnsent", Napi::Function::New<LimitUnsent>(env)); }

}  // namespace framewire
