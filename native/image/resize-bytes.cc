// Scales bytes by a small ratio in 16-bit arithmetic, with their channels left interleaved. Along a row, one shuffle
// gathers a sample for each of up to eight results.
#include "image/loops.h"

namespace framewire::image {
namespace {

constexpr int kWindow = 16;
// Rows that are filtered along together, so that each shuffle and each weight is loaded once for them all.
constexpr int kRows = 4;

typedef uint8_t Bytes __attribute__((vector_size(kWindow)));
typedef uint16_t Words __attribute__((vector_size(kWindow)));

inline Bytes Shuffle(Bytes bytes, Bytes order) {
#if defined(__clang__)
  Bytes result;
  for (int i = 0; i < kWindow; i++) result[i] = bytes[order[i] % kWindow];
  return result;
#else
  return __builtin_shuffle(bytes, order);
#endif
}

// The weights of each result in 256ths. Their running total is rounded, so that they add up to exactly 256.
std::vector<uint16_t> RoundWeights(const Taps& taps) {
  std::vector<uint16_t> weights;
  for (size_t at = 0; at < taps.weights.size();) {
    double total = 0;
    for (long tap = 0, given = 0; tap < taps.count; tap++) {
      total += taps.weights[at++];
      long upto = tap + 1 == taps.count ? 256 : std::min(256L, std::lround(256 * total));
      weights.push_back(static_cast<uint16_t>(upto - given));
      given = upto;
    }
  }
  return weights;
}

template <int Count>
void BlendByteRows(In in, ptrdiff_t stride, const uint16_t* given, Out line, int width) {
  uint16_t weights[Count];
  std::copy_n(given, Count, weights);
  for (int x = 0; x < width; x++) {
    uint16_t sum = 128;
    for (int i = 0; i < Count; i++) sum = static_cast<uint16_t>(sum + weights[i] * in[i * stride + x]);
    line[x] = static_cast<uint8_t>(sum >> 8);
  }
}

// Memory that is read next. It is fetched meanwhile, as filtering along a row keeps the processor busy and memory idle.
struct Upcoming {
  const uint8_t* start;
  ptrdiff_t bytes;
};

template <int Count>
void GatherAcross(const uint8_t* lines, ptrdiff_t pitch, const ByteFilter& filter, uint8_t* results, ptrdiff_t room,
                  const Upcoming upcoming) {
  constexpr uint8_t h = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? 1 : 0;
  constexpr Bytes kHighBytes = {h, 2 + h, 4 + h, 6 + h, 8 + h, 10 + h, 12 + h, 14 + h, 0, 0, 0, 0, 0, 0, 0, 0};
  const ptrdiff_t tap_bytes = filter.tap_bytes, group_bytes = filter.group_bytes;
  const uint8_t* order = filter.orders.data();
  const auto* weight = reinterpret_cast<const uint8_t*>(filter.across.data());
  const ptrdiff_t share = upcoming.bytes / static_cast<ptrdiff_t>(filter.first.size()) + 1;
  ptrdiff_t fetched = 0, due = 0;
  for (int first : filter.first) {
    for (due += share; fetched < due; fetched += kCacheLine) Prefetch(upcoming.start + fetched);
    const Bytes picks = Load<Bytes>(order, 0);
#pragma GCC unroll 4
    for (int row = 0; row < kRows; row++) {
      // A half is rounded down here and up in the other pass, so that the two do not brighten the picture.
      Words sum = Words{} + 127;
      for (int tap = 0; tap < Count; tap++) {
        Bytes window = Load<Bytes>(lines + row * pitch + first + tap * tap_bytes, 0);
        sum += (reinterpret_cast<Words>(Shuffle(window, picks)) & 255) * Load<Words>(weight, tap);
      }
      Bytes packed = Shuffle(reinterpret_cast<Bytes>(sum), kHighBytes);
      std::memcpy(results + row * room, &packed, kLanes);
    }
    order += kWindow;
    weight += Count * kWindow;
    results += group_bytes;
  }
}

// Gives each byte the mean of the 2x2 samples that start there. Processors have one instruction for a mean of two bytes
// that is rounded up. The last mean is rounded down, so that the picture is no brighter.
void AverageSquares(In upper, In lower, ptrdiff_t next, Out line, int width) {
  auto mean = [](uint8_t a, uint8_t b) { return static_cast<uint8_t>((a + b + 1) >> 1); };
  for (int x = 0; x < width; x++) {
    auto inverse = [&](ptrdiff_t at) { return static_cast<uint8_t>(~mean(upper[at], lower[at])); };
    line[x] = static_cast<uint8_t>(~mean(inverse(x), inverse(x + next)));
  }
}

// Keeps every other pixel of a line. A window has room for two pixels of four bytes, or three of three.
template <int Channels>
void KeepEvenPixels(In line, Out out, int width) {
  constexpr int kKept = (kWindow + Channels) / (2 * Channels) * Channels;
  Bytes order{};
  for (int i = 0; i < kKept; i++) order[i] = static_cast<uint8_t>(i + i / Channels * Channels);
#pragma GCC unroll 4
  for (int x = 0; x < width; x += kKept) {
    Bytes kept = Shuffle(Load<Bytes>(line + 2 * x, 0), order);
    std::memcpy(out + x, &kept, kWindow);
  }
}

template <typename Body>
void WithTapCount(const Taps& taps, Body body) {
  WithConstant<1, 2, 3, 4, 5, 6, 7, 8, kMaxByteTaps>(taps.count, body);
}

// The rows from `first` up to `end`, unless the grid is a narrow part of its memory.
Upcoming RowsOf(const Grid& grid, int first, int end) {
  bool mostly_read = grid.stride > 0 && grid.stride < 2 * grid.width * grid.step;
  return {grid.Row(std::min(first, grid.height - 1)), mostly_read ? (end - first) * grid.stride : 0};
}

}  // namespace

ByteFilter MakeByteFilter(const Taps& across, const Taps& down, int step, int channels) {
  ByteFilter filter;
  filter.tap_bytes = step * channels;
  filter.down = RoundWeights(down);
  std::vector<uint16_t> weights = RoundWeights(across);
  int width = static_cast<int>(across.first.size()) * channels;
  auto pixel = [&](int result) { return static_cast<size_t>(std::min(result, width - 1) / channels); };
  auto source = [&](int result) {
    return across.first[pixel(result)] * filter.tap_bytes + std::min(result, width - 1) % channels;
  };
  // A group has as many results as find their samples within one window.
  for (int size = kLanes; filter.group_bytes == 0; size--) {
    filter.first.clear();
    filter.orders.clear();
    bool fits = true;
    for (int start = 0; start < width && fits; start += size) {
      int first = source(start);
      for (int lane = 1; lane < size; lane++) first = std::min(first, source(start + lane));
      filter.first.push_back(first);
      for (int lane = 0; lane < kLanes; lane++) {
        int at = source(start + std::min(lane, size - 1)) - first;
        fits = fits && at < kWindow;
        filter.orders.insert(filter.orders.end(), 2, static_cast<uint8_t>(at));
      }
    }
    if (fits) filter.group_bytes = size;
  }
  auto count = static_cast<size_t>(across.count);
  for (int start = 0; start < width; start += filter.group_bytes) {
    for (size_t tap = 0; tap < count; tap++) {
      for (int lane = 0; lane < kLanes; lane++) filter.across.push_back(weights[pixel(start + lane) * count + tap]);
    }
  }
  return filter;
}

KERNEL void HalvePixels(const Grid from, const Grid to, int channels) {
  std::vector<uint8_t> memory(static_cast<size_t>(from.width + to.width + 2 * kWindow));
  uint8_t *line = memory.data(), *result = line + from.width + kWindow;
  for (int y = 0; y < to.height; y++) {
    AverageSquares(from.Row(2 * y), from.Row(2 * y + 1), channels, line, from.width - channels);
    WithConstant<2, 3, 4>(channels, [&](auto count) { KeepEvenPixels<count>(line, result, to.width); });
    std::memcpy(to.Row(y), result, static_cast<size_t>(to.width));
  }
}

// The filter along a row costs more, so it runs on the input's rows or on the result's, whichever are fewer.
KERNEL void ResizeBytes(const Grid from, const Grid to, const Taps& across, const Taps& down,
                        const ByteFilter& filter) {
  // Input rows that are filtered along ahead of blending them, when enlarging.
  constexpr int kBlock = 6 * kRows;
  const bool enlarges = to.height > from.height;
  int width = (from.width - 1) * static_cast<int>(from.step) + 1;
  // A window may reach past the end of a line, and a group past the end of its results.
  ptrdiff_t pitch = width + kWindow, room = to.width + kWindow;
  std::vector<uint8_t> memory(static_cast<size_t>(kRows * pitch + (enlarges ? kBlock : kRows) * room));
  uint8_t *lines = memory.data(), *results = lines + kRows * pitch;
  const int* first = down.first.data();
  auto blend = [&](int y, const uint8_t* in, ptrdiff_t stride, uint8_t* out, int bytes) {
    WithTapCount(down, [&](auto n) { BlendByteRows<n>(in, stride, filter.down.data() + y * n, out, bytes); });
  };
  auto gather = [&](uint8_t* out, const Upcoming upcoming) {
    WithTapCount(across, [&](auto n) { GatherAcross<n>(lines, pitch, filter, out, room, upcoming); });
  };

  for (int y = 0; y < to.height;) {
    if (enlarges) {
      const int top = first[y], end = std::min(top + kBlock, from.height);
      for (int at = top; at < end; at += kRows) {
        for (int row = 0; row < std::min(kRows, end - at); row++)
          std::memcpy(lines + row * pitch, from.Row(at + row), static_cast<size_t>(width));
        gather(results + (at - top) * room, RowsOf(from, at + kRows, at + 2 * kRows));
      }
      for (; y < to.height && first[y] + down.count <= end; y++)
        blend(y, results + (first[y] - top) * room, room, to.Row(y), to.width);
    } else {
      const int rows = std::min(kRows, to.height - y);
      for (int row = 0; row < rows; row++)
        blend(y + row, from.Row(first[y + row]), from.stride, lines + row * pitch, width);
      const int next = first[y + rows - 1] + down.count;
      gather(results, RowsOf(from, next, 2 * next - first[y]));
      for (int row = 0; row < rows; row++)
        std::memcpy(to.Row(y++), results + row * room, static_cast<size_t>(to.width));
    }
  }
}

}  // namespace framewire::image
