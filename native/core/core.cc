// The core's life, its events, and the table of its objects.
#include "core/core.h"

#include <cstddef>

namespace framewire {

// src/memory/stream.ts reads and writes this struct through typed arrays.
static_assert(offsetof(fwc_frame_info, lost) == 72 && offsetof(fwc_frame_info, timestamp) == 0 &&
              offsetof(fwc_frame_info, wall_clock) == 8 && offsetof(fwc_frame_info, sequence) == 16 &&
              offsetof(fwc_frame_info, published) == 24 && offsetof(fwc_frame_info, source_sequence) == 32 &&
              offsetof(fwc_frame_info, keyframe) == 36 && offsetof(fwc_frame_info, planes) == 40);

namespace {

Napi::Value WallClock(Info info) { return Napi::BigInt::New(info.Env(), fwc_wall_clock(Uint64(info[0]))); }

}  // namespace

void Core::Init(Napi::Env env, Napi::Object exports) {
  exports.Set("Core", DefineClass(env, "Core",
                                  {
                                      InstanceMethod<&Core::Events>("events"),
                                      InstanceMethod<&Core::KeepAlive>("keepAlive"),
                                      InstanceMethod<&Core::Free>("free"),
                                      InstanceMethod<&Core::NewPool>("newPool"),
                                      InstanceMethod<&Core::SetGrowable>("setGrowable"),
                                      InstanceMethod<&Core::SetRelayLimit>("setRelayLimit"),
                                      InstanceMethod<&Core::RevokeOne>("revokeOne"),
                                      InstanceMethod<&Core::Take>("take"),
                                      InstanceMethod<&Core::Revoked>("revoked"),
                                      InstanceMethod<&Core::ClosePool>("closePool"),
                                      InstanceMethod<&Core::NewBuffer>("newBuffer"),
                                      InstanceMethod<&Core::Pin>("pin"),
                                      InstanceMethod<&Core::Unpin>("unpin"),
                                      InstanceMethod<&Core::BufferState>("bufferState"),
                                      InstanceMethod<&Core::NewHolder>("newHolder"),
                                      InstanceMethod<&Core::NewLease>("newLease"),
                                      InstanceMethod<&Core::HoldLease>("holdLease"),
                                      InstanceMethod<&Core::LeaseRevoked>("leaseRevoked"),
                                      InstanceMethod<&Core::PinLease>("pinLease"),
                                      InstanceMethod<&Core::NewStream>("newStream"),
                                      InstanceMethod<&Core::SetFormat>("setFormat"),
                                      InstanceMethod<&Core::Limit>("limit"),
                                      InstanceMethod<&Core::Publish>("publish"),
                                      InstanceMethod<&Core::ReadStream>("readStream"),
                                      InstanceMethod<&Core::ReadHistograms>("readHistograms"),
                                      InstanceMethod<&Core::NewTap>("newTap"),
                                      InstanceMethod<&Core::TakeFrame>("takeFrame"),
                                      InstanceMethod<&Core::NewSocket>("newSocket"),
                                      InstanceMethod<&Core::Link>("link"),
                                      InstanceMethod<&Core::SetLost>("setLost"),
                                      InstanceMethod<&Core::End>("end"),
                                      InstanceMethod<&Core::ReadSocket>("readSocket"),
                                      InstanceMethod<&Core::Adopt>("adopt"),
                                      InstanceMethod<&Core::ReadConsumer>("readConsumer"),
                                      InstanceMethod<&Core::NewCapture>("newCapture"),
                                      InstanceMethod<&Core::NewTimer>("newTimer"),
                                      InstanceMethod<&Core::Prime>("prime"),
                                      InstanceMethod<&Core::Start>("start"),
                                      InstanceMethod<&Core::Stop>("stop"),
                                      InstanceMethod<&Core::ReadSource>("readSource"),
                                  }));
  exports.Set("wallClock", Napi::Function::New<WallClock>(env));
  exports.Set("parseJpeg", Napi::Function::New<ParseJpeg>(env));
}

Core::Core(Info info) : ObjectWrap(info) {
  Napi::Env env = info.Env();
  auto memory = Napi::ArrayBuffer::New(env, sizeof *info_);
  info_ = static_cast<fwc_frame_info*>(memory.Data());
  info.This().As<Napi::Object>().Set("info", memory);
  core_ = fwc_core_new();
  if (!core_) throw ToJs(env, {errno, "core"});
  // This runs before the finalizers that close buffers' descriptors, which the core's threads may still be sending.
  napi_add_env_cleanup_hook(env, OnCleanup, this);
  Now(env, [&] { poller_.emplace(info[0].As<Napi::Function>(), fwc_core_fd(core_)); });
  poller_->Watch(UV_READABLE);
  poller_->KeepAlive(false);
}

Core::~Core() {
  if (core_) napi_remove_env_cleanup_hook(Env(), OnCleanup, this);
  Shutdown();
}

void Core::Shutdown() {
  if (!core_) return;
  poller_.reset();
  for (int kind = 0; kind < static_cast<int>(Kind::kUnused); kind++) {
    for (uint32_t handle = 0; handle < entries_.size(); handle++) {
      if (entries_[handle].kind == static_cast<Kind>(kind)) Destroy(handle);
    }
  }
  fwc_core_free(std::exchange(core_, nullptr));
}

void Core::Destroy(uint32_t handle) {
  void* object = entries_[handle].object;
  switch (entries_[handle].kind) {
    case Kind::kSource:
      fwc_source_free(static_cast<fwc_source*>(object));
      break;
    case Kind::kSocket:
      fwc_socket_free(static_cast<fwc_socket*>(object));
      break;
    case Kind::kLease:
      fwc_lease_free(static_cast<fwc_lease*>(object));
      break;
    case Kind::kConsumer:
      fwc_consumer_free(static_cast<fwc_consumer*>(object));
      break;
    case Kind::kStream:
      fwc_stream_free(static_cast<fwc_stream*>(object));
      break;
    case Kind::kBuffer:
      fwc_buffer_free(static_cast<fwc_buffer*>(object));
      break;
    case Kind::kPool:
      fwc_pool_free(static_cast<fwc_pool*>(object));
      break;
    case Kind::kUnused:
      return;
  }
  entries_[handle] = {};
  unused_.push_back(handle);
}

void Core::Free(Info info) {
  if (Uint(info[0]) < entries_.size()) Destroy(Uint(info[0]));
}

Napi::Value Core::Events(Info info) {
  auto events = Napi::Array::New(info.Env());
  uint32_t length = 0;
  for (fwc_event event; core_ && fwc_core_next_event(core_, &event);) {
    events.Set(length++, static_cast<double>(event.tag));
    events.Set(length++, static_cast<double>(event.type));
    events.Set(length++, event.text);
  }
  return events;
}

void Core::KeepAlive(Info info) {
  if (poller_) poller_->KeepAlive(Bool(info[0]));
}

}  // namespace framewire
