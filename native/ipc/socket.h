#pragma once

#include "common/js.h"
#include "common/poller.h"

namespace framewire {

// A non-blocking Unix SOCK_SEQPACKET socket.
class Socket : public Napi::ObjectWrap<Socket> {
 public:
  static void Init(Napi::Env env, Napi::Object exports);
  explicit Socket(Info info);

 private:
  Napi::Value Bind(Info info);
  Napi::Value Listen(Info info);
  Napi::Value Accept(Info info);
  Napi::Value Connect(Info info);
  Napi::Value Peer(Info info);
  Napi::Value SetSendBuffer(Info info);
  Napi::Value Send(Info info);
  Napi::Value Receive(Info info);
  Napi::Value OnEvents(Info info);
  void Watch(Info info);
  Napi::Value Detach(Info info);
  void Close(Info info);

  UniqueFd fd_;
  std::optional<Poller> poller_;  // Declared last, so that it goes before the descriptor.
};

}  // namespace framewire
