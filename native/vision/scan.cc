#include "vision/scan.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "common/js.h"

namespace framewire {
namespace {

// A table of values within an array. The steps count elements.
struct Table {
  size_t offset, cells, cell_step, channels, channel_step;
};

// The compiler's own vectors become SSE2 or NEON, and plain loops where there is neither.
template <typename T>
struct Lanes {
  typedef T Values __attribute__((vector_size(16)));
  using Flag = std::make_signed_t<std::conditional_t<std::is_integral_v<T>, T, int32_t>>;
  typedef Flag Flags __attribute__((vector_size(16)));
  static constexpr size_t kCount = sizeof(Values) / sizeof(T);

  static Flags Reach(const T* at, T least) {
    Values values;
    std::memcpy(&values, at, sizeof values);
    return values >= least;
  }

  static bool Any(Flags flags) {
    uint64_t halves[2];
    std::memcpy(halves, &flags, sizeof halves);
    return halves[0] | halves[1];
  }
};

template <typename T>
class Scanner {
 public:
  Scanner(const T* data, const Table& table, T least, uint32_t* found)
      : data_(data + table.offset), table_(table), least_(least), found_(found) {}

  size_t Run() {
    size_t cell = table_.cell_step == 1 ? AcrossCells() : table_.channel_step == 1 ? AcrossChannels() : 0;
    for (; cell < table_.cells; cell++) Examine(cell);
    return count_;
  }

 private:
  using L = Lanes<T>;
  // Vectors of cells in one pass, whose flags are on the stack, and vectors that are tested at once.
  static constexpr size_t kBlock = 2304, kStretch = 16;

  // Of equal values the first wins. A NaN never does.
  void Examine(size_t cell) {
    const T* at = data_ + cell * table_.cell_step;
    T best = least_;
    size_t winner = table_.channels;
    for (size_t channel = table_.channels; channel-- > 0;) {
      T value = at[channel * table_.channel_step];
      if (value >= best) best = value, winner = channel;
    }
    if (winner == table_.channels) return;
    found_[2 * count_] = static_cast<uint32_t>(cell);
    found_[2 * count_++ + 1] = static_cast<uint32_t>(winner);
  }

  // These two return the number of cells that they have dealt with.
  size_t AcrossCells() {
    const size_t vectors = table_.cells / L::kCount;
    for (size_t first = 0; first < vectors; first += kBlock) {
      const size_t count = std::min(kBlock, vectors - first);
      typename L::Flags flags[kBlock];
      std::memset(flags, 0, count * sizeof flags[0]);
      for (size_t channel = 0; channel < table_.channels; channel++) {
        Mark(data_ + channel * table_.channel_step + first * L::kCount, count, flags);
      }
      for (size_t i = 0; i < count; i++) {
        if (!L::Any(flags[i])) continue;
        for (size_t lane = 0; lane < L::kCount; lane++) {
          if (flags[i][lane]) Examine((first + i) * L::kCount + lane);
        }
      }
    }
    return vectors * L::kCount;
  }

  // Nearly every stretch has nothing to mark, and is then only read. That runs at the speed of the cache.
  void Mark(const T* row, size_t count, typename L::Flags* flags) const {
    const T least = least_;
    for (size_t i = 0; i < count; i += kStretch) {
      const size_t end = std::min(i + kStretch, count);
      if (end == i + kStretch) {
        typename L::Flags any = {};
#pragma GCC unroll 16
        for (size_t k = 0; k < kStretch; k++) any |= L::Reach(row + (i + k) * L::kCount, least);
        if (!L::Any(any)) continue;
      }
      for (size_t k = i; k < end; k++) flags[k] |= L::Reach(row + k * L::kCount, least);
    }
  }

  size_t AcrossChannels() {
    if (table_.channels < L::kCount) return 0;
    const size_t tail = table_.channels - L::kCount;
    for (size_t cell = 0; cell < table_.cells; cell++) {
      const T* at = data_ + cell * table_.cell_step;
      auto flags = L::Reach(at + tail, least_);
      for (size_t channel = 0; channel < tail; channel += L::kCount) flags |= L::Reach(at + channel, least_);
      if (L::Any(flags)) Examine(cell);
    }
    return table_.cells;
  }

  const T* const data_;
  const Table table_;
  const T least_;
  uint32_t* const found_;
  size_t count_ = 0;
};

template <typename T>
size_t Scan(Napi::TypedArray array, const Table& table, double least, uint32_t* found) {
  using Limits = std::numeric_limits<T>;
  if (Limits::is_integer) least = std::ceil(least);
  if (!(least <= Limits::max())) return 0;
  T bound = static_cast<T>(std::max<double>(least, Limits::lowest()));
  return Scanner<T>(array.As<Napi::TypedArrayOf<T>>().Data(), table, bound, found).Run();
}

Napi::Value FindBest(Info info) {
  Napi::Env env = info.Env();
  if (!info[0].IsTypedArray() || !info[7].IsTypedArray() ||
      info[7].As<Napi::TypedArray>().TypedArrayType() != napi_uint32_array) {
    throw Napi::TypeError::New(env, "expected a typed array, and a Uint32Array for the results");
  }
  auto array = info[0].As<Napi::TypedArray>();
  auto found = info[7].As<Napi::Uint32Array>();
  uint64_t offset = Uint(info[1]), cells = Uint(info[2]), cell_step = Uint(info[3]);
  uint64_t channels = Uint(info[4]), channel_step = Uint(info[5]);
  bool sane = cells > 0 && channels > 0 && std::max({cells, cell_step, channels, channel_step}) < (1u << 31);
  if (!sane || offset + (cells - 1) * cell_step + (channels - 1) * channel_step >= array.ElementLength() ||
      2 * cells > found.ElementLength()) {
    throw Napi::RangeError::New(env, "the table does not fit its array");
  }
  Table table{static_cast<size_t>(offset), static_cast<size_t>(cells), static_cast<size_t>(cell_step),
              static_cast<size_t>(channels), static_cast<size_t>(channel_step)};
  double least = info[6].As<Napi::Number>().DoubleValue();
  auto run = [&](auto sample) {
    return Napi::Number::New(env, static_cast<double>(Scan<decltype(sample)>(array, table, least, found.Data())));
  };
  switch (array.TypedArrayType()) {
    case napi_int8_array:
      return run(int8_t{});
    case napi_uint8_array:
      return run(uint8_t{});
    case napi_int16_array:
      return run(int16_t{});
    case napi_uint16_array:
      return run(uint16_t{});
    case napi_int32_array:
      return run(int32_t{});
    case napi_uint32_array:
      return run(uint32_t{});
    case napi_float32_array:
      return run(float{});
    default:
      throw Napi::TypeError::New(env, "the array's type cannot be scanned");
  }
}

}  // namespace

void InitScan(Napi::Env env, Napi::Object exports) { exports.Set("findBest", Napi::Function::New<FindBest>(env)); }

}  // namespace framewire
