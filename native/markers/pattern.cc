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
// Eight for the homography; blur; black; contrast; the slope of the light across and down; the surroundings; the spread
// of white; and the residual.
constexpr int kTerms = 16;
// Single precision would not do for a longer sum.
constexpr int kBatch = 64;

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
  found.reserve(std::min<size_t>(18 * most, 1 << 20));
  uint32_t random = 1;
  for (int y = top; y <= bottom; y++) {
    random = random * 1664525 + 1013904223;
    float start[3], slope[3], du = -1, dv = -1;
    for (int i = 0; i < 3; i++) {
      const double* row = pattern.g + 3 * i;
      start[i] = static_cast<float>(row[0] * left + row[1] * y + row[2]), slope[i] = static_cast<float>(row[0]);
    }
    for (int x = left + static_cast<int>(random >> 8) % apart; x <= right; x += apart) {
      const float column = static_cast<float>(x - left), w = 1 / (start[2] + column * slope[2]);
      const float u = (start[0] + column * slope[0]) * w, v = (start[1] + column * slope[1]) * w;
      if (!(std::fabs(u) < limit && std::fabs(v) < limit)) continue;
      // The size of a cell changes little along a row.
      if (du < 0) {
        const auto place = pattern.At(x, y);
        if (!std::isfinite(place.across + place.down)) break;
        du = std::min(0.5f, reach * place.across), dv = std::min(0.5f, reach * place.down);
      }
      auto index = [&](float at, float offset) {
        return static_cast<int>(std::clamp((at + 1) * pattern.half + offset, 0.f, 2 * pattern.half - 1));
      };
      const uint8_t* upper = pattern.cells + index(v, -dv) * pattern.side;
      const uint8_t* lower = pattern.cells + index(v, dv) * pattern.side;
      const int near = index(u, -du), far = index(u, du), sum = upper[near] + upper[far] + lower[near] + lower[far];
      // Where cells are small, every pixel is near an edge.
      if (sum % 4 == 0 && std::min(du, dv) < 0.5f) continue;
      for (int value : {x, y, int{luma.At(x, y)}}) found.push_back(static_cast<float>(value));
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
class Normal {
 public:
  Normal() {
    for (size_t i = 0; i < table_.size(); i++) {
      const float at = static_cast<float>(i) / 32 - 4;
      table_[i] = {std::erfc(-at * 0.70710678f) / 2, 0.39894228f * std::exp(-at * at / 2)};
    }
  }

  std::array<float, 2> operator()(float z) const {
    const float place = (z + 4) * 32;
    const int index = static_cast<int>(place);
    const float part = place - static_cast<float>(index);
    const auto &low = table_[index], &high = table_[index + 1];
    return {low[0] + part * (high[0] - low[0]), low[1] + part * (high[1] - low[1])};
  }

 private:
  std::array<std::array<float, 2>, 258> table_;
};

// The share of a blurred point that falls in each of a few strips in a line, and its derivatives. The strips are the
// cells. With `kSpread` there is a further strip between each two cells, which reaches `band` into both.
template <bool kSpread>
struct Weights {
  int first, count;
  float share[2 * kMaxSide], by_place[2 * kMaxSide], by_blur[2 * kMaxSide], by_band[2 * kMaxSide];
  // The outermost cells go on for ever. This much of their share lies beyond the pattern.
  float beyond = 0;

  Weights(const Normal& normal, float at, float sigma, int side, float band) {
    auto cell = [&](float place) { return static_cast<int>(std::clamp(place, 0.f, static_cast<float>(side - 1))); };
    const float reach = 3.5f * sigma + band, scale = 1 / sigma;
    first = cell(at - reach) << kSpread, count = (cell(at + reach) << kSpread) - first + 1;
    const float to_end = std::min(at, static_cast<float>(side) - at) * scale;
    if (to_end < 4) beyond = normal(std::min(4.f, -to_end))[0];
    float share_before = 0, place_before = 0, blur_before = 0, band_before = 0;
    for (int i = 0; i + 1 < count; i++) {
      const int strip = first + i;
      const float outward = strip & 1 ? 1 : -1;
      const float edge = kSpread ? static_cast<float>(strip / 2 + 1) + outward * band : static_cast<float>(strip + 1);
      const float z = std::clamp((edge - at) * scale, -4.f, 4.f);
      const auto [below, density] = normal(z);
      share[i] = below - std::exchange(share_before, below);
      by_place[i] = -density * scale - std::exchange(place_before, -density * scale);
      by_blur[i] = -density * z - std::exchange(blur_before, -density * z);
      if (kSpread) by_band[i] = outward * density * scale - std::exchange(band_before, outward * density * scale);
    }
    const int last = count - 1;
    share[last] = 1 - share_before, by_place[last] = -place_before;
    by_blur[last] = -blur_before, by_band[last] = -band_before;
  }
};

// The shade of each crossing of two strips. Between cells it is that of whichever colour has spread.
template <bool kSpread>
std::vector<float> Shades(const Pattern& pattern, int strips, bool whiter) {
  std::vector<float> shades(static_cast<size_t>(strips) * strips);
  for (int y = 0; y < strips; y++) {
    const uint8_t* upper = pattern.cells + (y >> kSpread) * pattern.side;
    const uint8_t* lower = pattern.cells + ((y + kSpread) >> kSpread) * pattern.side;
    for (int x = 0; x < strips; x++) {
      const int left = x >> kSpread, right = (x + kSpread) >> kSpread;
      const int white = upper[left] + upper[right] + lower[left] + lower[right];
      shades[y * strips + x] = whiter ? white > 0 : white == 4;
    }
  }
  return shades;
}

// Adds the outer product of each row with itself, in blocks that stay in registers. The upper right block is left out.
void AddProducts(const float (*rows)[kTerms], int count, double* sums) {
  using Eight = float __attribute__((vector_size(32)));
  for (const auto& [top, left] : {std::pair{0, 0}, {8, 0}, {8, 8}}) {
    Eight block[8] = {};
    for (int i = 0; i < count; i++) {
      Eight columns;
      __builtin_memcpy(&columns, &rows[i][left], sizeof columns);
#pragma GCC unroll 8
      for (int row = 0; row < 8; row++) block[row] += rows[i][top + row] * columns;
    }
    for (int row = 0; row < 8; row++) {
      for (int column = 0; column < 8; column++) sums[kTerms * (top + row) + left + column] += block[row][column];
    }
  }
}

template <bool kSpread>
void Accumulate(const Pattern& pattern, const float* pixels, size_t count, size_t apart, const float* look,
                double* sums) {
  static const Normal normal;
  const float blur = look[0], black = look[1], contrast = look[2], spread = look[6];
  const int strips = kSpread ? 2 * pattern.side - 1 : pattern.side;
  const auto shades = Shades<kSpread>(pattern, strips, spread >= 0);
  float batch[kBatch][kTerms];
  int filled = 0;
  for (size_t i = 0; i < count; i += apart) {
    const float* pixel = pixels + 3 * i;
    const auto [u, v, across, down, shear] = pattern.At(pixel[0], pixel[1]);
    if (!(std::fabs(u) < 2 && std::fabs(v) < 2 && std::min(across, down) > 1e-6f && across + down < 1e3f)) continue;
    // Ink spreads evenly on the paper, and light evenly in the picture. This is halfway between the two.
    const float squeeze = kSpread ? std::sqrt(across / down) : 1;
    auto band = [&](float by) { return kSpread ? std::min(0.49f, std::fabs(spread) * by) : 0; };
    const Weights<kSpread> x(normal, (u + 1) * pattern.half, blur * across, pattern.side, band(squeeze));
    const Weights<kSpread> y(normal, (v + 1) * pattern.half, blur * down, pattern.side, band(1 / squeeze));
    float white = 0, by_u = 0, by_v = 0, by_blur = 0, by_spread = 0;
    for (int row = 0; row < y.count; row++) {
      const float* cells = &shades[(y.first + row) * strips + x.first];
      float share = 0, by_place = 0, by_width = 0, by_band = 0;
#pragma GCC unroll 1
      for (int column = 0; column < x.count; column++) {
        const float cell = cells[column];
        share += cell * x.share[column], by_place += cell * x.by_place[column], by_width += cell * x.by_blur[column];
        if (kSpread) by_band += cell * x.by_band[column];
      }
      white += share * y.share[row] + blur * blur * shear * by_place * y.by_place[row];
      by_u += by_place * y.share[row], by_v += share * y.by_place[row];
      by_blur += by_width * y.share[row] + share * y.by_blur[row];
      if (kSpread) by_spread += by_band * y.share[row] * squeeze + share * y.by_band[row] / squeeze;
    }
    const float beyond = x.beyond + y.beyond - x.beyond * y.beyond, value = black + contrast * white + look[5] * beyond;
    const float light = 1 + look[3] * u + look[4] * v, gain = light * contrast;
    const float a = gain * pattern.half * by_u, b = gain * pattern.half * by_v, c = -a * u - b * v;
    const float terms[kTerms] = {a * u,
                                 a * v,
                                 a,
                                 b * u,
                                 b * v,
                                 b,
                                 c * u,
                                 c * v,
                                 gain * by_blur,
                                 light,
                                 light * white,
                                 value * u,
                                 value * v,
                                 light * beyond,
                                 gain * (spread < 0 ? -by_spread : by_spread),
                                 pixel[2] - light * value};
    std::copy_n(terms, kTerms, batch[filled]);
    if (++filled == kBatch) AddProducts(batch, std::exchange(filled, 0), sums);
  }
  AddProducts(batch, filled, sums);
}

// The outer products of the rows of [Jacobian, residual], in a 16x16 matrix.
KERNEL void NormalEquations(const Pattern& pattern, const float* pixels, size_t count, size_t apart, const float* look,
                            bool spreads, double* sums) {
  if (spreads)
    Accumulate<true>(pattern, pixels, count, apart, look, sums);
  else
    Accumulate<false>(pattern, pixels, count, apart, look, sums);
  for (int row = 0; row < 8; row++) {
    for (int column = 8; column < kTerms; column++) sums[kTerms * row + column] = sums[kTerms * column + row];
  }
}

void ComparePattern(Info info) {
  auto pixels = ArrayOf<float>(info[0], napi_float32_array), look = ArrayOf<float>(info[3], napi_float32_array);
  auto sums = ArrayOf<double>(info[6], napi_float64_array);
  const Pattern pattern(info[1], info[2]);
  if (look.ElementLength() != 7 || !(*look.Data() > 0.01f && *look.Data() < 1e3f) || !std::isfinite(look.Data()[6]) ||
      sums.ElementLength() != kTerms * kTerms) {
    throw Napi::RangeError::New(info.Env(), "expected the seven terms of a look, and room for 16x16 sums");
  }
  std::fill_n(sums.Data(), kTerms * kTerms, 0);
  NormalEquations(pattern, pixels.Data(), pixels.ElementLength() / 3, std::max(1u, Uint(info[4])), look.Data(),
                  Bool(info[5]), sums.Data());
}

}  // namespace

void InitPattern(Napi::Env env, Napi::Object exports) {
  exports.Set("selectEdgePixels", Napi::Function::New<SelectEdgePixels>(env));
  exports.Set("comparePattern", Napi::Function::New<ComparePattern>(env));
}

}  // namespace framewire::markers
