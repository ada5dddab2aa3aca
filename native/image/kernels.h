// The loops over pixels that transforms are made of. They know nothing of formats: src/image/ plans the steps.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

namespace framewire::image {

// Samples of `size` bytes within one of a run's pieces of memory. A negative step or stride walks backwards.
struct Grid {
  size_t slot;
  ptrdiff_t offset, step, stride;
  int width, height, size;
  // How far the grid moves with each round of its loop.
  ptrdiff_t advance = 0;
  // Set for each round.
  uint8_t* start = nullptr;

  uint8_t* Row(int y) const { return start + y * stride; }
};

// Results that a filter along a row works out at once.
constexpr int kLanes = 8;

// A filter along one axis, for groups of results. A group reads `count` samples from its `first`, and has a weight for
// each of those samples and each of its results.
struct Taps {
  int count = 0;
  // Where it spans all the samples: each `inputs` of them make `outputs` results, in lowest terms. Otherwise 0.
  int inputs = 0, outputs = 0;
  std::vector<int> first;
  std::vector<float> weights;
};

// The most samples along an axis that `ResizeBytes` makes a result from. That allows shrinking to an eighth.
constexpr int kMaxByteTaps = 9;

// Two filters of one result to a group, as `ResizeBytes` takes them. Weights are in 256ths.
struct ByteFilter {
  // The bytes of a row that one group makes, and the distance between the samples of one result. 0 if it is unused.
  int group_bytes = 0, tap_bytes = 0;
  // For each group: where its window of the row starts, and which byte of that each result begins with.
  std::vector<int> first;
  std::vector<uint8_t> orders;
  std::vector<uint16_t> across, down;
};

// For each result: the first of the four samples that it is made from, and the weights of the second column and row.
struct Remap {
  struct Point {
    double x, y;
  };
  std::vector<uint32_t> offsets;
  std::vector<uint8_t> across, down;
};

enum class Op { kCopy, kMerge, kFill, kLookup, kMix, kResize, kDemosaic, kUnpack, kPack, kUndistort };

// Whether a `mix` of bytes can be worked out in 16 bits, which is three times as fast as in floats.
bool FitsWords(const std::vector<double>& numbers);

// src/native/image.ts says what each operation does with these.
struct Step {
  Op op;
  std::vector<Grid> from, to;
  std::vector<double> numbers;
  std::vector<uint8_t> table;
  Taps across, down;
  ByteFilter bytes;
  mutable Remap remap;
};

// Works out what every run needs. False if the grids do not suit the operation, which then must not be run.
bool Prepare(const std::string& name, Step& step);

void Run(const Step& step);

void Undistort(const Step& step);

// Whether `Resize` has a loop of its own for this ratio.
bool IsCommon(const Taps& taps);

// `step` is the distance between the input's bytes, of which each pixel has `channels`.
ByteFilter MakeByteFilter(const Taps& across, const Taps& down, int step, int channels);

// Makes a picture of interleaved channels half as wide and half as high.
void HalvePixels(Grid from, Grid to, int channels);

void ResizeBytes(Grid from, Grid to, const Taps& across, const Taps& down, const ByteFilter& filter);

void Resize(const Grid& from, const Grid& to, const Taps& across, const Taps& down);

}  // namespace framewire::image
