// The core's sources, and its parser.
#include <linux/videodev2.h>

#include <algorithm>

#include "../../core/parser.h"
#include "core/core.h"

namespace framewire {

Napi::Value Core::NewCapture(Info info) {
  fwc_pool* pool = Pool(info[0]);
  auto given = info[1].As<Napi::Object>();
  auto number = [&](const char* key) { return Uint(given.Get(key)); };
  fwc_v4l2_options options{};
  options.fd = Int(given.Get("fd"));
  options.type = number("type");
  options.memory = number("memory");
  options.floor = number("floor");
  options.target = number("target");
  options.indices = number("indices");
  options.parse = number("parse");
  options.inter_frame = Bool(given.Get("interFrame"));
  options.cpu_filled = Bool(given.Get("cpuFilled"));
  options.stall_timeout = Uint64(given.Get("stallTimeout"));
  options.start_up = Uint64(given.Get("startUp"));

  auto planes = given.Get("planes").As<Napi::Array>();
  options.plane_count = std::min<uint32_t>(planes.Length(), FW_MAX_PLANES);
  for (uint32_t i = 0; i < options.plane_count; i++) {
    auto plane = planes.Get(i).As<Napi::Object>();
    options.planes[i] = {Uint(plane.Get("descriptor")), Uint(plane.Get("offset")), Uint(plane.Get("size")),
                         Uint(plane.Get("least"))};
  }

  std::vector<std::shared_ptr<Memory>> kept;
  std::vector<fwc_memory> mapped;
  if (Napi::Value buffers = given.Get("mapped"); buffers.IsArray()) {
    for (uint32_t i = 0; i < options.indices; i++) mapped.push_back(MemoryOf(buffers.As<Napi::Array>().Get(i), kept));
    options.mapped = mapped.data();
  }
  auto make = [&](uintptr_t tag) { return fwc_source_new_v4l2(pool, &options, tag); };
  return Add(info.Env(), Kind::kSource, make, std::move(kept));
}

Napi::Value Core::NewTimer(Info info) {
  fwc_pool* pool = Pool(info[0]);
  double fps = info[1].As<Napi::Number>().DoubleValue();
  return Add(info.Env(), Kind::kSource, [&](uintptr_t tag) { return fwc_source_new_timer(pool, fps, info_, tag); });
}

Napi::Value Core::Prime(Info info) { return Napi::Boolean::New(info.Env(), fwc_source_prime(Source(info[0]))); }

void Core::Start(Info info) {
  if (!fwc_source_start(Source(info[0]), Stream(info[1]))) throw ToJs(info.Env(), {errno, "pthread_create"});
}

void Core::Stop(Info info) { fwc_source_stop(Source(info[0])); }

Napi::Value Core::ReadSource(Info info) {
  Napi::Env env = info.Env();
  fwc_source_status status;
  fwc_source_read(Source(info[0]), &status);
  Record result(env);
  result("frames", static_cast<double>(status.frames))("dropped", static_cast<double>(status.dropped));
  result("copies", static_cast<double>(status.copies))("end", static_cast<double>(status.end));
  if (status.call) result("error", ToJs(env, {status.error, status.call}).Value());
  return result;
}

Napi::Value Core::ParseJpeg(Info info) {
  auto from = info[0].As<Napi::Uint8Array>(), to = info[1].As<Napi::Uint8Array>();
  std::unique_ptr<fwc_parser, decltype(&fwc_parser_free)> parser(fwc_parser_new(V4L2_PIX_FMT_JPEG), fwc_parser_free);
  if (!parser) throw ToJs(info.Env(), {errno, "core"});
  size_t size = to.ByteLength();
  bool whole = fwc_parser_parse(parser.get(), from.Data(), from.ByteLength(), to.Data(), &size) == FWC_KEYFRAME;
  return Napi::Number::New(info.Env(), whole ? static_cast<double>(size) : 0);
}

}  // namespace framewire
