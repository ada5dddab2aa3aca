// A picture's brightness, read where it lies.
#pragma once

#include "common/arrays.h"
#include "image/loops.h"

namespace framewire::markers {

struct Luma {
  // Takes `{ data, offset, step, stride, width, height }`, and refuses one that does not fit its array.
  explicit Luma(Napi::Value value) {
    auto object = value.As<Napi::Object>();
    auto bytes = ArrayOf<uint8_t>(object.Get("data"), napi_uint8_array);
    const uint64_t offset = Uint(object.Get("offset")), across = Uint(object.Get("step"));
    const uint64_t down = Uint(object.Get("stride")), w = Uint(object.Get("width")), h = Uint(object.Get("height"));
    if (std::min(w, h) == 0 || std::max(w, h) > 16384 || std::max(across, down) > (1u << 24) ||
        offset + (h - 1) * down + (w - 1) * across >= bytes.ElementLength()) {
      throw Napi::RangeError::New(value.Env(), "the picture does not fit its array");
    }
    data = bytes.Data() + offset;
    step = static_cast<ptrdiff_t>(across), stride = static_cast<ptrdiff_t>(down);
    width = static_cast<int>(w), height = static_cast<int>(h);
  }
  Luma(const uint8_t* pixels, int w, int h) : data(pixels), step(1), stride(w), width(w), height(h) {}

  uint8_t At(int x, int y) const { return data[y * stride + x * step]; }

  // The nearest row to `y`, with no gaps between its samples. One that has gaps is gathered into `spare`.
  const uint8_t* Row(int y, image::Out spare) const {
    image::In row = data + std::clamp(y, 0, height - 1) * stride;
    if (step == 1) return row;
    const int count = width;
    auto gather = [&](auto apart) {
      for (int x = 0; x < count; x++) spare[x] = row[x * apart];
    };
    if (!image::WithConstant<2, 3, 4>(step, gather)) gather(step);
    return spare;
  }

  // Interpolated. Outside the picture it is not a number.
  float Sample(float x, float y) const {
    if (!(x >= 0 && y >= 0 && x < static_cast<float>(width - 1) && y < static_cast<float>(height - 1))) return NAN;
    const int left = static_cast<int>(x), top = static_cast<int>(y);
    const float right = x - static_cast<float>(left), down = y - static_cast<float>(top);
    const uint8_t* at = data + top * stride + left * step;
    const float upper = at[0] + right * (at[step] - at[0]),
                lower = at[stride] + right * (at[stride + step] - at[stride]);
    return upper + down * (lower - upper);
  }

  const uint8_t* data;
  ptrdiff_t step, stride;
  int width, height;
};

}  // namespace framewire::markers
