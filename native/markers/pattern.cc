// Compares pixels with a blurred pattern of black and white cells, for a least-squares fit of where the pattern lies.
#include "image/loops.h"
// loops.h has to come first.
#include <array>
#include <utility>

#include "markers/luma.h"
#include "markers/markers.h"

namespace framewire::markers {
namespace {

constexpr int kMaxSide = 16;
// Eight for the homography; blur; black; contrast; the slope of the light across and down; and the surroundings.
constexpr int kUnknowns = 14;

// Its own coordinates go from -1 to 1, across and down.
struct Pattern {
  Pattern(Napi::Value cells_value, Napi::Value matrix_value) {
    auto given = ArrayOf<uint8_t>(cells_value, napi_uint8_array);
    auto matrix = ArrayOf<double>(matrix_value, napi_float64_array);
    side = static_cast<int>(std::sqrt(static_cast<double>(given.ElementLength())));
    if (side < 2 || side > kMaxSide || matrix.ElementLength() != 9) {
      throw Napi::RangeError::New(cells_value.Env(), "a pattern has 2 to 16 cells a side, and a 3x3 matrix");
    }
    cells = given.Data(), g = matrix.Data(), half = static_cast<float>(side) / 2;
  }

  struct Place {
    float u, v;
    // How many cells a pixel spans, at right angles to each kind of edge.
    float across, down;
    // The covariance of the two, in cells, for a blur of one pixel. It is 0 unless the cells are sheared.
    float shear;
  };

  Place At(double x, double y) const {
    const double w = 1 / (g[6] * x + g[7] * y + g[8]);
    const double u = (g[0] * x + g[1] * y + g[2]) * w, v = (g[3] * x + g[4] * y + g[5]) * w;
    const double by = half * w, ux = (g[0] - u * g[6]) * by, uy = (g[1] - u * g[7]) * by;
    const double vx = (g[3] - v * g[6]) * by, vy = (g[4] - v * g[7]) * by;
    return {static_cast<float>(u), static_cast<float>(v), std::sqrt(static_cast<float>(ux * ux + uy * uy)),
            std::sqrt(static_cast<float>(vx * vx + vy * vy)), static_cast<float>(ux * vx + uy * vy)};
  }

  const uint8_t* cells;
  const double* g;
  int side;
  float half;
};

Napi::Value SelectEdgePixels(Info info) {
  const Luma luma(info[0]);
  const Pattern pattern(info[1], info[2]);
  const int left = std::max(0, Int(info[3])), top = std::max(0, Int(info[4]));
  const int right = std::min(luma.width - 1, Int(info[5])), bottom = std::min(luma.height - 1, Int(info[6]));
  const float reach = Float(info[7]), limit = 1 - Float(info[8]) / pattern.half;
  const size_t most = std::max(1u, Uint(info[9]));
  if (left > right || top > bottom) return ToArray<float>(info.Env(), {});

  // A large pattern is looked at in every few pixels, starting elsewhere in each row.
  const double area = static_cast<double>(right - left + 1) * (bottom - top + 1);
  const int apart = static_cast<int>(std::max(1.0, area / (6.0 * static_cast<double>(most))));
  std::vector<float> found;
  uint32_t random = 1;
  for (int y = top; y <= bottom; y++) {
    random = random * 1664525 + 1013904223;
    for (int x = left + static_cast<int>(random >> 8) % apart; x <= right; x += apart) {
      const auto [u, v, across, down, shear] = pattern.At(x, y);
      if (!(std::fabs(u) < limit && std::fabs(v) < limit && std::isfinite(across + down))) continue;
      auto index = [&](float at, float offset) {
        return static_cast<int>(std::clamp((at + 1) * pattern.half + offset, 0.f, 2 * pattern.half - 1));
      };
      const float du = std::min(0.5f, reach * across), dv = std::min(0.5f, reach * down);
      const uint8_t* upper = pattern.cells + index(v, -dv) * pattern.side;
      const uint8_t* lower = pattern.cells + index(v, dv) * pattern.side;
      const int near = index(u, -du), far = index(u, du), sum = upper[near] + upper[far] + lower[near] + lower[far];
      // Where cells are small, every pixel is near an edge.
      if (sum % 4 == 0 && std::min(du, dv) < 0.5f) continue;
      found.insert(found.end(), {static_cast<float>(x), static_cast<float>(y), static_cast<float>(luma.At(x, y))});
    }
  }
  const size_t count = found.size() / 3;
  for (size_t i = 0; count > most && i < most; i++) {
    random = random * 1664525 + 1013904223;
    const auto chosen = static_cast<size_t>((uint64_t{i} * count + (random >> 8) % (count - most)) / most);
    std::copy_n(&found[3 * chosen], 3, &found[3 * i]);
  }
  found.resize(3 * std::min(count, most));
  return ToArray(info.Env(), found);
}

// The normal distribution and its density, for `z` from -4 to 4.
std::array<float, 2> Normal(float z) {
  static const auto table = [] {
    std::array<std::array<float, 2>, 258> rows;
    for (size_t i = 0; i < rows.size(); i++) {
      const float at = static_cast<float>(i) / 32 - 4;
      rows[i] = {std::erfc(-at * 0.70710678f) / 2, 0.39894228f * std::exp(-at * at / 2)};
    }
    return rows;
  }();
  const float place = (z + 4) * 32;
  const auto index = static_cast<size_t>(place);
  const float part = place - static_cast<float>(index);
  const auto &low = table[index], &high = table[index + 1];
  return {low[0] + part * (high[0] - low[0]), low[1] + part * (high[1] - low[1])};
}

// The share of a blurred point that falls in each of a few cells in a line, and its derivatives by place and by blur.
struct Weights {
  int first, count;
  float share[kMaxSide], by_place[kMaxSide], by_blur[kMaxSide];
  // The outermost cells go on for ever. This much of their share lies beyond the pattern.
  float beyond = 0;

