// Streams, taps, sockets and their consumers.
#include "core/core.h"

namespace framewire {
namespace {

double Count(uint64_t value) { return static_cast<double>(value); }

Napi::Value RateToJs(Napi::Env env, const fwc_rate& rate) {
  return Record(env)("frames", Count(rate.frames))("fps", rate.fps)("latencyUs", rate.latency_us);
}

// Only the buckets that have something in them.
Napi::Value HistogramToJs(Napi::Env env, const fwc_histogram& histogram) {
  std::vector<uint32_t> used;
  for (uint32_t bucket = 0; bucket < FWC_BUCKETS; bucket++) {
    if (histogram.counts[bucket] > 0) used.push_back(bucket);
  }
  auto buckets = List(env, used, [&](uint32_t bucket) {
    return Record(env)("from", Count(fwc_bucket_start(bucket)))("count", Count(histogram.counts[bucket]));
  });
  auto microseconds = [&](uint64_t value) { return used.empty() ? 0 : Count(value) / 1000; };
  Record result(env);
  result("buckets", buckets)("sum", microseconds(histogram.sum));
  return result("min", microseconds(histogram.min))("max", microseconds(histogram.max));
}

fwc_policy PolicyOf(Napi::Value value) {
  auto policy = value.As<Napi::Object>();
  return {Uint(policy.Get("mode")), Uint(policy.Get("hold")), Uint(policy.Get("queue")), 0, 0, nullptr, false};
}

}  // namespace

Napi::Value Core::NewStream(Info info) {
  return Add(info.Env(), Kind::kStream, [&](uintptr_t tag) { return fwc_stream_new(core_, tag); });
}

void Core::SetFormat(Info info) {
  auto message = info[1].As<Napi::Uint8Array>();
  if (!fwc_stream_set_format(Stream(info[0]), message.Data(), message.ByteLength(), Text(info[2]).c_str())) {
    throw ToJs(info.Env(), {ENOMEM, "core"});
  }
}

void Core::Limit(Info info) { fwc_stream_limit(Stream(info[0]), Uint64(info[1]), Uint64(info[2])); }

Napi::Value Core::Publish(Info info) {
  int64_t sequence = fwc_stream_publish(Stream(info[0]), Uint(info[1]) ? Buffer(info[1]) : nullptr, info_);
  return Napi::Number::New(info.Env(), static_cast<double>(sequence));
}

Napi::Value Core::ReadStream(Info info) {
  fwc_stream_stats stats;
  fwc_stream_read(Stream(info[0]), &stats, nullptr);
  auto milliseconds = [](uint64_t from, uint64_t to) { return to > from ? Count(to - from) / 1e6 : 0; };
  Record result(info.Env());
  result("rate", RateToJs(info.Env(), stats.rate))("bytes", Count(stats.bytes))("lost", Count(stats.lost));
  result("lastCapture", Napi::BigInt::New(info.Env(), stats.last_timestamp));
  result("capturedMs", milliseconds(stats.first_timestamp, stats.last_timestamp));
  return result("publishedMs", milliseconds(stats.first_published, stats.last_published));
}

Napi::Value Core::ReadHistograms(Info info) {
  Napi::Env env = info.Env();
  fwc_stream_stats stats;
  fwc_histogram histograms[2];
  fwc_stream_read(Stream(info[0]), &stats, histograms);
  return Record(env)("latency", HistogramToJs(env, histograms[0]))("interval", HistogramToJs(env, histograms[1]));
}

Napi::Value Core::NewTap(Info info) {
  fwc_stream* stream = Stream(info[0]);
  fwc_policy policy = PolicyOf(info[1]);
  return Add(info.Env(), Kind::kConsumer, [&](uintptr_t tag) { return fwc_tap_new(stream, &policy, tag); });
}

Napi::Value Core::TakeFrame(Info info) { return HandleOf(info.Env(), fwc_tap_take(Consumer(info[0]), info_)); }

Napi::Value Core::NewSocket(Info info) {
  return Add(info.Env(), Kind::kSocket, [&](uintptr_t tag) { return fwc_socket_new(core_, tag); });
}

void Core::Link(Info info) { fwc_socket_link(Socket(info[0]), Uint(info[1]) ? Stream(info[1]) : nullptr); }

void Core::SetLost(Info info) {
  fwc_socket_set_lost(Socket(info[0]), info[1].IsString() ? Text(info[1]).c_str() : nullptr);
}

void Core::End(Info info) { fwc_socket_end(Socket(info[0]), Uint(info[1]), Text(info[2]).c_str()); }

Napi::Value Core::ReadSocket(Info info) {
  Napi::Env env = info.Env();
  fwc_socket_status status;
  fwc_socket_read(Socket(info[0]), &status);
  Record result(env);
  result("published", Count(status.published))("lost", status.lost)("backlog", status.backlog);
  return result("rate", RateToJs(env, status.rate));
}

Napi::Value Core::Adopt(Info info) {
  fwc_socket* socket = Socket(info[0]);
  fwc_policy policy = PolicyOf(info[2]);
  auto modifiers = info[2].As<Napi::Object>().Get("modifiers").As<Napi::BigUint64Array>();
  policy.memory = Uint(info[2].As<Napi::Object>().Get("memory"));
  policy.relays = Bool(info[2].As<Napi::Object>().Get("relays"));
  policy.modifier_count = static_cast<uint32_t>(modifiers.ElementLength());
  policy.modifiers = modifiers.Data();
  std::string label = Text(info[3]);
  char why[FWC_MAX_REASON] = "";
  try {
    return Add(info.Env(), Kind::kConsumer,
               [&](uintptr_t tag) { return fwc_socket_adopt(socket, Int(info[1]), &policy, label.c_str(), tag, why); });
  } catch (const Napi::Error&) {
    if (why[0]) return Napi::String::New(info.Env(), why);
    throw;
  }
}

Napi::Value Core::ReadConsumer(Info info) {
  Napi::Env env = info.Env();
  fwc_consumer_status status;
  fwc_consumer_read(Consumer(info[0]), &status);
  auto held = Napi::Array::New(env, status.held_count);
  for (uint32_t i = 0; i < status.held_count; i++) {
    Record lease(env);
    lease("sequence", Count(status.held[i].sequence))("ageMs", Count((status.held[i].age + 500000) / 1000000));
    held.Set(i, Napi::Value(lease("revoked", status.held[i].revoked)));
  }
  Record result(env);
  result("left", status.left)("mode", status.mode)("frames", Count(status.frames))("skipped", Count(status.skipped));
  return result("revoked", Count(status.revoked))("queued", status.queued)("held", held);
}

}  // namespace framewire
