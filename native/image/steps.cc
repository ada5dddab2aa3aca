#include "image/steps.h"

#include <algorithm>

#include "common/js.h"
#include "image/kernels.h"

namespace framewire {
namespace {

using image::Grid;
using image::Step;

struct Program {
  std::vector<Step> steps;
  // The bytes that each slot must have.
  std::vector<int64_t> needs;
  bool running = false;
};

template <typename Visit>
void Each(Napi::Value list, Visit visit) {
  if (list.IsUndefined()) return;
  auto array = list.As<Napi::Array>();
  for (uint32_t i = 0; i < array.Length(); i++) visit(array.Get(i));
}

Grid ReadGrid(Napi::Value value, std::vector<int64_t>& needs) {
  auto from = value.As<Napi::Object>();
  auto field = [&](const char* name) { return Int(from.Get(name)); };
  Grid grid{Uint(from.Get("slot")), field("offset"), field("step"), field("stride"),
            field("width"),         field("height"), field("size")};
  int64_t across = int64_t{grid.step} * (int64_t{grid.width} - 1),
          down = int64_t{grid.stride} * (int64_t{grid.height} - 1);
  bool sane = grid.slot < 1024 && std::min(grid.width, grid.height) > 0 &&
              std::max(grid.width, grid.height) <= 1 << 20 && (grid.size == 1 || grid.size == 2 || grid.size == 4);
  if (!sane || grid.offset + std::min<int64_t>(across, 0) + std::min<int64_t>(down, 0) < 0) {
    throw Napi::RangeError::New(value.Env(), "a grid is out of range");
  }
  needs.resize(std::max(needs.size(), grid.slot + 1));
  int64_t end = grid.offset + std::max<int64_t>(across, 0) + std::max<int64_t>(down, 0) + grid.size;
  needs[grid.slot] = std::max(needs[grid.slot], end);
  return grid;
}

Step ReadStep(Napi::Object from, std::vector<int64_t>& needs) {
  Step step{};
  Each(from.Get("from"), [&](Napi::Value grid) { step.from.push_back(ReadGrid(grid, needs)); });
  Each(from.Get("to"), [&](Napi::Value grid) { step.to.push_back(ReadGrid(grid, needs)); });
  Each(from.Get("numbers"), [&](Napi::Value n) { step.numbers.push_back(n.As<Napi::Number>().DoubleValue()); });
  if (Napi::Value table = from.Get("table"); !table.IsUndefined()) {
    auto bytes = table.As<Napi::Uint8Array>();
    step.table.assign(bytes.Data(), bytes.Data() + bytes.ByteLength());
  }
  std::string name = Text(from.Get("op"));
  if (!image::Prepare(name, step)) throw Napi::RangeError::New(from.Env(), "the grids do not suit the step " + name);
  return step;
}

Napi::Value RunSteps(Info info, const std::shared_ptr<Program>& program) {
  if (program->running) throw Napi::Error::New(info.Env(), "the steps are running already");
  auto slots = info[0].As<Napi::Array>();
  std::vector<uint8_t*> starts(program->needs.size());
  // The views stay referenced until the run is done.
  auto views = std::make_shared<std::vector<Napi::Reference<Napi::Uint8Array>>>();
  for (uint32_t slot = 0; slot < starts.size(); slot++) {
    if (program->needs[slot] == 0) continue;
    auto view = slots.Get(slot).As<Napi::Uint8Array>();
    if (static_cast<int64_t>(view.ByteLength()) < program->needs[slot]) {
      throw Napi::RangeError::New(info.Env(), "a grid does not fit its view");
    }
    starts[slot] = view.Data();
    views->push_back(Napi::Persistent(view));
  }
  auto work = [program, starts] {
    for (Step& step : program->steps) {
      for (Grid& grid : step.from) grid.start = starts[grid.slot] + grid.offset;
      for (Grid& grid : step.to) grid.start = starts[grid.slot] + grid.offset;
      image::Run(step);
    }
    return true;
  };
  program->running = true;
  return InPool(info.Env(), work, [program, views](Napi::Env env, bool) {
    program->running = false;
    return env.Undefined();
  });
}

Napi::Value CompileSteps(Info info) {
  auto program = std::make_shared<Program>();
  Each(info[0], [&](Napi::Value step) { program->steps.push_back(ReadStep(step.As<Napi::Object>(), program->needs)); });
  return Napi::Function::New(info.Env(), [program](Info call) { return RunSteps(call, program); });
}

}  // namespace

void InitSteps(Napi::Env env, Napi::Object exports) {
  exports.Set("compileSteps", Napi::Function::New<CompileSteps>(env));
}

}  // namespace framewire
