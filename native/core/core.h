// The sharing core (core/core.h), for JavaScript. src/native/core.ts declares and documents this class.
#pragma once

#include "../../core/core.h"
#include "common/js.h"
#include "common/poller.h"

namespace framewire {

class Memory;

// JavaScript knows each of the core's objects by a number, which is also the tag of its events. A number that has been
// freed, or is of another kind, throws. So no mistake in JavaScript can reach freed memory.
class Core : public Napi::ObjectWrap<Core> {
 public:
  static void Init(Napi::Env env, Napi::Object exports);
  explicit Core(Info info);
  ~Core() override;

 private:
  // In the order in which they are freed when the environment ends.
  enum class Kind { kSource, kSocket, kLease, kConsumer, kStream, kBuffer, kPool, kUnused };

  struct Entry {
    Kind kind = Kind::kUnused;
    void* object = nullptr;
    // Mappings that the core's threads use.
    std::vector<std::shared_ptr<Memory>> memory;
  };

  // core.cc
  Napi::Value Events(Info info);
  void KeepAlive(Info info);
  void Free(Info info);
  void Destroy(uint32_t handle);
  void Shutdown();
  static void OnCleanup(void* self) { static_cast<Core*>(self)->Shutdown(); }

  // memory.cc
  Napi::Value NewPool(Info info);
  void SetGrowable(Info info);
  void SetRelayLimit(Info info);
  void RevokeOne(Info info);
  Napi::Value Take(Info info);
  Napi::Value Revoked(Info info);
  void ClosePool(Info info);
  Napi::Value NewBuffer(Info info);
  void Pin(Info info);
  void Unpin(Info info);
  Napi::Value BufferState(Info info);
  Napi::Value NewHolder(Info info);
  Napi::Value NewLease(Info info);
  Napi::Value HoldLease(Info info);
  Napi::Value LeaseRevoked(Info info);
  Napi::Value PinLease(Info info);

  // streams.cc
  Napi::Value NewStream(Info info);
  void SetFormat(Info info);
  void Limit(Info info);
  Napi::Value Publish(Info info);
  Napi::Value ReadStream(Info info);
  Napi::Value ReadHistograms(Info info);
  Napi::Value NewTap(Info info);
  Napi::Value TakeFrame(Info info);
  Napi::Value NewSocket(Info info);
  void Link(Info info);
  void SetLost(Info info);
  void End(Info info);
  Napi::Value ReadSocket(Info info);
  Napi::Value Adopt(Info info);
  Napi::Value ReadConsumer(Info info);

  // sources.cc
  Napi::Value NewCapture(Info info);
  Napi::Value NewTimer(Info info);
  Napi::Value Prime(Info info);
  void Start(Info info);
  void Stop(Info info);
  Napi::Value ReadSource(Info info);
  static Napi::Value ParseJpeg(Info info);

  // Reads an array of Regions. The mappings of those that have one are added to `kept`.
  static fwc_memory MemoryOf(Napi::Value regions, std::vector<std::shared_ptr<Memory>>& kept);

  // Calls `make(tag)`, and returns the new object's number.
  template <typename Make>
  Napi::Value Add(Napi::Env env, Kind kind, Make make, std::vector<std::shared_ptr<Memory>> memory = {}) {
    if (!core_) throw ToJs(env, {EBADF, "core"});
    if (unused_.empty()) {
      unused_.push_back(static_cast<uint32_t>(entries_.size()));
      entries_.emplace_back();
    }
    uint32_t handle = unused_.back();
    void* object = make(handle);
    if (!object) throw ToJs(env, {errno, "core"});
    unused_.pop_back();
    entries_[handle] = {kind, object, std::move(memory)};
    return Napi::Number::New(env, handle);
  }

  template <typename T>
  T* Find(Napi::Value value, Kind kind) const {
    uint32_t handle = Uint(value);
    if (handle >= entries_.size() || entries_[handle].kind != kind) throw ToJs(value.Env(), {EBADF, "core"});
    return static_cast<T*>(entries_[handle].object);
  }

  fwc_pool* Pool(Napi::Value value) const { return Find<fwc_pool>(value, Kind::kPool); }
  fwc_buffer* Buffer(Napi::Value value) const { return Find<fwc_buffer>(value, Kind::kBuffer); }
  fwc_lease* Lease(Napi::Value value) const { return Find<fwc_lease>(value, Kind::kLease); }
  fwc_stream* Stream(Napi::Value value) const { return Find<fwc_stream>(value, Kind::kStream); }
  fwc_socket* Socket(Napi::Value value) const { return Find<fwc_socket>(value, Kind::kSocket); }
  fwc_consumer* Consumer(Napi::Value value) const { return Find<fwc_consumer>(value, Kind::kConsumer); }
  fwc_source* Source(Napi::Value value) const { return Find<fwc_source>(value, Kind::kSource); }

  // A buffer's number, or 0 for none.
  static Napi::Value HandleOf(Napi::Env env, const fwc_buffer* buffer) {
    return Napi::Number::New(env, buffer ? static_cast<double>(fwc_buffer_tag(buffer)) : 0);
  }

  fwc_core* core_ = nullptr;
  // Number 0 is never used.
  std::vector<Entry> entries_{1};
  std::vector<uint32_t> unused_;
  // The memory of the `info` property.
  fwc_frame_info* info_ = nullptr;
  std::optional<Poller> poller_;
};

}  // namespace framewire
