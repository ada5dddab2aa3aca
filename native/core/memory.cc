// Pools, buffers, and leases inside the process.
#include "core/core.h"
#include "dmaheap/region.h"

namespace framewire {

fwc_memory Core::MemoryOf(Napi::Value value, std::vector<std::shared_ptr<Memory>>& kept) {
  auto regions = value.As<Napi::Array>();
  fwc_memory memory{};
  memory.count = regions.Length();
  if (memory.count < 1 || memory.count > FW_MAX_FDS) throw ToJs(value.Env(), {EINVAL, "core"});
  for (uint32_t i = 0; i < memory.count; i++) {
    const auto& region = kept.emplace_back(Region::Shared(regions.Get(i)));
    memory.regions[i] = {region->fd(), region->size(), reinterpret_cast<uint8_t*>(region->address())};
  }
  return memory;
}

Napi::Value Core::NewPool(Info info) {
  fwc_pool_options options{Uint(info[0]), Uint(info[1])};
  return Add(info.Env(), Kind::kPool, [&](uintptr_t tag) { return fwc_pool_new(core_, options, tag); });
}

void Core::SetGrowable(Info info) { fwc_pool_set_growable(Pool(info[0]), Bool(info[1])); }

void Core::SetRelayLimit(Info info) { fwc_pool_set_relay_limit(Pool(info[0]), Uint(info[1])); }

void Core::RevokeOne(Info info) { fwc_pool_revoke(Pool(info[0])); }

Napi::Value Core::Take(Info info) { return HandleOf(info.Env(), fwc_pool_take(Pool(info[0]), Bool(info[1]))); }

Napi::Value Core::Revoked(Info info) {
  return Napi::Number::New(info.Env(), static_cast<double>(fwc_pool_revoked(Pool(info[0]))));
}

void Core::ClosePool(Info info) { fwc_pool_close(Pool(info[0])); }

Napi::Value Core::NewBuffer(Info info) {
  std::vector<std::shared_ptr<Memory>> kept;
  fwc_pool* pool = Uint(info[0]) ? Pool(info[0]) : nullptr;
  fwc_memory memory = MemoryOf(info[1], kept);
  memory.index = Uint(info[2]);
  auto make = [&](uintptr_t tag) { return fwc_buffer_new(core_, pool, &memory, tag); };
  return Add(info.Env(), Kind::kBuffer, make, std::move(kept));
}

void Core::Pin(Info info) { fwc_buffer_pin(Buffer(info[0])); }

void Core::Unpin(Info info) { fwc_buffer_unpin(Buffer(info[0])); }

Napi::Value Core::BufferState(Info info) { return Napi::Number::New(info.Env(), fwc_buffer_state(Buffer(info[0]))); }

Napi::Value Core::NewHolder(Info info) {
  bool blind = Bool(info[0]);
  return Add(info.Env(), Kind::kConsumer, [&](uintptr_t) { return fwc_holder_new(core_, blind); });
}

Napi::Value Core::NewLease(Info info) {
  fwc_consumer* holder = Consumer(info[0]);
  fwc_buffer* buffer = Buffer(info[1]);
  return Add(info.Env(), Kind::kLease, [&](uintptr_t) { return fwc_lease_new(holder, buffer); });
}

Napi::Value Core::HoldLease(Info info) {
  return Napi::Boolean::New(info.Env(), fwc_lease_hold(Lease(info[0]), Bool(info[1])));
}

Napi::Value Core::LeaseRevoked(Info info) { return Napi::Boolean::New(info.Env(), fwc_lease_revoked(Lease(info[0]))); }

Napi::Value Core::PinLease(Info info) { return Napi::Boolean::New(info.Env(), fwc_lease_pin(Lease(info[0]))); }

}  // namespace framewire
