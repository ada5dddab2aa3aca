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
  // Set for each run.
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

// For each result: the first of the four samples that it is made from, and the weights of the second column and row.
struct Remap {
  struct Point {
    double x, y;
  };
  std::vector<uint32_t> offsets;
  std::vector<uint8_t> across, down;
};

enum class Op { kCopy, kMerge, kFill, kLookup, kMix, kResize, kDemosaic, kUnpack, kPack, kUndistort };

// src/native/image.ts says what each operation does with these.
struct Step {
  Op op;
  std::vector<Grid> from, to;
  std::vector<double> numbers;
  std::vector<uint8_t> table;
  Taps across, down;
  mutable Remap remap;
};

// Works out what every run needs. False if the grids do not suit the operation, which then must not be run.
bool Prepare(const std::string& name, Step& step);

void Run(const Step& step);

void Undistort(const Step& step);

void Resize(const Grid& from, const Grid& to, const Taps& across, const Taps& down);

}  // namespace framewire::image
