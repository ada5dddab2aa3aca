#include "image/loops.h"

namespace framewire::image {
namespace {

template <typename T, int Step>
void GatherRow(In in, Out out, int width) {
  for (int x = 0; x < width; x++) Store<T>(out, x, Load<T>(in, x * Step));
}

KERNEL void Copy(const Grid from, const Grid to) {
  // One long copy need not read the memory that it writes over, as a copy of each row does.
  auto gapless = [](const Grid& grid) { return grid.step == grid.size && grid.stride == grid.step * grid.width; };
  if (gapless(from) && gapless(to)) {
    std::memcpy(to.start, from.start, static_cast<size_t>(to.stride) * static_cast<size_t>(to.height));
    return;
  }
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

// All but the outer two pixels are moved as four bytes. With three to a pixel, the next one writes over the fourth.
template <int Size>
void CopyPixelRow(In in, ptrdiff_t step, Out out, int width) {
  std::memcpy(out, in, Size);
#pragma GCC unroll 8
  for (int x = 1; x < width - 1; x++) std::memcpy(out + x * Size, in + x * step, 4);
  std::memcpy(out + (width - 1) * Size, in + (width - 1) * step, Size);
}

// Moves whole pixels of three or four bytes. A rotation reads down columns, and square tiles keep those in the cache.
// No processor foresees such reads, so each row of a tile asks for one column of the next tile.
void CopyPixels(const Grid from, const Grid to) {
  constexpr int kTile = 64;
  WithConstant<3, 4>(to.size, [&](auto size) {
    for (int top = 0; top < to.height; top += kTile) {
      int rows = std::min(kTile, to.height - top);
      for (int left = 0; left < to.width; left += kTile) {
        for (int y = 0, count = std::min(kTile, to.width - left); y < rows; y++) {
          int ahead = std::min(left + kTile + y, to.width - 1);
          for (int row = 0; row < rows; row += kCacheLine / size) Prefetch(from.Row(top + row) + ahead * from.step);
          Prefetch(from.Row(top + rows - 1) + ahead * from.step);
          uint8_t* out = to.Row(top + y) + left * size;
          for (int x = 0; x < count * size; x += kCacheLine) Prefetch(out + kTile * size + x);
          CopyPixelRow<size>(from.Row(top + y) + left * from.step, from.step, out, count);
        }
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

// Weights in 8192ths, and the bias in sixteenths of a level. A sum is within a seventh of a level of the exact one.
struct WordWeights {
  int16_t a, b, c, bias;
};

// A weighted byte in sixteenths, rounded down. Processors have one instruction for the high half of a product.
inline int16_t Weigh(uint8_t sample, int16_t weight, int16_t unit) {
  return static_cast<int16_t>((static_cast<int16_t>(sample * unit) * weight) >> 16);
}

inline uint8_t ToByte(int sixteenths) {
  auto level = static_cast<int16_t>(static_cast<int16_t>(sixteenths) >> 4);
  return static_cast<uint8_t>(std::min<int16_t>(std::max<int16_t>(level, 0), 255));
}

template <int Count>
void MixByteRow(In a, In b, In c, Out out, int width, const WordWeights weights, int16_t unit) {
  for (int x = 0; x < width; x++) {
    int sum = weights.bias + Weigh(a[x], weights.a, unit);
    if constexpr (Count == 3) sum += Weigh(b[x], weights.b, unit) + Weigh(c[x], weights.c, unit);
    out[x] = ToByte(sum);
  }
}

// The share of two halved rows in a result, once for each of the two pixels that a sample covers.
void WeighHalvedRows(In b, In c, Out shares, int width, const WordWeights weights, int16_t unit) {
  for (int x = 0; x < width; x++) {
    int sum = weights.bias + Weigh(b[x], weights.b, unit) + Weigh(c[x], weights.c, unit);
    Store<int16_t>(shares, 2 * x, sum);
    Store<int16_t>(shares, 2 * x + 1, sum);
  }
}

void AddShares(In a, In shares, Out out, int width, int16_t weight, int16_t unit) {
  for (int x = 0; x < width; x++) out[x] = ToByte(Load<int16_t>(shares, x) + Weigh(a[x], weight, unit));
}

KERNEL void MixBytes(const std::vector<Grid>& from, const Grid to, const std::vector<double>& numbers) {
  size_t count = from.size();
  auto weight = [&](size_t i) { return static_cast<int16_t>(i < count ? std::lround(numbers[i] * 8192) : 0); };
  // Half a level rounds the result. Each term, and the result itself, is rounded down by half a sixteenth on average.
  double bias = 16 * numbers[count] + 7.5 + 0.5 * static_cast<double>(count);
  WordWeights weights{weight(0), weight(1), weight(2), static_cast<int16_t>(std::lround(bias))};
  // A compiler that knew this constant would fold it into the shift, and then multiply in 32 bits.
  static volatile int16_t hidden_unit = 128;
  int16_t unit = hidden_unit;
  const Grid &b = from[1 % count], &c = from[2 % count];
  if (b.width == to.width && b.height == to.height) {
    WithConstant<1, 3>(static_cast<ptrdiff_t>(count), [&](auto inputs) {
      for (int y = 0; y < to.height; y++)
        MixByteRow<inputs>(from[0].Row(y), b.Row(y), c.Row(y), to.Row(y), to.width, weights, unit);
    });
    return;
  }
  std::vector<uint8_t> shares(4 * static_cast<size_t>(b.width));
  int rows = b.height == to.height ? 1 : 2;
  for (int y = 0; y < to.height; y++) {
    if (y % rows == 0) WeighHalvedRows(b.Row(y / rows), c.Row(y / rows), shares.data(), b.width, weights, unit);
    AddShares(from[0].Row(y), shares.data(), to.Row(y), to.width, weights.a, unit);
  }
}

// A row has green and one other colour, its `own`, at the columns of `phase`. The third is in the rows beside it.
template <typename T>
void DemosaicRow(In above, In row, In below, Out own, Out green, Out third, int width, int phase) {
  auto pixel = [&](int left, int x, int right) {
    int centre = Load<T>(row, x);
    int across = Load<T>(row, left) + Load<T>(row, right), down = Load<T>(above, x) + Load<T>(below, x);
    int corners = Load<T>(above, left) + Load<T>(above, right) + Load<T>(below, left) + Load<T>(below, right);
    // A mask, since a branch would keep the loop from being vectorised.
    T mask = static_cast<T>(((x ^ phase) & 1) - 1);
    auto pick = [mask](int coloured, int other) {
      return (static_cast<T>(coloured) & mask) | (static_cast<T>(other) & ~mask);
    };
    Store<T>(own, x, pick(centre, (across + 1) >> 1));
    Store<T>(green, x, pick((across + down + 2) >> 2, centre));
    Store<T>(third, x, pick((corners + 2) >> 2, (down + 1) >> 1));
  };
  INDEPENDENT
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
  const auto& [op, from, to, numbers, table, across, down, bytes, remap] = step;
  auto halves = [](const Taps& taps) { return taps.inputs == 2 && taps.outputs == 1; };
  switch (op) {
    case Op::kCopy:
      for (size_t i = 0; i < to.size(); i++) (to[i].size > 2 ? CopyPixels : Copy)(from[i], to[i]);
      return;
    case Op::kMerge:
      return Merge(from, to[0]);
    case Op::kFill:
      return Fill(to[0], table);
    case Op::kLookup:
      return Lookup(from[0], to[0], table.data());
    case Op::kMix:
      if (from[0].size == 1 && to[0].size == 1 && FitsWords(numbers)) return MixBytes(from, to[0], numbers);
      return Mix(from, to[0], numbers);
    case Op::kResize:
      if (numbers.size() > 5 && halves(across) && halves(down))
        return HalvePixels(from[0], to[0], static_cast<int>(numbers[5]));
      if (bytes.group_bytes > 0) return ResizeBytes(from[0], to[0], across, down, bytes);
      return Resize(from[0], to[0], across, down);
    case Op::kDemosaic:
      return Demosaic(from[0], to, numbers[0] != 0, numbers[1] != 0);
    case Op::kUndistort:
      return Undistort(step);
    case Op::kUnpack:
      return Repack(from[0], to[0], static_cast<int>(numbers[0]), false);
    case Op::kPack:
      return Repack(to[0], from[0], static_cast<int>(numbers[0]), true);
  }
}

}  // namespace framewire::image
