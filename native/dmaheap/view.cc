#include "dmaheap/view.h"

#include <v8-array-buffer.h>
#include <v8-isolate.h>
#include <v8-primitive.h>

// Node 20 defines this again in that header.
#undef NAPI_VERSION
#include <node_version.h>

namespace framewire {

// Node-API's external ArrayBuffer counts as an allocation of its whole size, which brings on a collection every few
// frames, and its end costs a turn of the event loop. V8's own does neither. But V8 has no stable interface, so it is
// used only under the major version of Node that the addon was compiled for.
bool HasV8Views(Napi::Env env) {
  static const bool same_v8 = Napi::VersionManagement::GetNodeVersion(env)->major == NODE_MAJOR_VERSION;
  return same_v8;
}

Napi::Value MakeView(Napi::Env env, void* address, size_t size) {
  if (!HasV8Views(env)) return Napi::ArrayBuffer::New(env, address, size);
  auto store = v8::ArrayBuffer::NewBackingStore(address, size, v8::BackingStore::EmptyDeleter, nullptr);
  v8::Local<v8::Value> view = v8::ArrayBuffer::New(v8::Isolate::GetCurrent(), std::move(store));
  return Napi::Value(env, reinterpret_cast<napi_value>(*view));
}

bool DetachView(Napi::ArrayBuffer view) {
  if (view.IsDetached()) return false;
  // From Node 24, a view that is marked as untransferable has a key, and detaching without it aborts the process.
  if (HasV8Views(view.Env())) {
    auto* buffer = reinterpret_cast<v8::ArrayBuffer*>(static_cast<napi_value>(view));
    buffer->SetDetachKey(v8::Undefined(v8::Isolate::GetCurrent()));
  }
  view.Detach();
  return true;
}

}  // namespace framewire
