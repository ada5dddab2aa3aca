// Conversions between C++ and JavaScript, and the two ways of running a system call: now, or off the event loop.
#pragma once

#include <napi.h>
#include <uv.h>

#include <cstring>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>
#include <vector>

#include "common/system.h"

namespace framewire {

using Info = const Napi::CallbackInfo&;

inline int32_t Int(Napi::Value value) { return value.As<Napi::Number>().Int32Value(); }
inline uint32_t Uint(Napi::Value value) { return value.As<Napi::Number>().Uint32Value(); }
inline size_t Size(Napi::Value value) { return static_cast<size_t>(value.As<Napi::Number>().Int64Value()); }
inline uint64_t Uint64(Napi::Value value) {
  bool exact;
  return value.As<Napi::BigInt>().Uint64Value(&exact);
}
inline std::vector<uint32_t> Uints(Napi::Value value) {
  auto list = value.As<Napi::Array>();
  std::vector<uint32_t> result(list.Length());
  for (uint32_t i = 0; i < result.size(); i++) result[i] = Uint(list.Get(i));
  return result;
}
inline bool Bool(Napi::Value value) { return value.As<Napi::Boolean>().Value(); }
inline std::string Text(Napi::Value value) { return value.As<Napi::String>().Utf8Value(); }

// Reads a kernel's fixed-size name field, which need not end in a NUL.
template <typename Char, size_t N>
std::string Name(const Char (&field)[N]) {
  auto text = reinterpret_cast<const char*>(field);
  return std::string(text, strnlen(text, N));
}

// Builds a JavaScript object in one expression.
class Record {
 public:
  explicit Record(Napi::Env env) : object_(Napi::Object::New(env)) {}
  template <typename T>
  Record& operator()(const char* key, T value) {
    object_.Set(key, value);
    return *this;
  }
  operator Napi::Value() const { return object_; }

 private:
  Napi::Object object_;
};

template <typename T, typename Convert>
Napi::Value List(Napi::Env env, const std::vector<T>& items, Convert convert) {
  auto array = Napi::Array::New(env, items.size());
  for (uint32_t i = 0; i < items.size(); i++) array.Set(i, Napi::Value(convert(items[i])));
  return array;
}

// An error shaped like Node's own: a negative `errno`, its `code`, and the `syscall`.
inline Napi::Error ToJs(Napi::Env env, const SystemError& failure) {
  char code[64];
  auto error = Napi::Error::New(env, std::string(failure.call) + ": " + std::strerror(failure.number));
  error.Set("errno", Napi::Number::New(env, -failure.number));
  error.Set("code", uv_err_name_r(-failure.number, code, sizeof code));
  error.Set("syscall", failure.call);
  return error;
}

// Runs `body`, and throws its SystemError into JavaScript.
template <typename Body>
Napi::Value Now(Napi::Env env, Body body) {
  try {
    if constexpr (std::is_void_v<decltype(body())>) {
      body();
      return env.Undefined();
    } else {
      return body();
    }
  } catch (const SystemError& failure) {
    throw ToJs(env, failure);
  }
}

// Work for another thread, and the promise that its result settles back on the event loop.
class Job {
 public:
  // `work` must not touch JavaScript. `convert` turns what it returned into a JavaScript value.
  template <typename Work, typename Convert>
  Job(Napi::Env env, Work work, Convert convert) : deferred_(env) {
    auto result = std::make_shared<std::optional<decltype(work())>>();
    work_ = [result, work]() mutable { result->emplace(work()); };
    convert_ = [result, convert](Napi::Env env) { return Napi::Value(convert(env, **result)); };
  }

  template <typename Work>
  Job(Napi::Env env, Work work) : deferred_(env), work_(work), convert_([](Napi::Env e) { return e.Undefined(); }) {}

  Napi::Promise Promise() const { return deferred_.Promise(); }

  void Run() {
    try {
      work_();
    } catch (const SystemError& failure) {
      failure_ = failure;
    }
    work_ = nullptr;
  }

  void Settle(Napi::Env env) {
    if (failure_) {
      deferred_.Reject(ToJs(env, *failure_).Value());
    } else {
      deferred_.Resolve(convert_(env));
    }
  }

 private:
  Napi::Promise::Deferred deferred_;
  std::function<void()> work_;
  std::function<Napi::Value(Napi::Env)> convert_;
  std::optional<SystemError> failure_;
};

// Runs a job on libuv's thread pool.
template <typename... Steps>
Napi::Value InPool(Napi::Env env, Steps... steps) {
  struct Worker : Napi::AsyncWorker {
    Worker(Napi::Env env, Job work) : Napi::AsyncWorker(env, "framewire"), job(std::move(work)) {}
    void Execute() override { job.Run(); }
    void OnOK() override { job.Settle(Env()); }
    Job job;
  };
  auto worker = new Worker(env, Job(env, steps...));
  auto promise = worker->job.Promise();
  worker->Queue();
  return promise;
}

// Hands a descriptor's ownership to JavaScript.
inline Napi::Value GiveFd(Napi::Env env, UniqueFd& fd) { return Napi::Number::New(env, fd.Release()); }

}  // namespace framewire
