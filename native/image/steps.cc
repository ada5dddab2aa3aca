#include "image/steps.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <optional>
#include <tuple>
#include <variant>

#include "common/js.h"
#include "image/kernels.h"

namespace framewire {
namespace {

using image::Grid;
using image::Step;

// A function of a library, whose arguments are all integers or pointers. In the C calling conventions of Linux each of
// those takes one word, and words beyond the last argument are ignored.
struct Call {
  using Word = intptr_t;
  static constexpr size_t kMaxArguments = 14;
  // Vector code may need its constants aligned.
  struct alignas(64) Table {
    uint8_t bytes[256];
  };

  uintptr_t address = 0;
  std::array<Word, kMaxArguments> words{};
  // By the position of the argument that points to each.
  std::vector<std::pair<size_t, Grid>> grids;
  std::vector<std::pair<size_t, Table>> tables;
  // The argument that is the result of the call before, and where this call's own result goes as an int.
  std::optional<size_t> chained;
  std::optional<Grid> result;
};

// Steps that are run `count` times over. Their grids advance from one round to the next.
struct Loop {
  int count;
  std::vector<std::variant<Step, Call>> steps;
};

struct Program {
  std::vector<Loop> loops;
  // The bytes that each slot must have.
  std::vector<int64_t> needs;
  bool running = false;
  bool blocking = false;
};

template <typename Visit>
void Each(Napi::Value list, Visit visit) {
  if (list.IsUndefined()) return;
  auto array = list.As<Napi::Array>();
  for (uint32_t i = 0; i < array.Length(); i++) visit(array.Get(i));
}

Grid ReadGrid(Napi::Value value, int rounds, std::vector<int64_t>& needs) {
  auto from = value.As<Napi::Object>();
  auto field = [&](const char* name) { return Int(from.Get(name)); };
  Grid grid{Uint(from.Get("slot")), field("offset"), field("step"), field("stride"),
            field("width"),         field("height"), field("size")};
  if (rounds > 1) grid.advance = field("advance");
  int64_t first = grid.offset, end = grid.offset + grid.size;
  for (int64_t span : {int64_t{grid.step} * (int64_t{grid.width} - 1),
                       int64_t{grid.stride} * (int64_t{grid.height} - 1), int64_t{grid.advance} * (rounds - 1)}) {
    (span < 0 ? first : end) += span;
  }
  bool sane = grid.slot < 1024 && std::min(grid.width, grid.height) > 0 &&
              std::max(grid.width, grid.height) <= 1 << 20 && grid.size >= 1 && grid.size <= 4;
  if (!sane || first < 0) throw Napi::RangeError::New(value.Env(), "a grid is out of range");
  needs.resize(std::max(needs.size(), grid.slot + 1));
  needs[grid.slot] = std::max(needs[grid.slot], end);
  return grid;
}

Step ReadStep(Napi::Object from, int rounds, std::vector<int64_t>& needs) {
  Step step{};
  Each(from.Get("from"), [&](Napi::Value grid) { step.from.push_back(ReadGrid(grid, rounds, needs)); });
  Each(from.Get("to"), [&](Napi::Value grid) { step.to.push_back(ReadGrid(grid, rounds, needs)); });
  Each(from.Get("numbers"), [&](Napi::Value n) { step.numbers.push_back(n.As<Napi::Number>().DoubleValue()); });
  if (Napi::Value table = from.Get("table"); !table.IsUndefined()) {
    auto bytes = table.As<Napi::Uint8Array>();
    step.table.assign(bytes.Data(), bytes.Data() + bytes.ByteLength());
  }
  std::string name = Text(from.Get("op"));
  if (!image::Prepare(name, step)) throw Napi::RangeError::New(from.Env(), "the grids do not suit the step " + name);
  return step;
}

uintptr_t ReadAddress(Napi::Value value) {
  bool lossless;
  return static_cast<uintptr_t>(value.As<Napi::BigInt>().Uint64Value(&lossless));
}

Call ReadCall(Napi::Object from, int rounds, std::vector<int64_t>& needs) {
  Call call;
  call.address = ReadAddress(from.Get("address"));
  size_t at = 0;
  Each(from.Get("args"), [&](Napi::Value value) {
    if (at == Call::kMaxArguments) throw Napi::RangeError::New(from.Env(), "a call has too many arguments");
    if (value.IsNumber()) {
      call.words[at] = Int(value);
    } else if (value.IsBigInt()) {
      call.words[at] = static_cast<Call::Word>(ReadAddress(value));
    } else if (value.IsString()) {
      call.chained = at;
    } else if (value.IsTypedArray()) {
      auto bytes = value.As<Napi::Uint8Array>();
      Call::Table table{};
      if (bytes.ByteLength() > sizeof table.bytes) throw Napi::RangeError::New(from.Env(), "a table is too long");
      std::copy_n(bytes.Data(), bytes.ByteLength(), table.bytes);
      call.tables.emplace_back(at, table);
    } else {
      call.grids.emplace_back(at, ReadGrid(value, rounds, needs));
    }
    at++;
  });
  if (Napi::Value result = from.Get("result"); !result.IsUndefined()) {
    call.result = ReadGrid(result, rounds, needs);
    if (call.result->size != sizeof(int32_t)) throw Napi::RangeError::New(from.Env(), "a result takes four bytes");
  }
  return call;
}

uint8_t* StartOf(const Grid& grid, const std::vector<uint8_t*>& starts, int round) {
  return starts[grid.slot] + grid.offset + round * grid.advance;
}

void RunRound(Step& step, const std::vector<uint8_t*>& starts, int round, Call::Word&) {
  for (Grid& grid : step.from) grid.start = StartOf(grid, starts, round);
  for (Grid& grid : step.to) grid.start = StartOf(grid, starts, round);
  image::Run(step);
}

// `last` is the result of the latest call, and before the first it is the number that the run was given.
void RunRound(Call& call, const std::vector<uint8_t*>& starts, int round, Call::Word& last) {
  for (auto& [at, grid] : call.grids) call.words[at] = reinterpret_cast<Call::Word>(StartOf(grid, starts, round));
  for (auto& [at, table] : call.tables) call.words[at] = reinterpret_cast<Call::Word>(table.bytes);
  if (call.chained) call.words[*call.chained] = last;
  auto invoke = [&](auto... words) {
    return reinterpret_cast<Call::Word (*)(decltype(words)...)>(call.address)(words...);
  };
  last = std::apply(invoke, call.words);
  auto result = static_cast<int32_t>(last);
  if (call.result) std::memcpy(StartOf(*call.result, starts, round), &result, sizeof result);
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
  auto work = [program, starts, last = Call::Word{info[1].IsNumber() ? Int(info[1]) : 0}]() mutable {
    for (Loop& loop : program->loops) {
      for (int round = 0; round < loop.count; round++) {
        for (auto& step : loop.steps) std::visit([&](auto& each) { RunRound(each, starts, round, last); }, step);
      }
    }
    return true;
  };
  if (program->blocking) return work(), info.Env().Undefined();
  program->running = true;
  return InPool(info.Env(), work, [program, views](Napi::Env env, bool) {
    program->running = false;
    return env.Undefined();
  });
}

Napi::Value CompileSteps(Info info) {
  auto program = std::make_shared<Program>();
  program->blocking = info[1].ToBoolean();
  Each(info[0], [&](Napi::Value value) {
    auto given = value.As<Napi::Object>();
    Loop& loop = program->loops.emplace_back(Loop{given.Has("rounds") ? Int(given.Get("rounds")) : 1, {}});
    if (loop.count < 1 || loop.count > 1 << 20) throw Napi::RangeError::New(info.Env(), "a loop is out of range");
    auto add = [&](Napi::Value item) {
      auto step = item.As<Napi::Object>();
      if (step.Has("address"))
        loop.steps.emplace_back(ReadCall(step, loop.count, program->needs));
      else
        loop.steps.emplace_back(ReadStep(step, loop.count, program->needs));
    };
    given.Has("rounds") ? Each(given.Get("steps"), add) : add(given);
  });
  return Napi::Function::New(info.Env(), [program](Info call) { return RunSteps(call, program); });
}

Napi::Value AddressOf(Info info) {
  auto view = info[0].As<Napi::Uint8Array>();
  return Napi::BigInt::New(info.Env(), uint64_t{reinterpret_cast<uintptr_t>(view.Data())});
}

Napi::Value BorrowMemory(Info info) {
  return Napi::ArrayBuffer::New(info.Env(), reinterpret_cast<void*>(ReadAddress(info[0])), Uint(info[1]));
}

void Detach(Info info) { info[0].As<Napi::ArrayBuffer>().Detach(); }

}  // namespace

void InitSteps(Napi::Env env, Napi::Object exports) {
  exports.Set("addressOf", Napi::Function::New<AddressOf>(env));
  exports.Set("borrowMemory", Napi::Function::New<BorrowMemory>(env));
  exports.Set("detach", Napi::Function::New<Detach>(env));
  exports.Set("compileSteps", Napi::Function::New<CompileSteps>(env));
}

}  // namespace framewire
