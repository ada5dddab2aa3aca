// Plain loops, shaped so that the compiler turns them into SSE2, AVX2 or NEON. GCC does that fully only at -O3.
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("O3")
#endif

#include "image/kernels.h"

#include <algorithm>
#include <cstring>
#include <type_traits>

// A second copy of each kernel, picked at load time. That takes glibc's indirect functions.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define KERNEL __attribute__((target_clones("avx2", "default"), flatten))
#else
#define KERNEL
#endif

namespace framewire::image {
namespace {

using In = const uint8_t* __restrict;
using Out = uint8_t* __restrict;

// Another program's planes may start at any address.
template <typename T>
T Load(const uint8_t* row, ptrdiff_t index) {
  T value;
  std::memcpy(&value, row + index * static_cast<ptrdiff_t>(sizeof(T)), sizeof(T));
  return value;
}

template <typename T, typename Value>
void Store(uint8_t* row, ptrdiff_t index, Value value) {
  T sample = static_cast<T>(value);
  std::memcpy(row + index * static_cast<ptrdiff_t>(sizeof(T)), &sample, sizeof(T));
}

template <typename Body>
void WithSample(const Grid& grid, Body body) {
  grid.size == 1 ? body(uint8_t{}) : body(uint16_t{});
}

// Calls `body` with `value` as a constant, if it is one of these.
template <int... Values, typename Body>
bool WithConstant(ptrdiff_t value, Body body) {
  return ((value == Values && (body(std::integral_constant<int, Values>{}), true)) || ...);
}

template <typename T, int Step>
void GatherRow(In in, Out out, int width) {
  for (int x = 0; x < width; x++) Store<T>(out, x, Load<T>(in, x * Step));
}

KERNEL void Copy(const Grid from, const Grid to) {
  WithSample(from, [&](auto sample) {
    using T = decltype(sample);
    auto gather = [&](auto step) {
      for (int y = 0; y < to.height; y++) GatherRow<T, step>(from.Row(y), to.Row(y), to.width);
    };
    if (to.step == to.size && from.step % from.size == 0 && WithConstant<1, 2, 3, 4, -1>(from.step / from.size, gather))
      return;
    // A rotation reads down columns. Narrow bands keep those in the cache.
    int band = std::abs(from.step) > 16 ? 32 : to.width;
    for (int left = 0; left < to.width; left += band) {
      for (int y = 0, right = std::min(left + band, to.width); y < to.height; y++) {
        const uint8_t* in = from.Row(y);
        uint8_t* out = to.Row(y);
        for (int x = left; x < right; x++) std::memcpy(out + x * to.step, in + x * from.step, sizeof(T));
      }
    }
  });
}

template <typename T, int Count>
void MergeRow(In a, In b, In c, In d, Out out, int width) {
  for (int x = 0; x < width; x++) {
    Store<T>(out, x * Count, Load<T>(a, x));
    Store<T>(out, x * Count + 1, Load<T>(b, x));
    if constexpr (Count > 2) Store<T>(out, x * Count + 2, Load<T>(c, x));
    if constexpr (Count > 3) Store<T>(out, x * Count + 3, Load<T>(d, x));
  }
}

KERNEL void Merge(const std::vector<Grid>& from, const Grid to) {
  WithSample(to, [&](auto sample) {
    WithConstant<2, 3, 4>(static_cast<ptrdiff_t>(from.size()), [&](auto count) {
      for (int y = 0; y < to.height; y++) {
        auto row = [&](size_t i) { return from[i % from.size()].Row(y); };
        MergeRow<decltype(sample), count>(row(0), row(1), row(2), row(3), to.Row(y), to.width);
      }
    });
  });
}

// The pattern is spread in private memory, since a frame's may be uncached and slow to read.
void Fill(const Grid to, const std::vector<uint8_t>& pattern) {
  std::vector<uint8_t> row(pattern);
  size_t width = static_cast<size_t>(to.width);
  while (row.size() < width) {
    size_t half = row.size();
    row.resize(2 * half);
    std::memcpy(row.data() + half, row.data(), half);
  }
  for (int y = 0; y < to.height; y++) std::memcpy(to.Row(y), row.data(), width);
}

void Lookup(const Grid from, const Grid to, const uint8_t* table) {
  WithSample(from, [&](auto sample) {
    WithConstant<1, 2, 4>(to.size, [&](auto size) {
      for (int y = 0; y < to.height; y++) {
        const uint8_t* in = from.Row(y);
        uint8_t* out = to.Row(y);
#pragma GCC unroll 4
        for (int x = 0; x < to.width; x++) {
          std::memcpy(out + x * to.step, table + Load<decltype(sample)>(in + x * from.step, 0) * size, size);
        }
      }
    });
  });
}

struct Weights {
  float a, b, c, bias;
  int max;
};

template <typename T, typename Result, int Count>
void MixRow(In a, In b, In c, Out out, int width, const Weights weights) {
  for (int x = 0; x < width; x++) {
    float sum = weights.bias + weights.a * Load<T>(a, x);
    if constexpr (Count == 3) sum += weights.b * Load<T>(b, x) + weights.c * Load<T>(c, x);
    int value = static_cast<int>(sum);
    value = value < 0 ? 0 : value;
    Store<Result>(out, x, value > weights.max ? weights.max : value);
  }
}

KERNEL void Mix(const std::vector<Grid>& from, const Grid to, const std::vector<double>& numbers) {
  size_t count = from.size();
  auto number = [&](size_t i) { return static_cast<float>(numbers[i]); };
  Weights weights{number(0), number(1), number(2), number(count) + 0.5f, static_cast<int>(numbers[count + 1])};
  WithSample(from[0], [&](auto sample) {
    WithSample(to, [&](auto result) {
      WithConstant<1, 3>(static_cast<ptrdiff_t>(count), [&](auto inputs) {
        for (int y = 0; y < to.height; y++) {
          auto row = [&](size_t i) { return from[i % count].Row(y); };
          MixRow<decltype(sample), decltype(result), inputs>(row(0), row(1), row(2), to.Row(y), to.width, weights);
        }
      });
    });
  });
}

template <typename T, int Count, bool Add>
void BlendRows(In in, ptrdiff_t stride, const float* __restrict weights, float* __restrict line, int width) {
  for (int x = 0; x < width; x++) {
    float sum = weights[0] * Load<T>(in, x);
    for (int i = 1; i < Count; i++) sum += weights[i] * Load<T>(in + i * stride, x);
    line[x] = Add ? line[x] + sum : sum;
  }
}

template <typename Count>
void FilterLine(const float* __restrict line, const Taps& taps, Count count, float* __restrict result, int width) {
  const int* first = taps.first.data();
  const float* weights = taps.weights.data();
  for (int x = 0; x < width; x++, weights += count) {
    const float* in = line + first[x];
    float sum = weights[0] * in[0];
    for (int i = 1; i < count; i++) sum += weights[i] * in[i];
    result[x] = sum;
  }
}

template <int Count>
void AverageLine(const float* __restrict line, float* __restrict result, int width) {
  for (int x = 0; x < width; x++) {
    float sum = line[x * Count];
    for (int i = 1; i < Count; i++) sum += line[x * Count + i];
    result[x] = sum * (1.0f / Count);
  }
}

template <typename T>
void RoundLine(const float* __restrict line, Out out, int width) {
  constexpr int kMax = static_cast<T>(~0u);
  for (int x = 0; x < width; x++) {
    int value = static_cast<int>(line[x] + 0.5f);
    Store<T>(out, x, value > kMax ? kMax : value);
  }
}

KERNEL void Resize(const Grid from, const Grid to, const Taps& across, const Taps& down) {
  std::vector<float> lines(static_cast<size_t>(from.width + to.width));
  float *line = lines.data(), *result = line + from.width;
  WithSample(from, [&](auto sample) {
    using T = decltype(sample);
    for (int y = 0; y < to.height; y++) {
      const uint8_t* in = from.Row(down.first.data()[y]);
      const float* weights = down.weights.data() + y * down.count;
      int done = std::min(down.count, 3);
      WithConstant<1, 2, 3>(done, [&](auto n) { BlendRows<T, n, false>(in, from.stride, weights, line, from.width); });
      for (; done < down.count; done++)
        BlendRows<T, 1, true>(in + done * from.stride, 0, weights + done, line, from.width);

      auto average = [&](auto count) { AverageLine<count>(line, result, to.width); };
      auto filter = [&](auto count) { FilterLine(line, across, count, result, to.width); };
      if (!(across.even && WithConstant<1, 2, 3, 4>(across.count, average)) &&
          !WithConstant<2, 3, 4>(across.count, filter))
        filter(across.count);
      RoundLine<T>(result, to.Row(y), to.width);
    }
  });
}

// A row has green and one other colour, its `own`, at the columns of `phase`. The third is in the rows beside it.
template <typename T>
void DemosaicRow(In above, In row, In below, Out own, Out green, Out third, int width, int phase) {
  auto pixel = [&](int left, int x, int right) {
    int centre = Load<T>(row, x);
    int across = Load<T>(row, left) + Load<T>(row, right), down = Load<T>(above, x) + Load<T>(below, x);
    int corners = Load<T>(above, left) + Load<T>(above, right) + Load<T>(below, left) + Load<T>(below, right);
    bool coloured = (x & 1) == phase;
    Store<T>(own, x, coloured ? centre : (across + 1) >> 1);
    Store<T>(green, x, coloured ? (across + down + 2) >> 2 : centre);
    Store<T>(third, x, coloured ? (corners + 2) >> 2 : (down + 1) >> 1);
  };
  for (int x = 1; x < width - 1; x++) pixel(x - 1, x, x + 1);
  // Mirroring at the edges keeps each neighbour's colour.
  int inward = width > 1 ? 1 : 0;
  pixel(inward, 0, inward);
  pixel(width - 1 - inward, width - 1, width - 1 - inward);
}

KERNEL void Demosaic(const Grid from, const std::vector<Grid>& to, int red_x, int red_y) {
  int inward = from.height > 1 ? 1 : 0;
  WithSample(from, [&](auto sample) {
    for (int y = 0; y < from.height; y++) {
      bool red = (y & 1) == red_y;
      DemosaicRow<decltype(sample)>(from.Row(y > 0 ? y - 1 : inward), from.Row(y),
                                    from.Row(y + 1 < from.height ? y + 1 : y - inward), to[red ? 0 : 2].Row(y),
                                    to[1].Row(y), to[red ? 2 : 0].Row(y), from.width, red ? red_x : 1 - red_x);
    }
  });
}

// MIPI's packing: the high bytes of a group of samples, then one byte with the low bits of them all.
void Repack(const Grid bytes, const Grid words, int bits, bool pack) {
  WithConstant<2, 4>(bits - 8, [&](auto low) {
    constexpr int kGroup = 8 / low, kMask = (1 << low) - 1;
    for (int y = 0; y < words.height; y++) {
      uint8_t *group = bytes.Row(y), *row = words.Row(y);
      for (int x = 0; x < words.width; x += kGroup, group += kGroup + 1) {
        if (pack) {
          int rest = 0;
          for (int i = 0; i < kGroup; i++) {
            Store<uint8_t>(group, i, Load<uint16_t>(row, x + i) >> low);
            rest |= (Load<uint16_t>(row, x + i) & kMask) << (i * low);
          }
          Store<uint8_t>(group, kGroup, rest);
        } else {
          int rest = group[kGroup];
          for (int i = 0; i < kGroup; i++) Store<uint16_t>(row, x + i, group[i] << low | (rest >> (i * low) & kMask));
        }
      }
    }
  });
}

}  // namespace

void Run(const Step& step) {
  const auto& [op, from, to, numbers, table, across, down] = step;
  switch (op) {
    case Op::kCopy:
      return Copy(from[0], to[0]);
    case Op::kMerge:
      return Merge(from, to[0]);
    case Op::kFill:
      return Fill(to[0], table);
    case Op::kLookup:
      return Lookup(from[0], to[0], table.data());
    case Op::kMix:
      return Mix(from, to[0], numbers);
    case Op::kResize:
      return Resize(from[0], to[0], across, down);
    case Op::kDemosaic:
      return Demosaic(from[0], to, numbers[0] != 0, numbers[1] != 0);
    case Op::kUnpack:
      return Repack(from[0], to[0], static_cast<int>(numbers[0]), false);
    case Op::kPack:
      return Repack(to[0], from[0], static_cast<int>(numbers[0]), true);
  }
}

}  // namespace framewire::image
