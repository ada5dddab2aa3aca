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

template <int Count>
void GatherAcross(const uint8_t* lines, ptrdiff_t pitch, const ByteFilter& filter, uint8_t* results, ptrdiff_t room) {
  constexpr uint8_t h = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? 1 : 0;
  constexpr Bytes kHighBytes = {h, 2 + h, 4 + h, 6 + h, 8 + h, 10 + h, 12 + h, 14 + h, 0, 0, 0, 0, 0, 0, 0, 0};
  const ptrdiff_t tap_bytes = filter.tap_bytes, group_bytes = filter.group_bytes;
  const uint8_t* order = filter.orders.data();
  const auto* weight = reinterpret_cast<const uint8_t*>(filter.across.data());
  for (int first : filter.first) {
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

KERNEL void ResizeBytes(const Grid from, const Grid to, const Taps& across, const Taps& down,
                        const ByteFilter& filter) {
  int width = (from.width - 1) * static_cast<int>(from.step) + 1;
  // A window may reach past the end of a line, and a group past the end of its results.
  ptrdiff_t pitch = width + kWindow, room = to.width + kWindow;
  std::vector<uint8_t> memory(static_cast<size_t>(kRows * (pitch + room)));
  uint8_t *lines = memory.data(), *results = lines + kRows * pitch;
  for (int top = 0; top < to.height; top += kRows) {
    int rows = std::min(kRows, to.height - top);
    WithConstant<1, 2, 3, 4, kMaxByteTaps>(down.count, [&](auto count) {
      for (int row = 0, y = top; row < rows; row++, y++) {
        const uint16_t* weights = filter.down.data() + y * count;
        BlendByteRows<count>(from.Row(down.first.data()[y]), from.stride, weights, lines + row * pitch, width);
      }
    });
    WithConstant<1, 2, 3, 4, kMaxByteTaps>(
        across.count, [&](auto count) { GatherAcross<count>(lines, pitch, filter, results, room); });
    for (int row = 0; row < rows; row++)
      std::memcpy(to.Row(top + row), results + row * room, static_cast<size_t>(to.width));
  }
}

}  // namespace framewire::image
