// Finds the centres of rings by the votes of their edges, and samples brightness along rays from a centre.
#include "image/loops.h"
// loops.h has to come first.
#include <array>

#include "markers/luma.h"
#include "markers/markers.h"

namespace framewire::markers {
namespace {

using image::In;

constexpr size_t kMaxPeaks = 4096;

struct Edge {
  int16_t x, y, dx, dy;
};

// Scharr's operator, and the square of its length.
KERNEL int32_t Gradients(In above, In row, In below, int width, int16_t* __restrict dx, int16_t* __restrict dy,
                         int32_t* __restrict strength) {
  int32_t most = 0;
  for (int x = 1; x < width - 1; x++) {
    const int falling = below[x + 1] - above[x - 1], rising = above[x + 1] - below[x - 1];
    dx[x] = static_cast<int16_t>(3 * (falling + rising) + 10 * (row[x + 1] - row[x - 1]));
    dy[x] = static_cast<int16_t>(3 * (falling - rising) + 10 * (below[x] - above[x]));
    strength[x] = dx[x] * dx[x] + dy[x] * dy[x];
    most = std::max(most, strength[x]);
  }
  return most;
}

// Marks the pixels that are stronger than `least`, and than their neighbours on each side of the edge.
KERNEL void MarkCrests(const int32_t* __restrict above, const int32_t* __restrict row, const int32_t* __restrict below,
                       const int16_t* __restrict dx, const int16_t* __restrict dy, int width, int32_t least,
                       image::Out marks) {
  for (int x = 1; x < width - 1; x++) {
    const int upright = std::abs(dx[x]) > std::abs(dy[x]);
    const int across = (row[x] >= row[x - 1]) & (row[x] > row[x + 1]),
              down = (row[x] >= above[x]) & (row[x] > below[x]);
    marks[x] = static_cast<uint8_t>((row[x] > least) & ((upright & across) | ((1 - upright) & down)));
  }
}

// The crests of edges whose gradient is over 5% of the picture's strongest.
std::vector<Edge> EdgesOf(const Luma& luma) {
  const int width = luma.width;
  std::vector<uint8_t> spare(3 * width), marks(width + 8);
  std::vector<int16_t> dx(3 * width), dy(3 * width);
  std::vector<int32_t> strength(3 * width);
  std::vector<Edge> edges;
  auto slot = [&](int y) { return (y + 3) % 3 * width; };
  int32_t most = 64 * 64;
  for (int y = 0; y < luma.height; y++) {
    most = std::max(
        most, Gradients(luma.Row(y - 1, &spare[0]), luma.Row(y, &spare[width]), luma.Row(y + 1, &spare[2 * width]),
                        width, &dx[slot(y)], &dy[slot(y)], &strength[slot(y)]));
    const int at = slot(y - 1);
    MarkCrests(&strength[slot(y - 2)], &strength[at], &strength[slot(y)], &dx[at], &dy[at], width, most / 400,
               marks.data());
    for (int from = 0; from < width; from += 8) {
      for (auto bits = image::Load<uint64_t>(&marks[from], 0); bits; bits &= bits - 1) {
        const int x = from + __builtin_ctzll(bits) / 8;
        edges.push_back({static_cast<int16_t>(x), static_cast<int16_t>(y - 1), dx[at + x], dy[at + x]});
      }
    }
  }
  auto weak = [&](const Edge& edge) { return edge.dx * edge.dx + edge.dy * edge.dy <= most / 400; };
  edges.erase(std::remove_if(edges.begin(), edges.end(), weak), edges.end());
  return edges;
}

// With the weights 1, 2, 1, between samples that are `apart`.
KERNEL void Smooth(const float* __restrict from, float* __restrict to, size_t count, size_t apart) {
  for (size_t i = apart; i + apart < count; i++) to[i] = 0.25f * (from[i - apart] + from[i + apart]) + 0.5f * from[i];
}

Napi::Value ProposeCentres(Info info) {
  const Luma luma(info[0]);
  const float nearest = Float(info[1]), farthest = Float(info[2]), cell = Float(info[3]);
  if (!(cell >= 1 && nearest >= 0 && farthest >= nearest && farthest <= 256 * cell)) {
    throw Napi::RangeError::New(info.Env(), "the radii do not suit the cell");
  }
  // The margin takes the votes that fall outside the picture.
  const int margin = static_cast<int>(farthest / cell) + 4;
  const int columns = static_cast<int>(static_cast<float>(luma.width) / cell) + 2 * margin;
  const int rows = static_cast<int>(static_cast<float>(luma.height) / cell) + 2 * margin;
  std::vector<float> votes(static_cast<size_t>(columns) * rows), spare(votes.size());
  const int steps = static_cast<int>((farthest - nearest) / cell) + 1;
  for (const Edge& edge : EdgesOf(luma)) {
    const float length = std::sqrt(static_cast<float>(edge.dx * edge.dx + edge.dy * edge.dy));
    // The root keeps markers in shadow from being lost beside bright ones.
    const float weight = std::sqrt(length), x = edge.x / cell + static_cast<float>(margin) + 0.5f;
    const float y = edge.y / cell + static_cast<float>(margin) + 0.5f, dx = edge.dx / length, dy = edge.dy / length;
    for (int step = 0; step < steps; step++) {
      const float radius = nearest / cell + static_cast<float>(step);
      votes[static_cast<int>(y + radius * dy) * columns + static_cast<int>(x + radius * dx)] += weight;
      votes[static_cast<int>(y - radius * dy) * columns + static_cast<int>(x - radius * dx)] += weight;
    }
  }
  Smooth(votes.data(), spare.data(), votes.size(), 1);
  Smooth(spare.data(), votes.data(), votes.size(), columns);

  const float least = 0.1f * *std::max_element(votes.begin(), votes.end());
  std::vector<std::array<float, 3>> peaks;
  for (int y = margin; y <= rows - margin; y++) {
    for (int x = margin; x <= columns - margin; x++) {
      const float* at = &votes[y * columns + x];
      if (*at <= least || *at <= std::max({at[1], at[columns - 1], at[columns], at[columns + 1]})) continue;
      if (*at < std::max({at[-1], at[-columns - 1], at[-columns], at[1 - columns]})) continue;
      auto refine = [&](int index, int apart) {
        const float offset = (at[apart] - at[-apart]) / (2 * (2 * *at - at[apart] - at[-apart]));
        return (static_cast<float>(index - margin) + offset) * cell;
      };
      peaks.push_back({refine(x, 1), refine(y, columns), *at});
    }
  }
  std::stable_sort(peaks.begin(), peaks.end(), [](auto& one, auto& other) { return one[2] > other[2]; });
  std::vector<float> result;
  for (size_t i = 0; i < std::min(peaks.size(), kMaxPeaks); i++) {
    result.insert(result.end(), peaks[i].begin(), peaks[i].end());
  }
  return ToArray(info.Env(), result);
}

Napi::Value SampleRays(Info info) {
  const Luma luma(info[0]);
  const float x = Float(info[1]), y = Float(info[2]), first = Float(info[4]), apart = Float(info[5]);
  auto directions = ArrayOf<float>(info[3], napi_float32_array), result = ArrayOf<float>(info[7], napi_float32_array);
  const size_t count = Uint(info[6]), rays = directions.ElementLength() / 2;
  if (count > 4096 || rays > 4096 || rays * count > result.ElementLength()) {
    throw Napi::RangeError::New(info.Env(), "the samples do not fit their array");
  }
  float* out = result.Data();
  for (const float* direction = directions.Data(); direction < directions.Data() + 2 * rays; direction += 2) {
    for (size_t i = 0; i < count; i++) {
      const float radius = first + apart * static_cast<float>(i);
      *out++ = luma.Sample(x + radius * direction[0], y + radius * direction[1]);
    }
  }
  return info.Env().Undefined();
}

}  // namespace

void InitRings(Napi::Env env, Napi::Object exports) {
  exports.Set("proposeCentres", Napi::Function::New<ProposeCentres>(env));
  exports.Set("sampleRays", Napi::Function::New<SampleRays>(env));
}

}  // namespace framewire::markers
