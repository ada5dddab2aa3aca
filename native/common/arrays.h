// Typed arrays as arguments and results.
#pragma once

#include <cmath>

#include "common/js.h"

namespace framewire {

template <typename T>
Napi::TypedArrayOf<T> ArrayOf(Napi::Value value, napi_typedarray_type type) {
  if (value.IsTypedArray() && value.As<Napi::TypedArray>().TypedArrayType() == type) {
    return value.As<Napi::TypedArrayOf<T>>();
  }
  throw Napi::TypeError::New(value.Env(), "expected another kind of typed array");
}

inline float Float(Napi::Value value) { return value.As<Napi::Number>().FloatValue(); }

template <typename T>
Napi::Value ToArray(Napi::Env env, const std::vector<T>& values) {
  auto array = Napi::TypedArrayOf<T>::New(env, values.size());
  std::copy(values.begin(), values.end(), array.Data());
  return array;
}

}  // namespace framewire
