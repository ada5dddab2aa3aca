#include "ipc/prepared.h"

#include <poll.h>

#include "common/js.h"
#include "ipc/message.h"

namespace framewire {
namespace {

// src/native/prepared.ts mirrors this as 32-bit words.
struct Receipt {
  int32_t fd;
  int32_t wants_fds;
  int32_t wait_ms;
  int32_t received;
  Descriptors fds;
};

struct Bound {
  uint8_t* bytes;
  size_t length;
  int32_t* words;
  size_t size;
};

const Bound& BoundOf(napi_env env, napi_callback_info info) {
  void* data = nullptr;
  napi_get_cb_info(env, info, nullptr, nullptr, nullptr, &data);
  return *static_cast<Bound*>(data);
}

napi_value Send(napi_env env, napi_callback_info info) {
  const Bound& bound = BoundOf(env, info);
  for (size_t i = 0; i < bound.size / sizeof *bound.words; i++)
    send(bound.words[i], bound.bytes, bound.length, MSG_NOSIGNAL);
  return nullptr;
}

napi_value Receive(napi_env env, napi_callback_info info) {
  const Bound& bound = BoundOf(env, info);
  auto& receipt = *reinterpret_cast<Receipt*>(bound.words);
  if (receipt.wait_ms > 0) {
    pollfd socket{receipt.fd, POLLIN, 0};
    poll(&socket, 1, receipt.wait_ms);  // However it ends, the socket then says whether there is a message.
  }
  receipt.received = ReceiveMessage(receipt.fd, bound.bytes, bound.length, receipt.wants_fds ? &receipt.fds : nullptr);
  return nullptr;
}

template <napi_callback kCall, size_t kLeastSize>
Napi::Value Prepare(Info info) {
  Napi::Env env = info.Env();
  auto bytes = info[0].As<Napi::Uint8Array>();
  auto words = info[1].As<Napi::Int32Array>();
  if (words.ByteLength() < kLeastSize) throw Napi::RangeError::New(env, "too few words");
  auto bound =
      Napi::External<Bound>::New(env, new Bound{bytes.Data(), bytes.ByteLength(), words.Data(), words.ByteLength()},
                                 [](Napi::Env, Bound* finished) { delete finished; });
  napi_value created = nullptr;
  if (napi_create_function(env, nullptr, 0, kCall, bound.Data(), &created) != napi_ok) throw Napi::Error::New(env);
  // The function keeps alive all that it points to.
  Napi::Object(env, created).Set("bound", Napi::Value(Record(env)("bytes", bytes)("words", words)("pointers", bound)));
  return Napi::Value(env, created);
}

}  // namespace

void InitPrepared(Napi::Env env, Napi::Object exports) {
  exports.Set("prepareSend", Napi::Function::New<Prepare<Send, sizeof(int32_t)>>(env));
  exports.Set("prepareReceive", Napi::Function::New<Prepare<Receive, sizeof(Receipt)>>(env));
}

}  // namespace framewire
