#include "ipc/prepared.h"

#include <poll.h>

#include <algorithm>

#include "common/js.h"
#include "ipc/message.h"

namespace framewire {
namespace {

// src/native/prepared.ts mirrors these two as arrays of 32-bit words.
struct Lane {
  int32_t fd;
  int32_t wants_reply;
  int32_t sent;
  int32_t received;
  uint8_t reply[16];
};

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

// The words are a count, and then that many lanes. Everybody is sent the message before any reply is read.
napi_value Exchange(napi_env env, napi_callback_info info) {
  const Bound& bound = BoundOf(env, info);
  Lane* first = reinterpret_cast<Lane*>(bound.words + 1);
  Lane* end = first + std::min(static_cast<size_t>(bound.words[0]), (bound.size - sizeof(int32_t)) / sizeof(Lane));
  for (Lane* lane = first; lane < end; lane++) {
    lane->sent =
        Uninterrupted([&] { return send(lane->fd, bound.bytes, bound.length, MSG_NOSIGNAL); }) < 0 ? -errno : 0;
  }
  for (Lane* lane = first; lane < end; lane++) {
    bool reading = lane->wants_reply && lane->sent == 0;
    lane->received = reading ? ReceiveMessage(lane->fd, lane->reply, sizeof lane->reply, nullptr) : -EAGAIN;
  }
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
  exports.Set("prepareExchange", Napi::Function::New<Prepare<Exchange, sizeof(int32_t)>>(env));
  exports.Set("prepareReceive", Napi::Function::New<Prepare<Receive, sizeof(Receipt)>>(env));
}

}  // namespace framewire
