// For plain loops that the compiler turns into SSE2, AVX2 or NEON. Include it first: GCC does that fully only at -O3.
#pragma once

#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("O3")
#endif

#include <algorithm>
#include <cmath>
#include <cstring>
#include <type_traits>

#include "image/kernels.h"

// A second copy of each kernel, picked at load time. That takes glibc's indirect functions.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define KERNEL __attribute__((target_clones("avx2", "default"), flatten))
#else
#define KERNEL
#endif

// Says that the rounds of the next loop do not depend on one another.
#if defined(__clang__)
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#else
#define INDEPENDENT _Pragma("GCC ivdep")
#endif

namespace framewire::image {

using In = const uint8_t* __restrict;
using Out = uint8_t* __restrict;

constexpr int kCacheLine = 64;

// Asks for memory that will be needed soon, into the second cache. The address need not be valid.
inline void Prefetch(const uint8_t* address) { __builtin_prefetch(address, 0, 2); }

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

}  // namespace framewire::image
