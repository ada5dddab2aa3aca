#include "image/loops.h"
// loops.h has to come first.
#include <cmath>
#include <cstring>
#include <vector>

#include "common/arrays.h"
#include "vision/motion.h"

namespace framewire {
namespace {

// A cell is the mean of this many samples across, on each of two rows.
constexpr size_t kAcross = 4;

// The sum of two runs of samples. Where the samples are adjacent, each run is one word, summed two bytes at a time.
inline uint32_t SumRuns(const uint8_t* upper, const uint8_t* lower, size_t apart) {
  uint32_t first, second, sum = 0;
  if (apart != 1) {
    for (size_t i = 0; i < kAcross; i++) sum += upper[i * apart] + lower[i * apart];
    return sum;
  }
  static_assert(kAcross == sizeof first);
  std::memcpy(&first, upper, kAcross);
  std::memcpy(&second, lower, kAcross);
  constexpr uint32_t kEven = 0x00ff00ff;
  sum = (first & kEven) + (first >> 8 & kEven) + (second & kEven) + (second >> 8 & kEven);
  return (sum + (sum >> 16)) & 0xffff;
}

void SampleCells(Info info) {
  auto bytes = ArrayOf<uint8_t>(info[0], napi_uint8_array);
  auto cells = ArrayOf<float>(info[8], napi_float32_array);
  const uint64_t offset = Uint(info[1]), step = Uint(info[2]), stride = Uint(info[3]);
  const uint64_t width = Uint(info[4]), height = Uint(info[5]), columns = Uint(info[6]);
  const uint64_t rows = columns ? cells.ElementLength() / columns : 0;
  const float black = Float(info[7]);
  if (std::min({width, height, rows}) == 0 || std::max({width, height, step, stride}) > (1u << 24) ||
      offset + (height - 1) * stride + (width - 1) * step >= bytes.ElementLength()) {
    throw Napi::RangeError::New(info.Env(), "the picture does not fit its array");
  }
  // The upper run of samples is at the cell's left, and the lower one in its middle.
  const size_t apart = width < kAcross ? 0 : static_cast<size_t>(step);
  const uint64_t last = width < kAcross ? 0 : width - kAcross;
  std::vector<size_t> starts(static_cast<size_t>(2 * columns));
  for (size_t half = 0; half < starts.size(); half++) {
    starts[half] = static_cast<size_t>(std::min(last, half * width / (2 * columns)) * step);
  }
  const uint8_t* picture = bytes.Data() + offset;
  float* cell = cells.Data();
  for (uint64_t row = 0; row < rows; row++) {
    const uint8_t* upper = picture + (4 * row + 1) * height / (4 * rows) * stride;
    const uint8_t* lower = picture + (4 * row + 3) * height / (4 * rows) * stride;
    for (size_t half = 0; half < starts.size(); half += 2) {
      const uint32_t sum = SumRuns(upper + starts[half], lower + starts[half + 1], apart);
      *cell++ = static_cast<float>(sum) / (2 * kAcross) - black;
    }
  }
}

struct Comparison {
  float gain, lift, least, slack, bright, slight, marked;
};

// It multiplies by 0 or 1 where it could branch, so that the compiler vectorises it.
KERNEL int Compare(const float* __restrict current, float* __restrict background, image::Out changed, size_t cells,
                   const Comparison how) {
  const int darker = how.gain<0.96f, stepped = how.slack> 0;
  const float floor = 60 * std::fabs(how.gain - 1);
  int count = 0;
  for (size_t cell = 0; cell < cells; cell++) {
    const float now = current[cell], before = background[cell], predicted = how.gain * before + how.lift;
    const float error = now - predicted, moved = std::fabs(predicted - before);
    // What is clipped could be any amount brighter.
    const int clipped = ((now > how.bright) & (error < 0)) | ((before > how.bright) & darker & (error > 0));
    const float room = 0.5f * (moved + floor + std::fabs(moved - floor));
    const int differs = (1 - clipped) & (std::fabs(error) > how.least + how.slack * room);
    const float usual = how.slight + static_cast<float>(differs) * (how.marked - how.slight);
    const float at_once = static_cast<float>(clipped | (stepped & (1 - differs)));
    background[cell] = predicted + (usual + at_once * (1 - usual)) * error;
    changed[cell] = static_cast<uint8_t>(differs);
    count += differs;
  }
  return count;
}

Napi::Value CompareCells(Info info) {
  auto current = ArrayOf<float>(info[0], napi_float32_array), background = ArrayOf<float>(info[1], napi_float32_array);
  auto changed = ArrayOf<uint8_t>(info[2], napi_uint8_array);
  const size_t cells = std::min({current.ElementLength(), background.ElementLength(), changed.ElementLength()});
  const Comparison how{Float(info[3]), Float(info[4]), Float(info[5]), Float(info[6]),
                       Float(info[7]), Float(info[8]), Float(info[9])};
  return Napi::Number::New(info.Env(), Compare(current.Data(), background.Data(), changed.Data(), cells, how));
}

}  // namespace

void InitMotion(Napi::Env env, Napi::Object exports) {
  exports.Set("sampleCells", Napi::Function::New<SampleCells>(env));
  exports.Set("compareCells", Napi::Function::New<CompareCells>(env));
}

}  // namespace framewire
