// Listing, reading and setting controls.
#include <algorithm>

#include "v4l2/device.h"

namespace framewire {
namespace {

constexpr size_t kMaxControls = 4096;
constexpr int64_t kMaxMenuIndex = 1023;

struct Control {
  v4l2_query_ext_ctrl query;
  std::vector<v4l2_querymenu> menu;
};

std::vector<v4l2_querymenu> ListMenu(int fd, const v4l2_query_ext_ctrl& control) {
  std::vector<v4l2_querymenu> menu;
  if (control.type != V4L2_CTRL_TYPE_MENU && control.type != V4L2_CTRL_TYPE_INTEGER_MENU) return menu;
  for (int64_t index = control.minimum; index <= std::min<int64_t>(control.maximum, kMaxMenuIndex); index++) {
    v4l2_querymenu item{};
    item.id = control.id;
    item.index = static_cast<uint32_t>(index);
    if (Ioctl(fd, VIDIOC_QUERYMENU, &item) == 0) menu.push_back(item);  // Menus may have holes.
  }
  return menu;
}

// Moves on to the next control that answers. A USB camera may fail a query, with any error, and the driver then does
// not say which control that was. So later and later ids are tried, until one is past it.
bool QueryNext(int fd, v4l2_query_ext_ctrl& query) {
  const uint32_t last = query.id;
  auto after = [&](uint32_t skipped) {
    query = {};
    query.id = (last + skipped) | V4L2_CTRL_FLAG_NEXT_CTRL;
    if (Ioctl(fd, VIDIOC_QUERY_EXT_CTRL, &query) == 0) return true;
    if (errno == ENODEV) throw SystemError{errno, "VIDIOC_QUERY_EXT_CTRL"};
    return false;
  };
  if (after(0)) return true;
  uint32_t failed = 0, answered = 1;
  for (; !after(answered); answered *= 2) {
    // EINVAL also ends the list, so that gets only a few tries.
    if (errno == ENOTTY || answered >= (errno == EINVAL ? 16u : 1u << 24)) return false;
    failed = answered;
  }
  while (answered - failed > 1) {
    const uint32_t middle = failed + (answered - failed) / 2;
    (after(middle) ? answered : failed) = middle;
  }
  return after(answered);
}

Napi::Value ControlToJs(Napi::Env env, const Control& control) {
  const auto& query = control.query;
  auto wide = [&](int64_t value) { return Napi::BigInt::New(env, value); };
  Record result(env);
  result("id", query.id)("type", query.type)("name", Name(query.name))("flags", query.flags);
  result("dimensions", query.nr_of_dims)("step", Napi::BigInt::New(env, static_cast<uint64_t>(query.step)));
  result("minimum", wide(query.minimum))("maximum", wide(query.maximum))("initial", wide(query.default_value));
  return result("menu", List(env, control.menu, [&](const v4l2_querymenu& item) {
                  bool named = query.type == V4L2_CTRL_TYPE_MENU;
                  return Record(env)("index", item.index)("name", named ? Name(item.name) : std::to_string(item.value));
                }));
}

// One control's value on its way to or from the driver.
struct Transfer {
  void Run(int fd, unsigned long request, const char* call) {
    v4l2_ext_control control{};
    control.id = id;
    if (type == V4L2_CTRL_TYPE_STRING) {
      control.string = text.data();
      control.size = static_cast<uint32_t>(text.size());
    } else if (type == V4L2_CTRL_TYPE_INTEGER64) {
      control.value64 = number;
    } else {
      control.value = static_cast<int32_t>(number);
    }
    v4l2_ext_controls controls{};
    controls.count = 1;
    controls.controls = &control;
    Check(Ioctl(fd, request, &controls), call);
    number = type == V4L2_CTRL_TYPE_INTEGER64 ? control.value64 : control.value;
    if (type == V4L2_CTRL_TYPE_BITMASK) number = static_cast<uint32_t>(number);
  }

  uint32_t id;
  uint32_t type;
  int64_t number = 0;
  std::string text{};
};

}  // namespace

Napi::Value VideoDevice::ListControls(Info info) {
  auto work = [](int fd) {
    std::vector<Control> controls;
    v4l2_query_ext_ctrl query{};
    while (controls.size() < kMaxControls && QueryNext(fd, query)) controls.push_back({query, ListMenu(fd, query)});
    return controls;
  };
  return Later(info.Env(), work, [](Napi::Env env, const std::vector<Control>& controls) {
    return List(env, controls, [&](const Control& control) { return ControlToJs(env, control); });
  });
}

Napi::Value VideoDevice::GetControl(Info info) {
  Transfer transfer{Uint(info[0]), Uint(info[1])};
  transfer.text.resize(Size(info[2]) + 1);
  auto work = [transfer](int fd) mutable {
    transfer.Run(fd, VIDIOC_G_EXT_CTRLS, "VIDIOC_G_EXT_CTRLS");
    return transfer;
  };
  return Later(info.Env(), work, [](Napi::Env env, const Transfer& value) -> Napi::Value {
    if (value.type == V4L2_CTRL_TYPE_STRING) return Napi::String::New(env, value.text.c_str());
    return Napi::BigInt::New(env, value.number);
  });
}

Napi::Value VideoDevice::SetControl(Info info) {
  Transfer transfer{Uint(info[0]), Uint(info[1])};
  if (info[2].IsString()) {
    transfer.text = Text(info[2]) + '\0';
  } else {
    bool lossless;
    transfer.number = info[2].As<Napi::BigInt>().Int64Value(&lossless);
  }
  return Later(info.Env(), [transfer](int fd) mutable { transfer.Run(fd, VIDIOC_S_EXT_CTRLS, "VIDIOC_S_EXT_CTRLS"); });
}

}  // namespace framewire
