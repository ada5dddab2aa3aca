// Undistortion: each result is interpolated from where a lens put it in the picture.
#include "image/loops.h"
// loops.h has to come first.
#include <cmath>

namespace framewire::image {
namespace {

// Positions are kept to 1/128 of a sample.
constexpr int kOne = 128;
// In place of a weight: the result is outside the picture.
constexpr uint8_t kOutside = 255;
// Results whose samples are fetched before they are blended. That much stays in the first cache.
constexpr int kBatch = 512;

// src/native/image.ts has the order of the numbers.
Remap::Point Distort(const double* numbers, double u, double v) {
  const double *ray = numbers, *k = numbers + 14;
  double z = ray[6] * u + ray[7] * v + ray[8];
  if (z <= 0) return {NAN, NAN};
  double x = (ray[0] * u + ray[1] * v + ray[2]) / z, y = (ray[3] * u + ray[4] * v + ray[5]) / z, s = x * x + y * y;
  double across, down;
  if (numbers[9] != 0) {
    double radius = std::sqrt(s), angle = std::atan(radius), t = angle * angle;
    double gain = radius > 1e-9 ? angle * (1 + t * (k[0] + t * (k[1] + t * (k[2] + t * k[3])))) / radius : 1;
    across = gain * x;
    down = gain * y;
  } else {
    double gain = (1 + s * (k[0] + s * (k[1] + s * k[4]))) / (1 + s * (k[5] + s * (k[6] + s * k[7])));
    across = gain * x + 2 * k[2] * x * y + k[3] * (s + 2 * x * x);
    down = gain * y + k[2] * (s + 2 * y * y) + 2 * k[3] * x * y;
  }
  return {numbers[10] * across + numbers[12], numbers[11] * down + numbers[13]};
}

void MakeMap(const Grid& from, const Grid& to, const double* numbers, Remap& map) {
  size_t count = static_cast<size_t>(to.width) * static_cast<size_t>(to.height), at = 0;
  map.offsets.assign(count, 0);
  map.across.assign(count, kOutside);
  map.down.assign(count, 0);
  for (int row = 0; row < to.height; row++) {
    for (int column = 0; column < to.width; column++, at++) {
      auto [x, y] = Distort(numbers, column, row);
      if (!(x >= -0.5 && y >= -0.5 && x <= from.width - 0.5 && y <= from.height - 0.5)) continue;
      int left = std::clamp(static_cast<int>(x), 0, from.width - 2),
          top = std::clamp(static_cast<int>(y), 0, from.height - 2);
      map.offsets[at] = static_cast<uint32_t>(top * from.stride + left * from.step);
      map.across[at] = static_cast<uint8_t>(std::clamp(x - left, 0.0, 1.0) * kOne + 0.5);
      map.down[at] = static_cast<uint8_t>(std::clamp(y - top, 0.0, 1.0) * kOne + 0.5);
    }
  }
}

// `Pair` holds a sample in its low bits, and in its high bits the one `kStep` bytes on. With a `kStep` of 0 the two are
// fetched apart. Fetching cannot be vectorised on most processors, so it has a loop of its own.
template <typename T, typename Pair, int kStep>
void RemapRun(const Grid& from, const uint32_t* __restrict offsets, In across, In down, Out out, ptrdiff_t out_step,
              int count, T fill) {
  constexpr int kShift = 8 * (kStep ? kStep : sizeof(T));
  Pair upper[kBatch], lower[kBatch];
  T results[kBatch];
  In first = from.start, second = from.start + from.stride;
  ptrdiff_t step = from.step;
  auto fetch = [&](In at) {
    if constexpr (kStep == sizeof(T)) return Load<Pair>(at, 0);
    return static_cast<Pair>(Load<T>(at, 0) | static_cast<Pair>(Load<T>(at + step, 0)) << kShift);
  };
#pragma GCC unroll 4
  for (int i = 0; i < count; i++) {
    upper[i] = fetch(first + offsets[i]);
    lower[i] = fetch(second + offsets[i]);
  }
  for (int i = 0; i < count; i++) {
    auto blend = [&](Pair pair) {
      return static_cast<Pair>(static_cast<T>(pair) * (kOne - across[i]) + (pair >> kShift) * across[i]);
    };
    uint32_t sum = static_cast<uint32_t>(blend(upper[i])) * static_cast<uint16_t>(kOne - down[i]) +
                   static_cast<uint32_t>(blend(lower[i])) * down[i];
    results[i] = across[i] == kOutside ? fill : static_cast<T>((sum + kOne * kOne / 2) / (kOne * kOne));
  }
  if (out_step == sizeof(T))
    return static_cast<void>(std::memcpy(out, results, static_cast<size_t>(count) * sizeof(T)));
  for (int i = 0; i < count; i++) Store<T>(out + i * out_step, 0, results[i]);
}

KERNEL void RemapGrid(const Grid& from, const Grid& to, const Remap& map, double fill) {
  for (int row = 0; row < to.height; row++) {
    for (int column = 0; column < to.width; column += kBatch) {
      size_t at = static_cast<size_t>(row) * static_cast<size_t>(to.width) + static_cast<size_t>(column);
      auto run = [&](auto kernel, auto value) {
        kernel(from, &map.offsets[at], &map.across[at], &map.down[at], to.Row(row) + column * to.step, to.step,
               std::min(kBatch, to.width - column), value);
      };
      if (from.size == 2) {
        run([](auto&&... all) { RemapRun<uint16_t, uint32_t, 0>(all...); }, static_cast<uint16_t>(fill));
      } else if (from.step == 1) {
        run([](auto&&... all) { RemapRun<uint8_t, uint16_t, 1>(all...); }, static_cast<uint8_t>(fill));
      } else {
        run([](auto&&... all) { RemapRun<uint8_t, uint16_t, 0>(all...); }, static_cast<uint8_t>(fill));
      }
    }
  }
}

}  // namespace

void Undistort(const Step& step) {
  // On the first run, and so off the event loop.
  if (step.remap.offsets.empty()) MakeMap(step.from[0], step.to[0], step.numbers.data(), step.remap);
  for (size_t i = 0; i < step.from.size(); i++) RemapGrid(step.from[i], step.to[i], step.remap, step.numbers[22 + i]);
}

}  // namespace framewire::image
