// Scales a plane: down the columns first, which reads each sample about once, and then along what rows are left.
#include "image/loops.h"

namespace framewire::image {
namespace {

// Rows that are filtered along together, so that each weight is loaded once for them all.
constexpr int kRows = 4;

typedef float Lanes __attribute__((vector_size(kLanes * sizeof(float)), aligned(sizeof(float)), may_alias));

// Bytes that are 2 or 4 apart are read as the low ends of words, which is much faster than gathering them. The last
// of a row may have nothing after it.
template <typename T, int Step, typename Body>
void EachColumn(int width, Body body) {
  int x = 0;
  if constexpr ((Step == 2 || Step == 4) && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__) {
    using Word = std::conditional_t<Step == 2, uint16_t, uint32_t>;
    INDEPENDENT
    for (; x < width - 1; x++) body(x, [x](const uint8_t* row) { return static_cast<int>(Load<Word>(row, x) & 255); });
    body(x, [x](const uint8_t* row) { return int{row[x * Step]}; });
  } else {
    INDEPENDENT
    for (; x < width; x++) body(x, [x](const uint8_t* row) { return int{Load<T>(row, x * Step)}; });
  }
}

template <typename T, int Step, int Count, bool Add>
void BlendRows(const uint8_t* in, ptrdiff_t stride, const float* given, float* line, int width) {
  const float weights[] = {given[0], given[1 % Count], given[2 % Count]};
  EachColumn<T, Step>(width, [=](int x, auto sample) {
    float sum = weights[0] * static_cast<float>(sample(in));
    for (int i = 1; i < Count; i++) sum += weights[i] * static_cast<float>(sample(in + i * stride));
    line[x] = Add ? line[x] + sum : sum;
  });
}

template <typename T, int Step>
void FilterDown(const Grid& from, const Taps& taps, int y, float* line) {
  const uint8_t* in = from.Row(taps.first.data()[y]);
  const float* weights = taps.weights.data() + y * taps.count;
  int done = taps.count == 1 ? 1 : 2 + taps.count % 2;
  WithConstant<1, 2, 3>(done,
                        [&](auto n) { BlendRows<T, Step, n, false>(in, from.stride, weights, line, from.width); });
  for (; done < taps.count; done += 2) {
    BlendRows<T, Step, 2, true>(in + done * from.stride, from.stride, weights + done, line, from.width);
  }
}

// Each sample is multiplied into a whole group of results. Most of those weights are 0, but nothing has to be gathered.
void FilterAcross(const float* lines, int width, const Taps& taps, float* results, int result_width) {
  const float* weights = taps.weights.data();
  for (int first : taps.first) {
    // Named one by one, since an array would be kept in memory.
    Lanes a{}, b{}, c{}, d{};
    for (const float* in = lines + first, *end = in + taps.count; in < end; in++, weights += kLanes) {
      Lanes weight = *reinterpret_cast<const Lanes*>(weights);
      a += weight * in[0];
      b += weight * in[width];
      c += weight * in[2 * width];
      d += weight * in[3 * width];
    }
    *reinterpret_cast<Lanes*>(results) = a;
    *reinterpret_cast<Lanes*>(results + result_width) = b;
    *reinterpret_cast<Lanes*>(results + 2 * result_width) = c;
    *reinterpret_cast<Lanes*>(results + 3 * result_width) = d;
    results += kLanes;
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

KERNEL void Filter(const Grid from, const Grid to, const Taps& across, const Taps& down) {
  int padded = static_cast<int>(across.first.size()) * kLanes;
  std::vector<float> memory(static_cast<size_t>(kRows * (from.width + padded)));
  float *lines = memory.data(), *results = lines + kRows * from.width;
  bool same_width = across.inputs == 1 && across.outputs == 1;
  for (int top = 0; top < to.height; top += kRows) {
    int rows = std::min(kRows, to.height - top);
    for (int row = 0; row < rows; row++) {
      float* line = lines + row * from.width;
      if (from.size == 2)
        FilterDown<uint16_t, 1>(from, down, top + row, line);
      else
        WithConstant<1, 2, 3, 4>(from.step, [&](auto step) { FilterDown<uint8_t, step>(from, down, top + row, line); });
    }
    if (!same_width) FilterAcross(lines, from.width, across, results, padded);
    for (int row = 0; row < rows; row++) {
      const float* line = same_width ? lines + row * from.width : results + row * padded;
      WithSample(to, [&](auto sample) { RoundLine<decltype(sample)>(line, to.Row(top + row), to.width); });
    }
  }
}

template <int Columns, int Rows>
void AverageSums(const uint16_t* __restrict sums, Out out, int width) {
  for (int x = 0; x < width; x++) {
    uint16_t sum = Columns * Rows / 2;
    for (int i = 0; i < Columns; i++) sum = static_cast<uint16_t>(sum + sums[x * Columns + i]);
    out[x] = static_cast<uint8_t>(sum / (Columns * Rows));
  }
}

// Three columns make two, which share the middle one. The two are stored as one word, which vectorises.
template <int Rows>
void AverageThirds(const uint16_t* __restrict sums, Out out, int width) {
  constexpr int kFirst = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? 0 : 8;
  for (int pair = 0; pair < width / 2; pair++) {
    auto mean = [&](int side) {
      auto sum = static_cast<uint16_t>(2 * sums[3 * pair + side] + sums[3 * pair + 1] + 3 * Rows / 2);
      return static_cast<uint16_t>(sum / (3 * Rows));
    };
    Store<uint16_t>(out, pair, mean(0) << kFirst | mean(2) << (8 - kFirst));
  }
}

// Where three rows make two, one of them is counted twice.
template <int Step, int Rows>
void SumRows(const Grid& from, int y, int outputs, uint16_t* sums) {
  auto row = [&](int part) { return from.Row((y * Rows + part % Rows) / outputs); };
  const uint8_t* const rows[] = {row(0), row(1), row(2), row(3)};
  EachColumn<uint8_t, Step>(from.width, [=](int x, auto sample) {
    int sum = 0;
    for (int i = 0; i < Rows; i++) sum += sample(rows[i]);
    sums[x] = static_cast<uint16_t>(sum);
  });
}

void AverageRows(In upper, In lower, Out out, int width) {
  for (int x = 0; x < width; x++) out[x] = static_cast<uint8_t>((upper[x] + lower[x] + 1) >> 1);
}

// The common ratios need only 16-bit sums. The chroma of 4:2:2 becomes that of 4:2:0 without any.
KERNEL void Shrink(const Grid from, const Grid to, const Taps& across, const Taps& down) {
  if (from.step == 1 && across.inputs == 1 && down.inputs == 2) {
    for (int y = 0; y < to.height; y++) AverageRows(from.Row(2 * y), from.Row(2 * y + 1), to.Row(y), to.width);
    return;
  }
  std::vector<uint16_t> memory(static_cast<size_t>(from.width));
  uint16_t* sums = memory.data();
  WithConstant<1, 2, 3, 4>(down.inputs, [&](auto rows) {
    for (int y = 0; y < to.height; y++) {
      WithConstant<1, 2, 3, 4>(from.step, [&](auto step) { SumRows<step, rows>(from, y, down.outputs, sums); });
      auto average = [&](auto inputs) { AverageSums<inputs, rows>(sums, to.Row(y), to.width); };
      if (across.outputs == 2)
        AverageThirds<rows>(sums, to.Row(y), to.width);
      else
        WithConstant<1, 2, 3, 4>(across.inputs, average);
    }
  });
}

}  // namespace

bool IsCommon(const Taps& taps) {
  return (taps.outputs == 1 && taps.inputs <= 4) || (taps.outputs == 2 && taps.inputs == 3);
}

void Resize(const Grid& from, const Grid& to, const Taps& across, const Taps& down) {
  if (from.size == 1 && IsCommon(across) && IsCommon(down)) return Shrink(from, to, across, down);
  Filter(from, to, across, down);
}

}  // namespace framewire::image
