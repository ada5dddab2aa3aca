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

// The weights of a filter along one axis: `count` for each result, applied from its `first` sample on.
struct Taps {
  int count = 0;
  // Whether each result is the mean of the next `count` samples.
  bool even = false;
  std::vector<int> first;
  std::vector<float> weights;
};

enum class Op { kCopy, kMerge, kFill, kLookup, kMix, kResize, kDemosaic, kUnpack, kPack };

// src/native/image.ts says what each operation does with these.
struct Step {
  Op op;
  std::vector<Grid> from, to;
  std::vector<double> numbers;
  std::vector<uint8_t> table;
  Taps across, down;
};

// Works out what every run needs. False if the grids do not suit the operation, which then must not be run.
bool Prepare(const std::string& name, Step& step);

void Run(const Step& step);

}  // namespace framewire::image
