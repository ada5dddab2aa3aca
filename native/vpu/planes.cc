#include "vpu/planes.h"

#include <algorithm>

#include "common/js.h"

namespace framewire {
namespace {

struct Samples {
  uint8_t* start;
  size_t stride, step, width, height;
};

// The views stay referenced until the copy is done.
using Views = std::vector<Napi::Reference<Napi::Uint8Array>>;

Samples ReadSamples(Napi::Value value, Views& views) {
  auto from = value.As<Napi::Object>();
  auto bytes = from.Get("bytes").As<Napi::Uint8Array>();
  uint64_t offset = Uint(from.Get("offset")), stride = Uint(from.Get("stride")), step = Uint(from.Get("step"));
  uint64_t width = Uint(from.Get("width")), height = Uint(from.Get("height"));
  bool sane = width > 0 && height > 0 && std::max({stride, step, width, height}) < (1u << 31);
  if (!sane || offset + (height - 1) * stride + (width - 1) * step >= bytes.ByteLength()) {
    throw Napi::RangeError::New(value.Env(), "the samples do not fit their view");
  }
  views.push_back(Napi::Persistent(bytes));
  return {bytes.Data() + offset, static_cast<size_t>(stride), static_cast<size_t>(step), static_cast<size_t>(width),
          static_cast<size_t>(height)};
}

void Copy(const Samples from, const Samples to) {
  size_t common = std::min(from.width, to.width);
  // A decoder's memory may be uncached, where reading by the byte is many times slower than reading a row at once.
  std::vector<uint8_t> row(from.step == 1 && to.step == 1 ? 0 : (common - 1) * from.step + 1);
  for (size_t y = 0; y < to.height; y++) {
    const uint8_t* in = from.start + std::min(y, from.height - 1) * from.stride;
    uint8_t* out = to.start + y * to.stride;
    if (from.step == 1 && to.step == 1) {
      std::memmove(out, in, common);
    } else {
      std::memcpy(row.data(), in, row.size());
      for (size_t x = 0; x < common; x++) out[x * to.step] = row[x * from.step];
    }
    for (size_t x = common; x < to.width; x++) out[x * to.step] = in[(common - 1) * from.step];
  }
}

Napi::Value CopySamples(Info info) {
  auto list = info[0].As<Napi::Array>();
  auto views = std::make_shared<Views>();
  std::vector<std::pair<Samples, Samples>> copies;
  for (uint32_t i = 0; i < list.Length(); i++) {
    auto copy = list.Get(i).As<Napi::Object>();
    copies.push_back({ReadSamples(copy.Get("from"), *views), ReadSamples(copy.Get("to"), *views)});
  }
  auto work = [copies] {
    for (const auto& [from, to] : copies) Copy(from, to);
    return true;
  };
  return InPool(info.Env(), work, [views](Napi::Env env, bool) { return env.Undefined(); });
}

}  // namespace

void InitPlanes(Napi::Env env, Napi::Object exports) {
  exports.Set("copySamples", Napi::Function::New<CopySamples>(env));
}

}  // namespace framewire
