// Checks steps, so that no kernel leaves its grids, and works out the filters.
#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>

#include "image/kernels.h"

namespace framewire::image {
namespace {

// Maps `count` results onto the span of `length` from `origin`, among `limit` samples. A result is the mean of what it
// covers. One that covers less than a sample is widened to one, which interpolates linearly, unless it is to be
// `sharp`.
Taps MakeTaps(double origin, double length, int limit, int count, bool sharp, int lanes) {
  constexpr double kSlack = 1e-6;
  double scale = length / count, reach = (sharp ? scale : std::max(scale, 1.0)) / 2;
  auto span = [&](int result) {
    double centre = origin + (std::min(result, count - 1) + 0.5) * scale;
    double low = std::clamp(centre - reach, 0.0, limit - 0.01);
    return std::pair(low, std::max(low + 0.01, std::min(centre + reach, 1.0 * limit)));
  };
  auto start = [&](int result) { return static_cast<int>(span(result).first + kSlack); };
  Taps taps;
  for (int i = 0; i < count; i += lanes) {
    taps.count = std::max(taps.count, static_cast<int>(std::ceil(span(i + lanes - 1).second - kSlack)) - start(i));
  }
  taps.count = std::clamp(taps.count, 1, limit);
  for (int i = 0; i < count; i += lanes) {
    int first = std::min(start(i), limit - taps.count);
    taps.first.push_back(first);
    for (int at = first; at < first + taps.count; at++) {
      for (int lane = 0; lane < lanes; lane++) {
        auto [low, high] = span(i + lane);
        double covered = std::min(high, at + 1.0) - std::max(low, 1.0 * at);
        taps.weights.push_back(static_cast<float>(std::max(covered, 0.0) / (high - low)));
      }
    }
  }
  if (origin == 0 && length == limit) {
    taps.inputs = limit / std::gcd(limit, count);
    taps.outputs = count / std::gcd(limit, count);
  }
  return taps;
}

// False if interleaved channels are to shrink by more than `ResizeBytes` can.
bool PrepareResize(Step& step) {
  const auto& numbers = step.numbers;
  const Grid &from = step.from[0], &to = step.to[0];
  int channels = numbers.size() > 5 ? static_cast<int>(numbers[5]) : 1;
  auto across = [&](int lanes) {
    return MakeTaps(numbers[0], numbers[2], from.width / channels, to.width / channels, numbers[4] != 0, lanes);
  };
  step.across = across(1);
  step.down = MakeTaps(numbers[1], numbers[3], from.height, to.height, numbers[4] != 0, 1);
  if (channels == 1 && from.size == 1 && IsCommon(step.across) && IsCommon(step.down)) return true;
  if (from.size == 1 && std::max(step.across.count, step.down.count) <= kMaxByteTaps) {
    step.bytes = MakeByteFilter(step.across, step.down, static_cast<int>(from.step), channels);
    return true;
  }
  step.across = across(kLanes);
  return channels == 1;
}

bool Suits(const Step& step) {
  const auto& [op, from, to, numbers, table, across, down, bytes, remap] = step;
  if (to.empty() || (from.empty() && op != Op::kFill)) return false;
  const Grid &out = to[0], &in = from.empty() ? out : from[0];
  auto all = [](const std::vector<Grid>& grids, auto test) { return std::all_of(grids.begin(), grids.end(), test); };
  auto dense = [](const Grid& grid) { return grid.step == grid.size; };
  auto matches = [&](const Grid& grid) { return grid.width == out.width && grid.height == out.height; };
  auto alike = [&](const Grid& grid) { return grid.size == in.size; };
  auto like_input = [&](const Grid& grid) { return alike(grid) && grid.size <= 2; };
  bool uniform = all(from, like_input) && all(from, matches) && all(to, matches);
  bool planar = all(from, dense) && all(to, dense);
  auto has_pixels_of = [&](double given) {
    int channels = static_cast<int>(given);
    return planar && in.size == 1 && channels >= 2 && channels <= 4 && in.width % channels == 0 &&
           out.width % channels == 0;
  };
  auto halved = [&](const Grid& grid) {
    return grid.width == (out.width + 1) / 2 && (grid.height == out.height || grid.height == (out.height + 1) / 2);
  };
  auto packed_row = [&](const Grid& packed, const Grid& words) {
    if (numbers.size() != 1 || (numbers[0] != 10 && numbers[0] != 12)) return false;
    int group = numbers[0] == 10 ? 4 : 2;
    return planar && packed.size == 1 && words.size == 2 && packed.height == words.height && words.width % group == 0 &&
           packed.width == words.width / group * (group + 1);
  };
  switch (op) {
    case Op::kCopy:
      return from.size() == to.size() && all(from, alike) && all(to, alike) &&
             (in.size <= 2 || (all(to, dense) && all(from, [](const Grid& grid) { return grid.step != 0; }))) &&
             std::equal(from.begin(), from.end(), to.begin(),
                        [](const Grid& a, const Grid& b) { return a.width == b.width && a.height == b.height; });
    case Op::kMerge:
      return uniform && all(from, dense) && like_input(out) && from.size() >= 2 && from.size() <= 4 &&
             to.size() == from.size() && out.step == static_cast<ptrdiff_t>(from.size()) * out.size &&
             to.back().slot == out.slot && to.back().stride == out.stride && to.back().step == out.step &&
             to.back().offset + to.back().size == out.offset + out.step;
    case Op::kFill:
      return planar && out.size == 1 && !table.empty();
    case Op::kLookup:
      return uniform && out.size != 3 && table.size() == (size_t{1} << (8 * in.size)) * static_cast<size_t>(out.size);
    case Op::kMix:
      return planar && out.size <= 2 && (from.size() == 1 || from.size() == 3) && numbers.size() == from.size() + 2 &&
             (uniform ||
              (from.size() == 3 && all(from, like_input) && in.size == 1 && out.size == 1 && matches(in) &&
               halved(from[1]) && halved(from[2]) && from[1].height == from[2].height && FitsWords(numbers)));
    case Op::kResize:
      return (dense(in) || (in.size == 1 && in.step >= 1 && in.step <= 4)) && dense(out) && like_input(out) &&
             (numbers.size() == 5 || (numbers.size() == 6 && has_pixels_of(numbers[5]))) && numbers[2] > 0 &&
             numbers[3] > 0;
    case Op::kDemosaic:
      return uniform && planar && all(to, like_input) && to.size() == 3 && numbers.size() == 2;
    case Op::kUndistort:
      return uniform && all(to, like_input) && to.size() == from.size() && numbers.size() == 22 + from.size() &&
             in.width >= 2 && in.height >= 2 && in.step > 0 && in.stride > 0 &&
             int64_t{in.stride} * in.height < INT32_MAX &&
             all(from, [&](const Grid& grid) { return grid.step == in.step && grid.stride == in.stride; });
    case Op::kUnpack:
      return packed_row(in, out);
    case Op::kPack:
      return packed_row(out, in);
  }
  return false;
}

}  // namespace

bool FitsWords(const std::vector<double>& numbers) {
  size_t count = numbers.size() - 2;
  double reach = std::abs(numbers[count]);
  for (size_t i = 0; i < count; i++) {
    if (std::abs(numbers[i]) > 3.99) return false;
    reach += 255 * std::abs(numbers[i]);
  }
  return reach < 2040 && numbers[count + 1] == 255;
}

bool Prepare(const std::string& name, Step& step) {
  static const std::map<std::string, Op> kOps = {
      {"copy", Op::kCopy}, {"merge", Op::kMerge},         {"fill", Op::kFill},         {"lookup", Op::kLookup},
      {"mix", Op::kMix},   {"resize", Op::kResize},       {"demosaic", Op::kDemosaic}, {"unpack", Op::kUnpack},
      {"pack", Op::kPack}, {"undistort", Op::kUndistort},
  };
  const auto& numbers = step.numbers;
  auto found = kOps.find(name);
  if (found == kOps.end()) return false;
  step.op = found->second;
  if (!std::all_of(numbers.begin(), numbers.end(), [](double n) { return std::abs(n) < 1e7; })) return false;
  return Suits(step) && (step.op != Op::kResize || PrepareResize(step));
}

}  // namespace framewire::image