  Weights(float at, float sigma, int side) {
    auto cell = [&](float place) { return static_cast<int>(std::clamp(place, 0.f, static_cast<float>(side - 1))); };
    first = cell(at - 3.5f * sigma), count = cell(at + 3.5f * sigma) - first + 1;
    const float scale = 1 / sigma;
    const float to_end = std::min(at, static_cast<float>(side) - at) * scale;
    if (to_end < 4) beyond = Normal(std::min(4.f, -to_end))[0];
    float before[3] = {};
    for (int i = 0; i < count; i++) {
      float upto[3] = {1, 0, 0};
      if (i + 1 < count) {
        const float z = std::clamp((static_cast<float>(first + i + 1) - at) * scale, -4.f, 4.f);
        const auto [below, density] = Normal(z);
        upto[0] = below, upto[1] = -density * scale, upto[2] = -density * z;
      }
      share[i] = upto[0] - before[0], by_place[i] = upto[1] - before[1], by_blur[i] = upto[2] - before[2];
      std::copy_n(upto, 3, before);
    }
  }
};

// The outer products of the rows of [Jacobian, residual], in a 16x16 matrix.
KERNEL void Accumulate(const Pattern& pattern, const float* pixels, size_t count, const float* look, double* sums) {
  const float blur = look[0], black = look[1], contrast = look[2];
  float partial[kUnknowns + 1][16] = {};
  for (size_t i = 0; i < count; i++, pixels += 3) {
    const auto [u, v, across, down, shear] = pattern.At(pixels[0], pixels[1]);
    if (std::fabs(u) < 2 && std::fabs(v) < 2 && std::min(across, down) > 1e-6f && across + down < 1e3f) {
      const Weights x((u + 1) * pattern.half, blur * across, pattern.side);
      const Weights y((v + 1) * pattern.half, blur * down, pattern.side);
      float white = 0, by_u = 0, by_v = 0, by_blur = 0;
      for (int row = 0; row < y.count; row++) {
        const uint8_t* cells = pattern.cells + (y.first + row) * pattern.side + x.first;
        float share = 0, by_place = 0, by_width = 0;
        for (int column = 0; column < x.count; column++) {
          const float cell = cells[column];
          share += cell * x.share[column], by_place += cell * x.by_place[column], by_width += cell * x.by_blur[column];
        }
        white += share * y.share[row] + blur * blur * shear * by_place * y.by_place[row];
        by_u += by_place * y.share[row], by_v += share * y.by_place[row];
        by_blur += by_width * y.share[row] + share * y.by_blur[row];
      }
      const float beyond = x.beyond + y.beyond - x.beyond * y.beyond,
                  value = black + contrast * white + look[5] * beyond;
      const float light = 1 + look[3] * u + look[4] * v, gain = light * contrast;
      const float a = gain * pattern.half * by_u, b = gain * pattern.half * by_v, c = -a * u - b * v;
      const float terms[16] = {a * u,     a * v,          a,
                               b * u,     b * v,          b,
                               c * u,     c * v,          gain * by_blur,
                               light,     light * white,  value * u,
                               value * v, light * beyond, pixels[2] - light * value};
      for (int row = 0; row <= kUnknowns; row++) {
        for (int column = 0; column < 16; column++) partial[row][column] += terms[row] * terms[column];
      }
    }
    // Single precision would not do for a long sum.
    if (i % 64 != 63 && i + 1 != count) continue;
    for (int row = 0; row <= kUnknowns; row++) {
      for (int column = 0; column < 16; column++) sums[16 * row + column] += std::exchange(partial[row][column], 0.f);
    }
  }
}

Napi::Value ComparePattern(Info info) {
  auto pixels = ArrayOf<float>(info[0], napi_float32_array), look = ArrayOf<float>(info[3], napi_float32_array);
  const Pattern pattern(info[1], info[2]);
  if (look.ElementLength() != 6 || !(*look.Data() > 0.01f && *look.Data() < 1e3f)) {
    throw Napi::RangeError::New(info.Env(), "expected a blur, a black, a contrast, two slopes and a surround");
  }
  std::vector<double> sums(16 * 16);
  Accumulate(pattern, pixels.Data(), pixels.ElementLength() / 3, look.Data(), sums.data());
  return ToArray(info.Env(), sums);
}

}  // namespace

void InitPattern(Napi::Env env, Napi::Object exports) {
  exports.Set("selectEdgePixels", Napi::Function::New<SelectEdgePixels>(env));
  exports.Set("comparePattern", Napi::Function::New<ComparePattern>(env));
}

}  // namespace framewire::markers
